"""Groups too rare for the pilot rows to show: every row is scored, and the worst are searched."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sampler._cores import side_by_side
from sampler._planning.factors.estimate import FactorEstimate
from sampler._planning.factors.expectation import Expected
from sampler._planning.factors.fitting import expected
from sampler._simd.lanes import LANES, aligned_zeros
from sampler.contract import Check

_SUSPECTS = 512
_CELLS_AT_ONCE = 2**19
_LEAST_ROWS = 10  # of a rare group
_TRIES, _STEPS = 3, 5
_VALLEY_SCORE = 3.0  # in standard errors

Cells = Callable[
    [np.ndarray | slice], np.ndarray
]  # the (F, n) cells of the rows at these positions


class Rare(NamedTuple):
    estimate: FactorEstimate  # with one more component for each group
    groups: list[np.ndarray]  # their rows


class _Scorer:
    def __init__(self, cells: Cells, n_rows: int, n_points: int, check: Check) -> None:
        self._cells, self.n_rows, self.n_points, self._check = cells, n_rows, n_points, check

    def tiles(self, rows: np.ndarray | slice) -> np.ndarray:
        cells = self._cells(rows)
        if spare := -cells.shape[1] % LANES:
            cells = np.pad(cells, [(0, 0), (0, spare)])
        tiles = aligned_zeros((cells.shape[1] // LANES, len(cells), LANES), np.float32)
        tiles[:] = cells.reshape(len(cells), -1, LANES).transpose(1, 0, 2)
        return tiles

    def sums(self, estimate: FactorEstimate, tiles: np.ndarray, count: int = 0) -> Expected:
        """The first `count` rows are tallied."""
        weights = (np.arange(len(tiles) * LANES) < count).astype(np.float32)
        return expected(estimate, self.n_points, tiles, weights, errors=count > 0)

    def densities(self, estimate: FactorEstimate) -> np.ndarray:
        def of_rows(at: int) -> np.ndarray:
            self._check()
            return self.sums(estimate, self.tiles(slice(at, at + step))).density

        step = LANES * max(_CELLS_AT_ONCE // LANES // len(estimate.intercepts), 32)
        return np.concatenate(side_by_side(of_rows, range(0, self.n_rows, step)))[: self.n_rows]


def _grown(
    scorer: _Scorer, old: FactorEstimate, tiles: np.ndarray, before: np.ndarray, shares: np.ndarray
) -> tuple[FactorEstimate, np.ndarray, float]:
    """A component fitted to the suspects with all else held still: it, their probabilities of
    being in it, and the gain in log likelihood. It starts from their `shares` of it."""
    weights, count = np.zeros(len(tiles) * LANES, np.float32), len(shares)
    weights[:count] = shares
    parent = expected(old, scorer.n_points, tiles, weights).probabilities.sum(axis=1).argmax()
    new = old.take(np.array([parent]))._replace(weights=np.ones(1))
    for _ in range(_STEPS):
        weights[:count], rows = shares, shares.sum() + 1e-9
        sums = expected(new, scorer.n_points, tiles, weights)
        seen, errors = sums.noise[..., 0], sums.noise[..., 1]
        new = new._replace(
            shifts=new.shifts + errors / (seen + 0.1),
            centres=new.centres + sums.factors[:, : old.factors] / rows,
        )
        odds = scorer.sums(new, tiles).density[:count] - before + math.log(rows / scorer.n_rows)
        shares = np.exp(odds - np.logaddexp(0, odds))
    return new, shares, float(np.logaddexp(0, odds).sum() - rows)


def _has_valley(ratios: np.ndarray, members: np.ndarray) -> bool:
    """Whether rows thin out between the group and the rest, by their log likelihood ratios."""
    centre, sd = np.median(ratios[members]), ratios[members].std()
    peak = np.sum(np.abs(ratios - centre) < sd)
    valley = np.sum(np.abs(ratios - (centre - 2.5 * sd)) < sd)
    return peak - valley > _VALLEY_SCORE * math.sqrt(peak + valley)


def _with_component(old: FactorEstimate, new: FactorEstimate, share: float) -> FactorEstimate:
    names = ("shifts", "variances", "centres", "spreads")
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(old, name), getattr(new, name)]) for name in names
    }
    weights = np.append(old.weights * (1 - share), share)
    return old._replace(weights=weights, included=np.ones_like(old.included), **joined)


def find_rare(
    estimate: FactorEstimate, cells: Cells, n_rows: int, n_points: int, most: int, check: Check
) -> Rare:
    """Up to `most` tight groups that fit no component, and that a valley parts from the rest."""
    scorer, found = _Scorer(cells, n_rows, n_points, check), Rare(estimate, [])
    density = scorer.densities(estimate)
    suspects = np.argpartition(density, _SUSPECTS)[:_SUSPECTS]
    suspects = suspects[np.argsort(density[suspects], kind="stable")]
    tiles, before = scorer.tiles(suspects), density[suspects]
    sums = scorer.sums(estimate, tiles, _SUSPECTS)
    points = np.vstack([sums.errors, sums.scores]).T.astype(np.float64)
    squares = np.sum(points**2, axis=1)
    distances = squares[:, None] + squares - 2 * points @ points.T
    nearest = np.argsort(distances, axis=1, kind="stable")[:, :_LEAST_ROWS]
    # A group's rows are far from the rest of the table, and near each other.
    promise = squares / (np.take_along_axis(distances, nearest, 1).mean(axis=1) + 1)
    cost, failures = (points.shape[1] + 1) * math.log(n_rows) / 2, 0
    while failures < _TRIES and len(found.groups) < most and promise.max() > 0:
        seeds = nearest[promise.argmax()]
        start = np.isin(np.arange(_SUSPECTS), seeds).astype(np.float32)
        new, shares, gain = _grown(scorer, found.estimate, tiles, before, start)
        members = suspects[shares > 0.5]
        promise[seeds] = promise[shares > 0.5] = 0
        if len(members) >= _LEAST_ROWS and gain > cost:
            own = scorer.densities(new)
            if _has_valley(own - density, members):
                grown = _with_component(found.estimate, new, len(members) / n_rows)
                found = Rare(grown, [*found.groups, members])
                before = scorer.sums(grown, tiles).density
                continue
        failures += 1
    return found
