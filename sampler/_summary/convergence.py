"""Rank-normalised split R-hat, effective sample sizes and Geweke's score (Vehtari et al., 2021).

Every function takes `draws` of shape (quantities, chains, iterations), and gives NaN where the
answer is undefined.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import ndtri

from sampler._simd.jit import kernel, routine

LEAST_DRAWS = 8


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
    ranked: np.ndarray,
    order: np.ndarray,
    quantiles: np.ndarray,
    scores: np.ndarray,
    distances: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """The same for each quantity, and for its distances from the median. Their order comes from
    merging the values below the median with those above."""
    size = ranked.shape[1]
    for which in range(len(ranked)):
        values, low, high = ranked[which], size // 2 - 1, size // 2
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
    _score(np.take_along_axis(flat, order, 1), order, _scores_by_doubled_rank(size), scores, *room)
    return scores.reshape(2, *halves.shape)


def _rhat(draws: np.ndarray) -> np.ndarray:
    length = draws.shape[2]
    within = np.where(np.ptp(draws, axis=2) > 0, draws.var(axis=2, ddof=1), 0).mean(axis=1)
    between = np.where(np.ptp(draws, axis=(1, 2)) > 0, draws.mean(axis=2).var(axis=1, ddof=1), 0)
    return np.sqrt(between / within + (length - 1) / length)


def _ess(draws: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence of sums of neighbouring autocorrelations."""
    _, chains, length = draws.shape
    means, size = draws.mean(axis=2), fft.next_fast_len(2 * length, real=True)
    unit = np.ptp(draws, axis=(1, 2))[:, None]  # so that float32 holds the squares
    padded = np.zeros((*means.shape, size), np.float32)
    padded[..., :length] = (draws - means[..., None]) / np.where(unit > 0, unit, 1)[..., None]
    spectrum = fft.rfft(padded, overwrite_x=True)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1) * unit**2
    covariance = fft.irfft(power, size)[:, :length] / length
    variance = covariance[:, :1] + (means.var(axis=1, ddof=1)[:, None] if chains > 1 else 0)
    rho = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / variance
    rho[:, 0] = 1
    n_pairs = max(math.ceil(length / 2) - 1, 1)
    pairs = rho[:, 0 : 2 * n_pairs : 2] + rho[:, 1 : 2 * n_pairs : 2]
    last = np.where((pairs <= 0).any(axis=1), (pairs <= 0).argmax(axis=1), n_pairs - 1)
    summed = np.sum(
        np.minimum.accumulate(pairs, axis=1), 1, where=np.arange(n_pairs) < last[:, None]
    )
    each = np.arange(len(draws))
    even = rho[each, 2 * last]
    time = 2 * summed - 1 + np.where((even > 0) | (pairs[each, last] >= 0), even, 0)
    ess = chains * length / np.maximum(time, 1 / math.log10(max(chains * length, 2)))
    return np.where(variance[:, 0] > 0, ess, np.nan)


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
    tails = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    low, high = (_ess((halves <= tail).astype(np.float64)) for tail in tails)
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
