"""Rank-normalised split R-hat, effective sample sizes and Geweke's score (Vehtari et al., 2021).

Every function takes `draws` of shape (quantities, chains, iterations), and gives NaN where the
answer is undefined.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from sampler._planning.ranks import at_ranks, in_order
from sampler._simd.jit import kernel, routine
from sampler._simd.lanes import WIDE_LANES, element, load, set_element, spread, total

LEAST_DRAWS = 8
_MOST_DIRECT_LAGS = 512  # past those a Fourier transform is quicker
_UNENDED = -1.0


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


@lru_cache(maxsize=2)
def _scores_by_doubled_rank(size: int) -> np.ndarray:
    return ndtri((np.arange(2 * size - 1) / 2 + 1 - 3 / 8) / (size + 1 / 4))


@routine
def _score_ranks(
    ranked: np.ndarray, order: np.ndarray, quantiles: np.ndarray, scores: np.ndarray
) -> None:
    """Give each value the normal quantile of its rank. Ties share their mean rank."""
    first = 0
    for last in range(len(order)):
        if last + 1 == len(order) or element(ranked, last + 1) != element(ranked, last):
            score = element(quantiles, first + last)
            set_element(scores, element(order, last), score)
            for at in range(first, last):
                set_element(scores, element(order, at), score)
            first = last + 1


@kernel
def _score(
    flat: np.ndarray,
    order: np.ndarray,
    quantiles: np.ndarray,
    scores: np.ndarray,
    values: np.ndarray,
    distances: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """The same for each quantity, and for its distances from the median. Their order comes from
    merging the values below the median with those above."""
    size = len(distances)
    for which in range(len(flat)):
        low, high, own = size // 2, size // 2 + 1, order[which]
        values[0], values[-1] = -np.inf, np.inf
        for at in range(size):
            set_element(values, at + 1, element(flat[which], element(own, at)))
        _score_ranks(values[1:], own, quantiles, scores[0, which])
        median = (values[low] + values[high]) / 2
        for at in range(size):
            below, above = median - element(values, low), element(values, high) - median
            down = int((below < above) | (high > size)) & (low > 0)
            set_element(distances, at, min(below, above))
            set_element(nearest, at, element(own, high - 1 + (low - high) * down))
            low, high = low - down, high + 1 - down
        _score_ranks(distances, nearest, quantiles, scores[1, which])


def _normal_scores(halves: np.ndarray) -> np.ndarray:
    """Those of the values, and those of the values folded at their median."""
    flat = np.ascontiguousarray(halves).reshape(len(halves), -1)
    size, scores = flat.shape[1], np.empty((2, *flat.shape))
    room = np.empty(size + 2), np.empty(size), np.empty(size, np.int32)
    _score(flat, in_order(flat), _scores_by_doubled_rank(size), scores, *room)
    return scores.reshape(2, *halves.shape)


def _rhat(draws: np.ndarray) -> np.ndarray:
    length = draws.shape[2]
    means, varies = draws.mean(axis=2), (draws != draws[..., :1]).any(axis=2)
    squares = np.einsum("qct,qct->qc", draws, draws) - length * means**2  # scores lie near 0
    within = np.mean(squares * varies, axis=1) / (length - 1)
    between = means.var(axis=1, ddof=1) * (varies.any(axis=1) | (np.ptp(means, axis=1) > 0))
    return np.sqrt(between / within + (length - 1) / length)


@routine
def _sum_lagged(centred: np.ndarray, length: int, lag: int, sums: np.ndarray) -> None:
    """Four lags from this one. Zeros follow each chain in `centred`."""
    one = two = three = four = spread(0.0)
    for chain in range(len(centred)):
        first = chain * centred.shape[1]
        for at in range(first, first + length - lag, WIDE_LANES):
            values = load(centred, at)
            one += values * load(centred, at + lag)
            two += values * load(centred, at + lag + 1)
            three += values * load(centred, at + lag + 2)
            four += values * load(centred, at + lag + 3)
    sums[lag], sums[lag + 1] = total(one), total(two)
    sums[lag + 2], sums[lag + 3] = total(three), total(four)


@kernel
def _times(
    centred: np.ndarray, length: int, between: np.ndarray, sums: np.ndarray, times: np.ndarray
) -> None:
    """Autocorrelation times, by Geyer's initial monotone sequence of sums of neighbouring
    autocorrelations. That mostly ends within a few lags, so the `sums` of lagged products that are
    NaN are worked out only as it reaches them."""
    count, n_pairs = centred.shape[1] * length, max((length + 1) // 2 - 1, 1)
    for which in range(len(times)):
        own, summed, least, times[which] = sums[which], 0.0, np.inf, _UNENDED
        for lag in range(0, min(2 * n_pairs, len(own)), 2):
            if math.isnan(own[lag]):
                _sum_lagged(centred[which], length, lag, own)
            within, scale = own[0] * length / (length - 1), own[0] + count * between[which]
            even = 1 - (within - own[lag]) / scale if lag else 1.0
            pair = even + 1 - (within - own[lag + 1]) / scale
            if not pair > 0 or lag == 2 * n_pairs - 2:
                time = 2 * summed - 1 + (even if even > 0 or pair >= 0 else 0.0)
                times[which] = max(time, 1 / math.log10(max(count, 2)))
                break
            least = min(least, pair)
            summed += least


def _ess(draws: np.ndarray) -> np.ndarray:
    (size, chains, length), means = draws.shape, draws.mean(axis=2, keepdims=True)
    centred, times = np.zeros((size, chains, length + 2 * WIDE_LANES)), np.empty(size)
    np.subtract(draws, means, out=centred[..., :length])
    between = means.var(axis=(1, 2), ddof=1) if chains > 1 else np.zeros(size)
    _times(centred, length, between, np.full((size, _MOST_DIRECT_LAGS), np.nan), times)
    if len(slow := np.flatnonzero(times == _UNENDED)):
        lags = 2 ** math.ceil(math.log2(2 * length))
        spectrum = np.fft.rfft(centred[slow], lags)
        sums = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(axis=1), lags)
        _times(centred[slow], length, between[slow], sums, rest := np.empty(len(slow)))
        times[slow] = rest
    varies = (draws != draws[:, :1, :1]).any(axis=(1, 2))
    return np.where(varies, chains * length / times, np.nan)


def _geweke(draws: np.ndarray) -> np.ndarray:
    """The largest z score, among the chains, of the first tenth's mean against the last half's."""
    length = draws.shape[2]
    single = draws.reshape(-1, 1, length)
    parts = single[..., : max(length // 10, 4)], single[..., length // 2 :]
    errors = [np.nan_to_num(part.var(axis=(1, 2), ddof=1) / _ess(part)) for part in parts]
    scores = (parts[0].mean(axis=(1, 2)) - parts[1].mean(axis=(1, 2))) / np.sqrt(sum(errors))
    scores = scores.reshape(len(draws), -1)
    return scores[np.arange(len(draws)), np.nan_to_num(np.abs(scores), nan=-1).argmax(axis=1)]


@np.errstate(divide="ignore", invalid="ignore")
def mixing(draws: np.ndarray) -> dict[str, np.ndarray]:
    """`rhat`, `ess_bulk` and `ess_tail`."""
    halves = _split(draws)
    bulk, folded = _normal_scores(halves)
    # A quantile lies between two ranked values, and the lower one parts the draws as it does.
    ranks = (np.array([0.05, 0.95]) * (draws[0].size - 1)).astype(np.intp)
    tails = at_ranks(draws.reshape(len(draws), -1), np.tile(ranks, (len(draws), 1)))
    low, high = (_ess(halves <= tail[:, None, None]) for tail in tails.T)
    return {
        "rhat": np.fmax(_rhat(bulk), _rhat(folded)),
        "ess_bulk": _ess(bulk),
        "ess_tail": np.fmin(low, high),
    }


@np.errstate(divide="ignore", invalid="ignore")
def precision(draws: np.ndarray) -> dict[str, np.ndarray]:
    """`mcse`, the Monte Carlo standard error of the mean, and `geweke`."""
    return {
        "mcse": draws.std(axis=(1, 2), ddof=1) / np.sqrt(_ess(_split(draws))),
        "geweke": _geweke(draws),
    }
