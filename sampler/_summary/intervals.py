"""Credible intervals for a column within each cluster.

A column that the model fits in its own units has parameters to read them from. Any other, described
or reshaped, is tallied under each of many drawn allocations, and given a reference prior. Either
way the intervals carry the doubt about who belongs where.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter
from scipy.special import chdtri, stdtrit

from sampler._model.families.family import Profiled, Traced
from sampler._planning.ranks import at_ranks
from sampler._simd.jit import inline, kernel
from sampler._summary.partitions import evenly
from sampler.contract import Interval

_SAMPLES = 1000
_LEAST_FOR_FORMULAS, _Z = 3, 1.96
_TALLY_CELLS = 4_000_000  # rows times draws
_LEAST_TALLIES, _MOST_TALLIES = 16, 200
_INTERVALS = TypeAdapter(list[Interval])


class Estimates(NamedTuple):
    mean: Interval | None = None
    sd: Interval | None = None
    shares: list[Interval] | None = None


def _as_intervals(figures: np.ndarray) -> list[Interval]:
    """From (intervals, 3). One call for all is twice as quick, and a wide table has thousands."""
    listed = [{"estimate": a, "lower": b, "upper": c} for a, b, c in figures.tolist()]
    return _INTERVALS.validate_python(listed)


def intervals(samples: np.ndarray, estimates: np.ndarray | None = None) -> list[Interval]:
    """One interval for each column of `samples` (samples, quantities)."""
    last = len(samples) - 1
    ranks = np.full((samples.shape[1], 2), [int(0.025 * last), last - int(0.025 * last)])
    lower, upper = at_ranks(samples.T, ranks).T
    estimates = samples.mean(axis=0) if estimates is None else estimates
    bounds = [estimates, np.minimum(lower, estimates), np.maximum(upper, estimates)]
    largest = np.finfo(np.float64).max
    return _as_intervals(np.clip(bounds, -largest, largest).T)


class FromParameters:
    """`parameters` (draws, K, traced) and `occupancy` (draws, K) are relabelled."""

    def __init__(
        self, traced: list[Traced], parameters: np.ndarray, occupancy: np.ndarray, n_clusters: int
    ) -> None:
        self._positions: dict[str, list[int]] = {}
        for at, each in enumerate(traced):
            self._positions.setdefault(each.feature, []).append(at)
        self._samples = []
        for cluster in range(n_clusters):  # while it is empty, it only echoes the prior
            draws = np.flatnonzero(occupancy[:, cluster] >= min(occupancy[:, cluster].max(), 1))
            self._samples.append(parameters[draws[evenly(len(draws), 4 * _SAMPLES)], cluster])

    def __call__(self, name: str, profiler: Callable[[np.ndarray], Profiled]) -> list[Estimates]:
        found = []
        for samples in self._samples:
            profiled = profiler(samples[:, self._positions[name]].astype(np.float64))
            mean, sd, shares = (None if each is None else intervals(each) for each in profiled)
            found.append(Estimates(mean[0] if mean else None, sd[0] if sd else None, shares))
        return found


@kernel
def _count_levels(
    codes: np.ndarray, labels: np.ndarray, changes: np.ndarray, counts: np.ndarray
) -> None:
    for row in range(len(labels)):
        counts[labels[row], np.uint32(codes[row])] += 1
    for at in range(len(changes)):
        code = np.uint32(codes[changes[at, 0]])
        counts[changes[at, 1], code] -= 1
        counts[changes[at, 2], code] += 1


@inline
def _add(sums: np.ndarray, known: bool, value: float, sign: float) -> None:
    sums[0] += sign * known
    sums[1] += sign * value
    sums[2] += sign * value * value


@kernel
def _sum_numbers(
    known: np.ndarray, values: np.ndarray, labels: np.ndarray, changes: np.ndarray, sums: np.ndarray
) -> None:
    for j in range(len(values)):
        for row in range(len(labels)):
            _add(sums[j, labels[row]], known[j, row], values[j, row], 1.0)
        for at in range(len(changes)):
            row = changes[at, 0]
            _add(sums[j, changes[at, 1]], known[j, row], values[j, row], -1.0)
            _add(sums[j, changes[at, 2]], known[j, row], values[j, row], 1.0)


class FromAllocations:
    """Tallies cells by group: under the `map` labels, and then under each draw. The last group is
    the whole table. It holds each draw as its differences from those labels, which are few."""

    def __init__(
        self, labels: np.ndarray, draws: np.ndarray, renamings: np.ndarray, size: int, wide: bool
    ) -> None:
        """The first four are as in `Clustering`, with `size` clusters."""
        self._labels, self._wide = labels, wide
        most = np.clip(_TALLY_CELLS // len(self._labels), _LEAST_TALLIES, _MOST_TALLIES)
        most = min(most, 2 * _LEAST_TALLIES) if wide else most
        changes, n_groups = [], size + 1
        for at, draw in enumerate(evenly(len(draws), most), start=1):
            drawn = np.minimum(renamings[draw], size).take(draws[draw])
            rows, first = np.flatnonzero(drawn != self._labels), np.intp(at * n_groups)
            changes.append([rows, first + self._labels[rows], first + drawn[rows]])
        self._shape = 1 + len(changes), n_groups
        # Each is a row, and the places that it leaves and joins in a flattened tally.
        self._changes = np.hstack(changes).T.astype(np.uint32, order="C")

    def _completed(self, sums: np.ndarray) -> np.ndarray:
        """(..., groups, 1 + draws, sums), from what a kernel gives."""
        sums = sums.reshape(*sums.shape[:-2], *self._shape, -1).swapaxes(-2, -3)
        sums[..., 1:, :] += sums[..., :1, :]
        sums[..., -1, :, :] = sums[..., :1, :].sum(axis=-3)
        return sums

    def of_levels(self, codes: np.ndarray, size: int) -> np.ndarray:
        """(groups, 1 + draws, levels)."""
        counts = np.zeros((math.prod(self._shape), size + 1), np.int64)
        _count_levels(np.add(codes, 1, dtype=np.int32), self._labels, self._changes, counts)
        return self._completed(counts)[..., 1:]

    def of_numbers(self, known: np.ndarray, centred: np.ndarray, drawn: bool) -> np.ndarray:
        """(columns, groups, 1 + draws, 3): counts, sums and sums of squares of (columns, n).
        Unless `drawn`, each draw's are those of the `map` labels."""
        sums = np.zeros((len(known), math.prod(self._shape), 3))
        _sum_numbers(known, centred, self._labels, self._changes[: None if drawn else 0], sums)
        return self._completed(sums)

    def moments(
        self, tallies: np.ndarray, centres: np.ndarray, units: np.ndarray, rng: np.random.Generator
    ) -> list[list[Estimates]]:
        """For each column and group of `tallies` (columns, groups, draws, 3)."""
        ample = self._wide & (tallies[..., 0].min(axis=(1, 2)) >= _LEAST_FOR_FORMULAS)
        worked = iter(
            _by_formulas(tallies[ample], centres[ample], units[ample]) if any(ample) else []
        )
        return [
            next(worked) if by_formulas else [_sampled(each, centre, unit, rng) for each in groups]
            for by_formulas, groups, centre, unit in zip(
                ample, tallies, centres, units, strict=True
            )
        ]


