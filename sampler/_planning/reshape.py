"""Which continuous columns to reshape, so that components follow clusters, not skew or ties."""

import numpy as np

from sampler._model.encoding import Reshaping
from sampler._planning.ranks import at_ranks
from sampler.contract import Column

_WILD_RANGES = 3.0
_MOST_WILD = 5  # at each end; more than this are a group, not a slip
_LEAST_ROWS = 20
_SPIKE_SHARE = 0.3
_SKEW = 1.0
_GAIN_PER_ROW = 0.02  # in log likelihood, for a log to be worth the loss of plain units


def _is_tame(values: np.ndarray) -> bool:
    """A quick way to rule wild values out. The range that each of a few runs of rows covers lies
    within the trimmed one."""
    starts = np.arange(_MOST_WILD + 1) * len(values) // (_MOST_WILD + 1)
    lows, highs = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    low, high = float(lows.max()), float(highs.min())
    reach = _WILD_RANGES * (high - low)
    return low - reach <= min(lows.tolist()) and max(highs.tolist()) <= high + reach


def wild_bounds(values: np.ndarray) -> tuple[float, float] | None:
    """Bounds that shut out a few values lying several whole ranges beyond all the others.

    A positive column must be that far out on the log scale too, since labs have long tails.
    """
    if len(values) < _LEAST_ROWS or _is_tame(values):
        return None
    values = values[~np.isnan(values)]
    if len(values) < _LEAST_ROWS:
        return None
    trimmed = min(1 + len(values) // 200, _MOST_WILD)
    low, high = at_ranks(values[None], np.array([[trimmed, len(values) - 1 - trimmed]]))[0].tolist()
    bounds = low - _WILD_RANGES * (high - low), high + _WILD_RANGES * (high - low)
    if low >= 0 and 2 * np.sum(values < low + (high - low) / 4) > len(values):
        bounds = bounds[0], max(bounds[1], 30 * high)
    if high == low or not np.isfinite(bounds).all():
        return None
    return bounds if values.min() < bounds[0] or values.max() > bounds[1] else None


def _spike(values: np.ndarray) -> float | None:
    """An end of the range that holds many of the values, such as 0 or a detection limit."""
    for end in (values.min(), values.max()):
        rest = values[values != end]
        if 1 - len(rest) / len(values) >= _SPIKE_SHARE and len(np.unique(rest)) > 10:
            return float(end)
    return None


def _skewness(values: np.ndarray) -> float:
    centred = values - values.sum() / len(values)
    centred /= np.abs(centred).max() or 1.0
    return float(
        centred**2 @ centred * len(values) ** 0.5 / max((centred @ centred) ** 1.5, 1e-300)
    )


def propose(column: Column, sample: np.ndarray, spikes: bool = True) -> Reshaping:
    """From the column, and its values in the pilot rows."""
    if column.type != "continuous":
        return Reshaping()
    bounded = Reshaping(bounds=wild_bounds(column.values))
    whole, values = bounded.without_outliers(column.values), bounded.without_outliers(sample)
    values = values[~np.isnan(values)]
    if len(values) < _LEAST_ROWS:
        return bounded
    spike, shift = _spike(values) if spikes else None, None
    values = values if spike is None else values[values != spike]
    if values.min() >= 0 and _skewness(values) > _SKEW and (least := np.nanmin(whole)) >= 0:
        has_zeros = least == 0 and spike != 0
        shift = float(np.quantile(values[values > 0], 0.05)) if has_zeros else 0.0
    if spike is None and shift is None:
        return bounded
    return Reshaping(bounds=bounded.bounds, spike=spike, log_shift=shift)


def squares_within(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each cluster's sum of squares about its own mean."""
    means = np.bincount(labels, values) / np.maximum(np.bincount(labels), 1)
    return np.bincount(labels, (values - means[labels]) ** 2)


def _fit_within(values: np.ndarray, labels: np.ndarray) -> float:
    """The log likelihood, less a constant, of a Gaussian for each cluster."""
    counts, squares = np.bincount(labels), squares_within(values, labels)
    variances = (squares + squares.sum() / len(values) + 1e-300) / (counts + 1)
    return float(-counts @ np.log(variances) / 2)


def _log_fits_better(values: np.ndarray, reshaping: Reshaping, labels: np.ndarray) -> bool:
    logs = reshaping.apply(values)
    known = ~np.isnan(logs)
    if known.sum() < 2:
        return False
    size = np.abs(values[known]).max() or 1.0
    logged = _fit_within(logs[known], labels[known]) - np.sum(logs[known] - np.log(size))
    return logged - _fit_within(values[known] / size, labels[known]) > _GAIN_PER_ROW * known.sum()


def confirm(values: np.ndarray, reshaping: Reshaping, labels: np.ndarray) -> Reshaping:
    """A column may be skewed only because its clusters differ in size. So a proposed log stays only
    if it also fits better within the rough clusters that `labels` gives."""
    if reshaping.log_shift is None or _log_fits_better(values, reshaping, labels):
        return reshaping
    return reshaping.model_copy(update={"log_shift": None})
