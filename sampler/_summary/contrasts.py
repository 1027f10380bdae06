"""How the clusters differ in the table's own columns: which columns, and whether by valleys."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import expit, gammaln

from sampler._model.encoding import Encoding
from sampler._planning.ranks import tallied
from sampler._summary.intervals import rescaled
from sampler._summary.partitions import evenly
from sampler._summary.relabel import Clustering
from sampler.contract import Check, Column, has_levels

_MOST_ROWS = 5000  # of a cluster
_ROWS_IN_ALL, _CELLS_IN_ALL = 20_000, 2_000_000
_DRAWS = 8
_MOST_LEVELS = 12
_FEW_VALUES, _GLANCE = 20, 64  # so many rows mostly show that a column has more
_FOLDS = 3
_MOST_AXES = 40  # that a discriminant is built from
VALLEY_SCORE = 2.5  # in standard errors
VALLEY_DEPTH = 0.5  # the most that a valley may hold, as a share of the lower peak


def _centred(values: np.ndarray) -> np.ndarray:
    """Each of (columns, n) standardised, with 0 for a gap."""
    centred, counts = rescaled(values)[2], np.count_nonzero(~np.isnan(values), axis=1)
    return centred / (np.sqrt(np.sum(centred**2, axis=1) / np.maximum(counts, 1)) + 1e-12)[:, None]


def _of_levels(codes: np.ndarray, drawn: np.ndarray, size: int) -> np.ndarray:
    """For each draw, the log Bayes factor for each cluster's having its own shares."""
    codes = np.where(np.isnan(codes), 0, codes + 1).astype(np.intp)  # a gap comes first
    totals = np.bincount(codes)
    held, width = np.flatnonzero(totals[1:]) + 1, len(totals)
    tables = np.array([np.bincount(each * width + codes, None, size * width) for each in drawn])
    tables, totals = tables.reshape(len(drawn), size, width)[..., held], totals[held]
    if len(held) == 0:
        return np.zeros(len(drawn))
    prior = (totals + 1) / (totals + 1).mean()

    def evidence(counts: np.ndarray) -> np.ndarray:
        rows = gammaln(prior.sum()) - gammaln(prior.sum() + counts.sum(axis=-1))
        return rows + np.sum(gammaln(prior + counts) - gammaln(prior), axis=-1)

    return evidence(tables).sum(axis=1) - evidence(totals)


def _of_numbers(numbers: np.ndarray, drawn: np.ndarray, size: int) -> np.ndarray:
    """(columns, draws): the same for each cluster's having its own mean, a priori about one
    standard deviation from the others."""
    known, cells = (~np.isnan(numbers)).astype(np.float64), _centred(numbers)
    counts, sums = np.empty((2, len(cells), len(drawn), size))
    for at, labels in enumerate(drawn):
        members = np.eye(size)[labels]
        counts[:, at], sums[:, at] = known @ members, cells @ members
    total = np.maximum(known.sum(axis=1, keepdims=True), 1)
    explained = np.minimum(np.sum(sums**2 / (counts + 1), axis=2) / total, 1 - 1e-9)
    cost = np.log1p(counts).sum(axis=2) - np.log1p(total)
    return -(total * np.log1p(-explained) + cost) / 2


