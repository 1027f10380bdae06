"""The pilot rows on the latent scale, and the learning of that scale.

Each margin is piecewise linear. It is fitted so that the model's own distribution of the latent
value gives the column's histogram, under a penalty on changes of slope. So skew, heavy tails and
bounds cost one population little, while a valley costs it much.
"""

import threading
from collections.abc import Sequence

import numpy as np

from sampler._cores import in_parts
from sampler._model.families.factor import priors
from sampler._model.margins import Margin, shorten_tails
from sampler._planning.factors.knots import edges_near, midpoints
from sampler._planning.factors.scaling import BINS, Histograms, lay_out
from sampler._planning.ranks import tallied
from sampler._simd.jit import inline, kernel
from sampler._simd.lanes import LANES, aligned_zeros, padded

_HISTOGRAM_EDGES, _HISTOGRAM_REACH = 32, 3.0
_VALLEY = 1.0  # in log slope


@inline
def _count_below(bounds: np.ndarray, value: float) -> int:
    count = 0
    for bound in bounds:
        count += bound < value
    return count


@kernel
def _enter(
    cells: np.ndarray,
    knots: np.ndarray,
    edges: np.ndarray,
    j: int,
    histograms: Histograms,
    places: np.ndarray,
    along: np.ndarray,
    in_segment: np.ndarray,
) -> None:
    """Fill in feature j's histogram, and its cells as `lay_out` reads them."""
    histograms.n_edges[j], last = len(edges), len(knots) - 1
    for e in range(len(edges)):
        histograms.edges[j, 0, e] = 1
        for a in range(last):  # the outer segments go on past their knots
            covered = (edges[e] - knots[a]) / (knots[a + 1] - knots[a])
            covered = max(covered, 0.0) if a > 0 else covered
            histograms.edges[j, a + 1, e] = min(covered, 1.0) if a < last - 1 else covered
    for row in range(len(cells)):
        cell, known = cells[row], cells[row] == cells[row]
        histograms.counts[j, _count_below(edges, cell)] += known
        if j >= len(along):
            places[j, row] = (_count_below(knots, cell) + 2) * known
        else:
            places[j, row] = a = _count_below(knots[1:last], cell)
            along[j, row] = (cell - knots[a]) / (knots[a + 1] - knots[a])
            in_segment[j, a] += known


