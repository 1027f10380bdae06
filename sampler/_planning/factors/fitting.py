"""Fitting one factor model by EM, and estimating its evidence by Laplace's method."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from sampler._model.families.factor.layout import places_from
from sampler._planning.factors.estimate import FactorEstimate
from sampler._planning.factors.expectation import Expected, expect
from sampler._planning.factors.maximisation import maximise
from sampler._planning.factors.scaling import rescaled
from sampler._planning.factors.table import LatentTable
from sampler.contract import Check

_STEPS_PER_SCALE = 3
_MOST_SETTLING_STEPS, _SETTLING_SPAN, _SETTLED = 90, 6, 0.3  # the gain over so many steps
_TIE_ROWS = 6  # see `Fitted.merit`


class Fitted(NamedTuple):
    estimate: FactorEstimate
    likelihood: float
    complexity: float  # what the evidence charges for the parameters
    probabilities: np.ndarray  # (K, n)
    scores: np.ndarray  # (q, n) each row's factors
    # (d, n) what the model leaves of each cell, in standard deviations. Most fits are never asked.
    errors: Callable[[], np.ndarray]

    @property
    def evidence(self) -> float:
        return self.likelihood - self.complexity

    @property
    def merit(self) -> float:
        """For choosing among fits of one size. The evidence is rough by a few points a feature, so
        near ties go to the fit whose components explain more of the table."""
        estimate = self.estimate
        means, within = estimate.means(), estimate.weights @ estimate.total_variances()
        between = estimate.weights @ (means - estimate.weights @ means) ** 2
        return self.evidence + _TIE_ROWS * np.log1p(np.minimum(between / within, 3)).sum() / 2


_triangle = cache(np.tril_indices)


def expected(
    estimate: FactorEstimate,
    n_points: int,
    tiles: np.ndarray,
    weights: np.ndarray,
    forced: np.ndarray | None = None,
    errors: bool = False,
) -> Expected:
    d, q = estimate.loadings.shape
    at, (rows, columns) = places_from(1, d, n_points, q), _triangle(q)
    values = np.zeros((estimate.size, at.end))
    values[:, 0] = np.log(estimate.weights)
    for start, part in (
        (at.intercept, estimate.intercepts),
        (at.loadings, estimate.loadings.ravel()),
        (at.shift, estimate.shifts),
        (at.variance, estimate.variances),
        (at.centre, estimate.centres),
        (at.spread, estimate.spreads[:, rows, columns]),
    ):
        values[:, start : start + part.shape[-1]] = part
    return expect(at, values, tiles, weights, forced, errors)


def _grouped(table: LatentTable, probabilities: np.ndarray) -> np.ndarray:
    """An order in which rows that belong alike lie together, so that most tiles miss most
    components and the E step can skip them."""
    possible = 0.5 ** np.arange(1, len(probabilities) + 1) @ (probabilities > 1e-4)
    order = np.argsort(probabilities.argmax(axis=0) + possible, kind="stable")
    return np.concatenate([order, table.in_order[table.n_rows :]])


class _Step(NamedTuple):
    """An estimate on the way to a fit. Its `sums` hold the rows in the fit's order."""

    estimate: FactorEstimate
    complexity: float
    sums: Expected

    def likelihood(self, table: LatentTable) -> float:
        density = float(self.sums.density[: table.n_rows].sum(dtype=np.float64))
        return density + table.log_prior(self.estimate.scale)

    def fitted(self, table: LatentTable, order: np.ndarray) -> Fitted:
        (estimate, complexity, sums), places = self, np.empty(table.n_rows, np.intp)
        places[order[: table.n_rows]] = table.in_order[: table.n_rows]

        @cache
        def errors() -> np.ndarray:
            tiles = table.tiles(estimate.scale, order)
            found = expected(estimate, table.n_points, tiles, table.weights, errors=True)
            return found.errors.take(places, axis=1)

        shares, scores = (array.take(places, axis=1) for array in (sums.probabilities, sums.scores))
        return Fitted(estimate, self.likelihood(table), complexity, shares, scores, errors)


def fit(
    table: LatentTable,
    estimate: FactorEstimate,
    steps: int,
    tolerance: float,
    forced: np.ndarray | None = None,
) -> Fitted:
    """EM from `estimate`, until a round of steps gains less than `tolerance` or `steps` are taken.

    With `forced` (K, n), the first steps take those for the rows' probabilities.
    """
    n, order, floors = table.n_rows, table.in_order, table.floors(estimate.factors)

    def expectation(forced: np.ndarray | None = None) -> Expected:
        tiles = table.tiles(estimate.scale, order)
        return expected(estimate, table.n_points, tiles, table.weights, forced)

    if forced is not None:
        forced = forced[:, (order := _grouped(table, forced))[:n]]
        for _ in range(2):
            if len(forced) == estimate.size:
                estimate = maximise(estimate, table.flags, floors, expectation(forced))[0]
                estimate = rescaled(estimate, table.histograms)
    sums, best, highest = expectation(), None, -np.inf
    if forced is None and estimate.size > 2:
        order = _grouped(table, sums.probabilities[:, :n])
    for _ in range(-(-steps // _STEPS_PER_SCALE)):
        for step in range(_STEPS_PER_SCALE):
            estimate, complexity = maximise(estimate, table.flags, floors, sums)
            estimate = rescaled(estimate, table.histograms) if step == 0 else estimate
            sums = expectation()
        latest, earlier, is_first = _Step(estimate, complexity, sums), highest, best is None
        evidence = latest.likelihood(table) - complexity
        if is_first or evidence > highest:
            best, highest = latest, evidence
        if not is_first and not evidence > earlier + tolerance:
            break
    assert best is not None
    return best.fitted(table, order)


def as_it_is(table: LatentTable, estimate: FactorEstimate) -> Fitted:
    """The rows under an estimate. No step is taken, so nothing is charged for its parameters."""
    tiles = table.tiles(estimate.scale, table.in_order)
    sums = expected(estimate, table.n_points, tiles, table.weights)
    return _Step(estimate, 0.0, sums).fitted(table, table.in_order)


def settled(table: LatentTable, fitted: Fitted, check: Check) -> Fitted:
    """More EM with the margins held, as the chains hold them, until the likelihood stops rising.

    `fit` ends when the evidence does, which a step in the margins or a dearer parameter brings on
    well before the mode. Chains that start on such a slope may go down different sides of it.
    """
    estimate, order = fitted.estimate, _grouped(table, fitted.probabilities)
    tiles, floors = table.tiles(estimate.scale, order), table.floors(estimate.factors)
    sums = expected(estimate, table.n_points, tiles, table.weights)
    likelihoods = [-np.inf] * _SETTLING_SPAN
    for _ in range(_MOST_SETTLING_STEPS):
        check()
        estimate, complexity = maximise(estimate, table.flags, floors, sums)
        sums = expected(estimate, table.n_points, tiles, table.weights)
        likelihoods.append((latest := _Step(estimate, complexity, sums)).likelihood(table))
        if estimate.size < fitted.estimate.size or np.isnan(likelihoods[-1]):
            return fitted
        if not likelihoods[-1] > likelihoods[-1 - _SETTLING_SPAN] + _SETTLED:
            break
    return latest.fitted(table, order)
