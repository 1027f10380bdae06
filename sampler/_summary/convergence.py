"""Rank-normalised split R-hat, effective sample sizes and Geweke's score (Vehtari et al., 2021).

Every function takes `draws` of shape (quantities, chains, iterations), and gives NaN where the
answer is undefined.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from sampler._planning.ranks import at_ranks
from sampler._simd.jit import kernel, routine
from sampler._simd.lanes import WIDE_LANES, element, load, spread, store

LEAST_DRAWS = 8
_LAGS, _MOST_DIRECT_LAGS = 4 * WIDE_LANES, 512  # past those a Fourier transform is quicker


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
        if last + 1 == len(order) or ranked[last + 1] != ranked[last]:
            for at in range(first, last + 1):
                scores[order[at]] = quantiles[first + last]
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
    size = len(values)
    for which in range(len(flat)):
        low, high = size // 2 - 1, size // 2
        for at in range(size):
            values[at] = flat[which, np.uint64(order[which, at])]
        _score_ranks(values, order[which], quantiles, scores[0, which])
        median = (values[low] + values[high]) / 2
        for at in range(size):
            down = high == size or (low >= 0 and median - values[low] < values[high] - median)
            taken = low if down else high
            distances[at], nearest[at] = abs(values[taken] - median), order[which, taken]
            low, high = low - down, high + 1 - down
        _score_ranks(distances, nearest, quantiles, scores[1, which])


def _normal_scores(halves: np.ndarray) -> np.ndarray:
    """Those of the values, and those of the values folded at their median."""
    flat = halves.reshape(len(halves), -1)
    order, size = flat.argsort(), flat.shape[1]
    scores, room = np.empty((2, *flat.shape)), (np.empty(size), np.empty(size, np.intp))
    _score(flat, order, _scores_by_doubled_rank(size), scores, np.empty(size), *room)
    return scores.reshape(2, *halves.shape)


def _rhat(draws: np.ndarray) -> np.ndarray:
    length = draws.shape[2]
    means, varies = draws.mean(axis=2), (draws != draws[..., :1]).any(axis=2)
    squares = np.einsum("qct,qct->qc", draws, draws) - length * means**2  # scores lie near 0
    within = np.mean(squares * varies, axis=1) / (length - 1)
    between = means.var(axis=1, ddof=1) * (varies.any(axis=1) | (np.ptp(means, axis=1) > 0))
    return np.sqrt(between / within + (length - 1) / length)


@kernel
def _sum_lagged(
    draws: np.ndarray, means: np.ndarray, centred: np.ndarray, sums: np.ndarray
) -> None:
    """`centred` is room for a chain, and ends in a zero for each lag."""
    for which in range(len(draws)):
        for chain in range(draws.shape[1]):
            values, lagged = draws[which, chain], sums[which]
            for at in range(len(values)):
                centred[at] = values[at] - means[which, chain]
            for lag in range(0, len(lagged), _LAGS):
                one = two = three = four = spread(0.0)
                for at in range(len(values)):
                    value = element(centred, at)
                    one += load(centred, at + lag) * value
                    two += load(centred, at + lag + WIDE_LANES) * value
                    three += load(centred, at + lag + 2 * WIDE_LANES) * value
                    four += load(centred, at + lag + 3 * WIDE_LANES) * value
                for part in (one, two, three, four):
                    store(lagged, lag, load(lagged, lag) + part)
                    lag += WIDE_LANES


def _autocovariances(draws: np.ndarray, means: np.ndarray, lags: int) -> np.ndarray:
    """(quantities, lags or as many as there are), averaged over the chains."""
    count, chains, length = draws.shape
    if lags > _MOST_DIRECT_LAGS:
        size = 2 ** math.ceil(math.log2(2 * length))
        spectrum = np.fft.rfft(draws - means[..., None], size)
        sums = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(axis=1), size)
    else:
        _sum_lagged(draws, means, np.zeros(length + lags), sums := np.zeros((count, lags)))
    return sums[:, :length] / (chains * length)


def _ess(draws: np.ndarray, lags: int = _LAGS) -> np.ndarray:
    """By Geyer's initial monotone sequence of sums of neighbouring autocorrelations. That mostly
    ends within a few lags, so more are worked out only where it has not."""
    draws = np.ascontiguousarray(draws, np.float64)
    (_, chains, length), means = draws.shape, draws.mean(axis=2)
    covariance = _autocovariances(draws, means, lags)
    variance = covariance[:, :1] + (means.var(axis=1, ddof=1)[:, None] if chains > 1 else 0)
    rho = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / variance
    rho[:, 0] = 1
    n_pairs = max(math.ceil(rho.shape[1] / 2) - 1, 1)
    pairs = rho[:, 0 : 2 * n_pairs : 2] + rho[:, 1 : 2 * n_pairs : 2]
    last = np.where((pairs <= 0).any(axis=1), (pairs <= 0).argmax(axis=1), n_pairs - 1)
    summed = np.sum(
        np.minimum.accumulate(pairs, axis=1), 1, where=np.arange(n_pairs) < last[:, None]
    )
    each = np.arange(len(draws))
    even = rho[each, 2 * last]
    time = 2 * summed - 1 + np.where((even > 0) | (pairs[each, last] >= 0), even, 0)
    ess = chains * length / np.maximum(time, 1 / math.log10(max(chains * length, 2)))
    if rho.shape[1] < length and (unended := (pairs > 0).all(axis=1)).any():
        ess[unended] = _ess(draws[unended], 4 * lags)
    return np.where(np.ptp(draws, axis=(1, 2)) > 0, ess, np.nan)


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