class _Laid(threading.local):
    """The rows as this thread last asked for them."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.tiles = aligned_zeros(shape, np.float32)
        self.scale = self.order = np.zeros(0)


class LatentTable:
    """d features, points first, with at most M knots."""

    def __init__(self, margins: Sequence[Margin], columns: Sequence[np.ndarray]) -> None:
        self.d, self.n_rows = len(margins), len(columns[0])
        self.n_points = sum(not margin.binned for margin in margins)
        self.flags = np.array([margin.is_flag for margin in margins])
        self.weights = np.zeros(padded(self.n_rows), np.float32)
        self.weights[: self.n_rows] = 1
        d, size = self.d, max(len(margin.knots) for margin in margins)
        self.start, self._rounding = np.zeros((d, size)), np.zeros(d)
        self._widths = np.zeros((d, size - 1))
        self.histograms = Histograms(
            np.array([len(margin.knots) for margin in margins]),
            np.zeros(d, np.int64),
            np.zeros((d, size, BINS), np.float32),
            np.zeros((d, BINS), np.float32),
            self._widths,
            np.zeros((d, max(size - 2, 0))),
        )
        self.in_order = np.arange(len(self.weights))
        self._places = np.zeros((d, len(self.weights)), np.uint8)
        self._along = np.zeros((self.n_points, len(self.weights)), np.float32)
        self._in_segment = np.zeros((d, size - 1))
        for j, (margin, cells) in enumerate(zip(margins, columns, strict=True)):
            self._add(j, margin, np.array(margin.ask(cells), np.float64))
        self._used = np.arange(1, size) < self.histograms.n_knots[:, None]  # segments
        self._tightness = np.maximum(np.exp(-4 * self.valleys(self.start)), 1e-3)
        self._laid = _Laid((len(self.weights) // LANES, 3 * d - 2 * self.n_points, LANES))

    def _add(self, j: int, margin: Margin, cells: np.ndarray) -> None:
        knots, thresholds = np.array(margin.knots), np.array(margin.thresholds)
        last, edges = len(knots) - 1, knots
        self.start[j, 0] = thresholds[0]
        self.start[j, 1 : last + 1] = np.log(thresholds[1:] - thresholds[:-1])
        self._widths[j, :last] = np.log(knots[1:] - knots[:-1])
        self.histograms.stiffness[j, : max(last - 1, 0)] = margin.bend**-2
        if not margin.binned:
            values, counts = tallied(cells := shorten_tails(cells, knots))
            edges = midpoints(values, edges_near(counts, _HISTOGRAM_EDGES, _HISTOGRAM_REACH))
            # Ties must not pass for a component of no width, so a variance is at least a step's.
            self._rounding[j] = (2 * float(counts @ (counts - 1)) / int(counts.sum()) ** 2) ** 2
        _enter(cells, knots, edges, j, self.histograms, self._places, self._along, self._in_segment)

    def thresholds(self, scale: np.ndarray) -> np.ndarray:
        """(d, M). Spare ones repeat the last."""
        rises = np.exp(scale[:, 1:]) * self._used
        return np.cumsum(np.column_stack([scale[:, 0], rises]), axis=1)

    def tiles(self, scale: np.ndarray, order: np.ndarray) -> np.ndarray:
        """The rows on this scale, in this order. The array is reused."""
        laid, cells = self._laid, (self.histograms.n_knots, self._places, self._along)
        tiles = laid.tiles

        def of_features(part: slice) -> None:
            ends = np.full(scale.shape[1] + 4, np.nan)
            lay_out(scale, *cells, order, part.start, part.stop, ends, tiles)

        if scale is not laid.scale or order is not laid.order:
            laid.scale, laid.order = scale, order
            in_parts(of_features, self.d, self._places.size * 2e-9)
        return tiles

    def straightened(self) -> np.ndarray:
        """The starting scale, with each measurement's margin a straight line between its ends."""
        scale, p = self.start.copy(), self.n_points
        widths = np.exp(self._widths[:p]) * self._used[:p]
        span = np.ptp(self.thresholds(scale)[:p], axis=1, keepdims=True)
        scale[:p, 1:] = self._widths[:p] + np.log(span / widths.sum(axis=1, keepdims=True))
        scale[:p, 1:] *= self._used[:p]
        return scale

    def valleys(self, scale: np.ndarray) -> np.ndarray:
        """(d,): by how much more than a valley's depth a measurement's margin is flatter within
        than to either side, in log slope, or else 0."""
        slopes = np.where(self._used, scale[:, 1:] - self._widths, -1e9)
        left = np.maximum.accumulate(slopes, axis=1)
        right = np.maximum.accumulate(slopes[:, ::-1], axis=1)[:, ::-1]
        depths = (np.minimum(left, right) - slopes - _VALLEY).max(axis=1, initial=0)
        return depths * (np.arange(self.d) < self.n_points)

    def floors(self, factors: int) -> np.ndarray:
        """Each feature's least variance. Groups that a deep valley parts are that much tighter."""
        least = priors.least_variances(factors, np.arange(self.d) >= self.n_points)
        return np.maximum(self._rounding, least * self._tightness)

    def unbent(self) -> np.ndarray:
        """(points, n): the measurements standardised and no more, with 0 for a gap."""
        p, n = self.n_points, self.n_rows
        cells = (
            self.tiles(self.straightened(), self.in_order)[:, :p]
            .transpose(1, 0, 2)
            .reshape(p, len(self.weights))[:, :n]
        )
        cells = cells - np.nanmean(cells, axis=1, keepdims=True)
        return np.nan_to_num(cells / np.nanstd(cells, axis=1, keepdims=True))

    def log_prior(self, scale: np.ndarray) -> float:
        """The points' log Jacobian, less the penalty on bends."""
        slopes = scale[:, 1:] - self._widths
        penalty = np.sum(self.histograms.stiffness * np.diff(slopes) ** 2) / 2
        return float(np.sum(self._in_segment * slopes) - penalty)