def shares(counts: np.ndarray, rng: np.random.Generator) -> Estimates:
    """Under Jeffreys' prior, from `counts` (draws, levels)."""
    counts = counts[counts.any(axis=1)]
    if len(counts) == 0:
        return Estimates()
    estimates = (counts / counts.sum(axis=1, keepdims=True)).mean(axis=0)
    counts = counts[np.arange(_SAMPLES) % len(counts)]
    rest = counts.sum(axis=1, keepdims=True) - counts
    return Estimates(shares=intervals(rng.beta(counts + 0.5, rest + 0.5), estimates))


def _sampled(
    tallies: np.ndarray, centre: float, unit: float, rng: np.random.Generator
) -> Estimates:
    """Under the prior 1 / variance, from (draws, 3) counts, sums and sums of squares."""
    tallies = tallies[tallies[:, 0] >= 2]
    if len(tallies) == 0:
        return Estimates()
    count, summed, squares = tallies[np.arange(_SAMPLES) % len(tallies)].T
    average = summed / count
    scatter = np.maximum(squares - summed * average, 0)
    sd = np.sqrt(scatter / rng.chisquare(count - 1))
    mean = average + sd / np.sqrt(count) * rng.standard_normal(_SAMPLES)
    estimates = np.array([average.mean(), np.sqrt(scatter / (count - 1)).mean()])
    with np.errstate(over="ignore"):
        samples = np.column_stack([mean, sd]) * unit + (centre, 0)
        moments = intervals(samples, estimates * unit + (centre, 0))
    return Estimates(moments[0], moments[1])


def _by_formulas(
    tallies: np.ndarray, centres: np.ndarray, units: np.ndarray
) -> list[list[Estimates]]:
    """`_sampled` for all columns and groups at once, with no sampling: the intervals of Student and
    of chi squared, each widened by the spread between drawn allocations."""
    count, summed, squares = np.moveaxis(tallies, 3, 0)
    means = summed / count
    sds = np.sqrt(np.maximum(squares - summed * means, 0) / (count - 1))
    mean, sd, rows = means.mean(axis=2), sds.mean(axis=2), count.mean(axis=2)
    freedom, which = np.unique(rows - 1, return_inverse=True)  # columns with no gaps share them
    student = stdtrit(freedom, 0.975)[which]
    ratios = np.sqrt(freedom / chdtri(freedom, [[0.025], [0.975]]))[:, which]
    reach = np.hypot(student * sd / np.sqrt(rows), _Z * means.std(axis=2))
    below, above = np.hypot(sd * ratios - sd, _Z * sds.std(axis=2))
    figures = np.array(
        [[mean, mean - reach, mean + reach], [sd, np.maximum(sd - below, 0), sd + above]]
    )
    with np.errstate(over="ignore"):
        figures *= units[:, None]
        figures[0] += centres[:, None]
    found = iter(_as_intervals(np.nan_to_num(figures).transpose(2, 3, 0, 1).reshape(-1, 3)))
    return [[Estimates(next(found), next(found)) for _ in column] for column in mean.tolist()]


def rescaled(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each of (columns, n): a centre, a unit, and the values in those terms, with 0 for a gap.
    Squares are then safe."""
    gaps = np.isnan(values)
    units = np.fmax(np.fmax.reduce(values, axis=1), -np.fmin.reduce(values, axis=1))
    units = np.where(units > 0, units, 1.0)
    scaled = values / units[:, None]
    scaled[gaps] = 0
    centres = scaled.sum(axis=1) / np.maximum(values.shape[1] - np.count_nonzero(gaps, axis=1), 1)
    scaled -= centres[:, None]
    scaled[gaps] = 0
    return centres * units, units, scaled