def _valley(sides: list[np.ndarray], weights: np.ndarray) -> bool:
    """Whether rows are clearly fewer somewhere between the two medians than at each of them. Each
    side's rows stand for `weights` times as many."""
    sides = [np.sort(side) for side in sides]
    low, high = ((side[len(side) // 2] + side[(len(side) - 1) // 2]) / 2 for side in sides)
    if not low < high:
        return False
    for reach in (1 / 8, 1 / 4):
        windows = low + (high - low) * (np.arange(9) / 8 + [[-reach], [reach]])
        inside = [np.diff(np.searchsorted(side, windows), axis=0)[0] for side in sides]
        counts, variances = weights @ inside, weights**2 @ inside
        dip = 2 + counts[2:-2].argmin()
        drops, errors = counts[[0, -1]] - counts[dip], np.sqrt(variances[[0, -1]] + variances[dip])
        if np.all(drops > np.maximum(VALLEY_SCORE * errors, (1 - VALLEY_DEPTH) * counts[[0, -1]])):
            return True
    return False


class _Fold:
    """A third of a cluster's rows, `held` out, and the moments of the others."""

    def __init__(self, points: np.ndarray, turn: int) -> None:
        held = np.arange(len(points)) % _FOLDS == turn
        self.held, self.mean = points[held], points[~held].mean(axis=0)
        self._residuals = points[~held] - self.mean
        self.size, self.squares = len(self._residuals), np.sum(self._residuals**2, axis=0)
        self._scatter = None
        if points.shape[1] <= _MOST_AXES:  # then every pair wants all of it
            self._scatter = self._residuals.T @ self._residuals

    def scatter(self, axes: np.ndarray) -> np.ndarray:
        if self._scatter is not None:
            return self._scatter
        return self._residuals[:, axes].T @ self._residuals[:, axes]


def _along(a: _Fold, b: _Fold) -> list[np.ndarray]:
    """The rows that each holds out, along a shrunken linear discriminant on the axes that differ
    most, on which the means are 0 and 1."""
    step = b.mean - a.mean
    sds = np.sqrt((a.squares + b.squares) / (a.size + b.size) + step**2 / 1e4 + 1e-12)
    axes = np.sort(np.argsort(-np.abs(step) / sds)[:_MOST_AXES])
    scatter = a.scatter(axes) + b.scatter(axes) + len(axes) * np.diag(sds[axes] ** 2.0)
    line = np.zeros(len(step), np.float32)
    solved = np.linalg.solve(scatter.astype(np.float64), step[axes])
    line[axes] = solved / (solved @ step[axes] + 1e-300)
    return [each.held @ line - a.mean @ line for each in (a, b)]


class Contrasts:
    """Works on a sample of each cluster, so that a rare one is whole."""

    def __init__(
        self, columns: Sequence[Column], encodings: Sequence[Encoding], clustering: Clustering
    ) -> None:
        self._size, self._encodings = clustering.n_clusters, encodings
        in_all = min(_ROWS_IN_ALL, _CELLS_IN_ALL // len(columns))
        most = min(max(in_all // self._size, 300), _MOST_ROWS)
        members = [np.flatnonzero(clustering.labels == c) for c in range(self._size)]
        chosen = [rows[evenly(len(rows), most)] for rows in members]
        rows = np.concatenate(chosen)
        self._labels = clustering.labels[rows]
        self._weights = np.divide([*map(len, members)], [*map(len, chosen)])
        pairs = zip(columns, encodings, strict=True)
        self._numbers = np.array([each.numbers(column.values[rows]) for column, each in pairs])
        draws = evenly(len(clustering.allocations), _DRAWS)
        drawn = [clustering.renamings[at][clustering.allocations[at, rows]] for at in draws]
        self._drawn = np.where(np.array(drawn) < self._size, drawn, self._labels).astype(np.intp)

    def inclusion(self) -> list[float]:
        """For each column, the probability that it differs between clusters, averaged over drawn
        allocations. The share of such columns is learned, so a wide table's noise stays out."""
        if self._size == 1:
            return [0.0] * len(self._encodings)
        levelled = np.array([has_levels(encoding.type) for encoding in self._encodings])
        factors = np.empty((len(levelled), len(self._drawn)))
        if not levelled.all():
            factors[~levelled] = _of_numbers(self._numbers[~levelled], self._drawn, self._size)
        for j in np.flatnonzero(levelled):
            factors[j] = _of_levels(self._numbers[j], self._drawn, self._size)
        share = 0.5
        for _ in range(20):
            included = expit(factors + math.log(share / (1 - share))).mean(axis=1)
            share = (included.sum() + 1) / (len(included) + 2)
        return included.tolist()

    def _points(self) -> np.ndarray:
        """Discrete values are spread over their step, or every step would be a valley."""
        rng, axes, ranked = np.random.default_rng(0), [], np.sort(self._numbers[:, :_GLANCE])
        are_many = np.count_nonzero(ranked[:, 1:] > ranked[:, :-1], axis=1) >= _FEW_VALUES
        for values, encoding, many in zip(self._numbers, self._encodings, are_many, strict=True):
            ordered = encoding.type != "categorical" or any(not m.is_flag for m in encoding.margins)
            if ordered and many:
                axes.append(values)
                continue
            distinct, counts = tallied(values)
            if not ordered and len(distinct) > 2:
                levels = distinct[np.argsort(-counts)[:_MOST_LEVELS]]
                flags = [np.where(np.isnan(values), np.nan, values == level) for level in levels]
                axes += [each + rng.random(len(values)) for each in flags]
            elif 1 < len(distinct) <= min(_FEW_VALUES, counts.sum() / 3):
                axes.append(values + np.median(np.diff(distinct)) * rng.random(len(values)))
            else:
                axes.append(values)
        return _centred(np.array(axes)).T.astype(np.float32, order="C")

    def overlapping_pairs(self, check: Check) -> list[tuple[int, int]]:
        """The pairs of clusters, counted from 1, with no valley along their discriminant."""
        if self._size == 1:
            return []
        # Each row is placed by a line that was fitted without it, which cannot flatter it.
        folds = [
            [_Fold(points, turn) for turn in range(_FOLDS)] if len(points) >= _FOLDS else []
            for points in np.split(self._points(), np.bincount(self._labels).cumsum()[:-1])
        ]

        def are_parted(a: int, b: int) -> bool:
            check()
            if not (folds[a] and folds[b]):
                return False
            sides = zip(*map(_along, folds[a], folds[b]), strict=True)
            return _valley([*map(np.concatenate, sides)], self._weights[[a, b]])

        pairs = combinations(range(self._size), 2)
        return [(a + 1, b + 1) for a, b in pairs if not are_parted(a, b)]
