"""The search's M step in plain NumPy, and the objective that its margins are fitted to."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, gammaln, ndtr

from sampler._model.families.factor import priors

_LEAST_SEEN, _LEAST_ROWS = 0.02, 1.5


def _positions(size):
    """Each entry's place in a packed triangle."""
    high, low = np.maximum(*np.indices((size, size))), np.minimum(*np.indices((size, size)))
    return high * (high + 1) // 2 + low


def _select(log_factors, chosen):
    """The columns that earn their parameters, and what the choice costs, under a uniform prior on
    the share of such columns. The share starts from that of those `chosen` before."""
    size = len(chosen)
    odds = log_factors + math.log((chosen.sum() + 1) / (size - chosen.sum() + 1))
    count = np.count_nonzero(odds > 0)
    cost = -betaln(count + 1, size - count + 1) - np.log1p(np.exp(-np.abs(odds))).sum()
    return odds > 0, max(float(cost), 0.0)


class _Regression(NamedTuple):
    """For each feature without its shifts, and with them."""

    coefficients: np.ndarray  # (2, d, m): the intercept, and then the loadings
    shifts: np.ndarray  # (K, d), of the second
    evidence: np.ndarray  # (2, d)
    cost: np.ndarray  # (2, d)


def regression(products, precision, pull, reach):
    """Bayesian regressions on m terms, from their products (K, m, m), the features' precisions
    (K, d), and the terms' products with the features, times those precisions (K, d, m)."""
    size, d, m = pull.shape
    prior = 1 / np.outer(reach, [priors.INTERCEPT, *[priors.LOADING] * (m - 1)])
    information = (precision.T @ products.reshape(size, -1)).reshape(d, m, m)
    information.reshape(d, -1)[:, :: m + 1] += prior
    of_shift = precision * products[:, :1, 0] + 1 / (priors.SHIFT * reach)
    link = precision[..., None] * products[:, :1]
    shrunk = link / of_shift[..., None]
    options = np.array([information, information - shrunk.transpose(1, 2, 0) @ link.swapaxes(0, 1)])
    pulls = np.array([pull.sum(axis=0), np.sum(pull - shrunk * pull[..., :1], axis=0)])
    if m == 1:
        solutions, volumes = pulls / options[..., 0], np.log(options[..., 0, 0])
    else:
        solutions = np.linalg.solve(options, pulls[..., None])[..., 0]
        volumes = np.linalg.slogdet(options)[1]
    cost = (volumes - np.log(prior).sum(axis=1)) / 2
    cost[1] += np.log(of_shift * (priors.SHIFT * reach)).sum(axis=0) / 2
    evidence = np.sum(solutions * pulls, axis=2) / 2 - cost
    evidence[1] += np.sum(pull[..., 0] ** 2 / of_shift, axis=0) / 2
    shifts = pull[..., 0] / of_shift - np.sum(shrunk * solutions[1], axis=2)
    cost += np.sum(solutions**2 * prior, axis=2) / 2
    cost[1] += np.sum(shifts**2, axis=0) / (2 * priors.SHIFT * reach)
    return _Regression(solutions, shifts, evidence, cost)


def _regress(old, table, products, noise, seen):
    """A Newton step for the intercepts, loadings and shifts, and which of them each feature earns.

    products: (K, 1 + q, 1 + q), the sums of the products of 1 and the factors.
    """
    q, features = old.factors, np.arange(table.d)
    precision, reach = seen / old.variances, 1.0 + table.flags
    gradient = np.concatenate([noise[..., 1:2], noise[..., 3:]], axis=2)
    gradient[..., 1:] += noise[..., 1:2] * old.centres[:, None]
    pull = (
        old.loadings @ products[:, 1:] + (old.intercepts + old.shifts)[..., None] * products[:, :1]
    )
    pull = pull * precision[..., None] + gradient / old.variances[..., None]

    chosen = regression(products, precision, pull, reach)
    loaded, included, cost = np.zeros(table.d, bool), np.zeros(table.d, bool), 0.0
    if q:
        bare = regression(products[:, :1, :1], precision, pull[..., :1], reach)
        gains = np.logaddexp(*chosen.evidence) - np.logaddexp(*bare.evidence)
        loaded, cost = _select(gains, old.loaded)
        chosen.coefficients[:, ~loaded] = 0
        chosen.coefficients[:, ~loaded, :1] = bare.coefficients[:, ~loaded]
        for array, other in zip(chosen[1:], bare[1:], strict=True):
            array[:, ~loaded] = other[:, ~loaded]
        turns = min(q, loaded.sum())  # a rotation of the factors changes nothing, and is free
        cost -= turns * (turns - 1) / 4 * math.log1p(table.n_rows * priors.LOADING)
    if old.size > 1:
        included, of_choice = _select(chosen.evidence[1] - chosen.evidence[0], old.included)
        cost += of_choice
    picked = included.astype(np.intp), features
    new = old._replace(
        intercepts=chosen.coefficients[picked][:, 0],
        loadings=chosen.coefficients[picked][:, 1:],
        shifts=chosen.shifts * included,
        included=included,
        loaded=loaded,
    )
    return new, cost + chosen.cost[picked].sum()


def _variance_evidence(rows, squares, freedom, guess):
    """Under an inverse gamma prior: the variances, the evidence, and what it charges for them."""
    shape, scale = (freedom + rows) / 2, (freedom * guess + squares) / 2
    evidence = gammaln(shape) - shape * np.log(scale)
    evidence += freedom / 2 * np.log(freedom * guess / 2) - math.lgamma(freedom / 2)
    variances = scale / shape
    return variances, evidence, -(rows * np.log(variances) + squares / variances) / 2 - evidence


def _fit_variances(old, table, sizes, noise, seen):
    free, rows = ~table.flags, sizes[:, None] * seen
    squares = np.maximum(noise[..., 2] + (rows - sizes[:, None]) * old.variances, 0)
    squares = np.maximum(squares, rows * old.variances * (1 - seen) / 2)
    floor = table.floors(old.factors)
    pooled, _, charges = _variance_evidence(
        rows.sum(axis=0), squares.sum(axis=0), priors.SHARED_FREEDOM, floor + 0.1 * free + ~free
    )
    pooled = np.maximum(pooled, floor)
    variances, own, cost = np.tile(pooled, (old.size, 1)), np.zeros(table.d, bool), 0.0
    if old.size > 1 and free.any() and table.n_rows > table.d:
        squares = np.maximum(squares, rows * floor)
        each, apart, charged = _variance_evidence(rows, squares, priors.OWN_FREEDOM, pooled)
        together = _variance_evidence(rows.sum(0), squares.sum(0), priors.OWN_FREEDOM, pooled)[1]
        own[free], cost = _select((apart.sum(axis=0) - together)[free], old.own_variances[free])
        variances = np.where(own, np.maximum(each, floor), variances)
        charges = charges + own * charged.sum(axis=0) * (1 - 1 / old.size)
    new = old._replace(variances=np.where(free, variances, 1.0), own_variances=own)
    return new, cost + charges[free].sum()


def _fit_factors(old, sizes, products, seen, reach):
    """The centres and spreads. The factors are then turned to have the mean 0 and the covariance I
    over all rows, which speeds EM up (parameter expansion)."""
    q, rows, total = old.factors, sizes[:, None, None], sizes.sum()
    if q == 0:
        return old, 0.0
    whole, identity = products.sum(axis=0) / total, np.eye(q)
    middle = whole[0, 1:]
    root = np.linalg.cholesky(whole[1:, 1:] - np.outer(middle, middle) + identity * 1e-6)
    inverse, loadings = np.linalg.inv(root), old.loadings @ root
    centres = products[:, 0, 1:] / sizes[:, None]
    scatters = products[:, 1:, 1:] - rows * centres[:, :, None] * centres[:, None]
    scatters, centres = inverse @ scatters @ inverse.T, (centres - middle) @ inverse.T
    pooled = (scatters.sum(axis=0) + identity) / (total + 1)
    spreads, cost, free = np.tile(pooled, (old.size, 1, 1)), 0.0, 1 - 1 / old.size
    own_spreads = False
    if old.size > 1:
        whiten = np.linalg.inv(np.linalg.cholesky(pooled))
        freedom = priors.spread_freedom(q)
        own = (scatters + freedom * pooled) / (rows + freedom)
        roots = np.linalg.eigvalsh(whiten @ own @ whiten.T)
        of_spreads = q * (q + 1) / 4 * np.log1p(sizes / freedom).sum() * free
        of_spreads += freedom / 2 * np.sum(1 / roots + np.log(roots) - 1)
        gain = freedom * np.sum(1 / roots - 1) - sizes @ np.log(roots).sum(axis=1)
        if own_spreads := bool(gain / 2 > of_spreads):
            spreads, cost = own, of_spreads
        # A centre is known only through the features that have no shifts.
        doubt = old.variances / (sizes[:, None] * seen) + old.included * priors.SHIFT * reach
        blur = np.linalg.inv((loadings.T / doubt[:, None]) @ loadings + identity * 1e-6)
        blur += spreads / rows
        volumes = np.linalg.slogdet(blur + priors.CENTRE * identity)[1] - np.linalg.slogdet(blur)[1]
        cost += volumes.sum() / 2 * free + np.sum(centres**2) / (2 * priors.CENTRE)
    intercepts = old.intercepts + old.loadings @ middle
    new = old._replace(
        intercepts=intercepts,
        loadings=loadings,
        centres=centres,
        spreads=spreads,
        own_spreads=own_spreads,
    )
    return new, cost


def maximise(old, table, sums):
    """The M step, and the complexity of its result."""
    sizes, q = sums.probabilities.sum(axis=1, dtype=np.float64), old.factors
    factors, noise = sums.factors, sums.noise
    if (kept := sizes >= min(_LEAST_ROWS, sizes.max())).sum() < old.size:
        old, sizes, factors, noise = old.take(kept), sizes[kept], factors[kept], noise[kept]
    products = np.empty((old.size, q + 1, q + 1))
    first = factors[:, :q] + sizes[:, None] * old.centres
    products[:, 0, 0], products[:, 0, 1:], products[:, 1:, 0] = sizes, first, first
    products[:, 1:, 1:] = factors[:, q:][:, _positions(q)]
    products[:, 1:, 1:] += first[:, :, None] * old.centres[:, None]
    products[:, 1:, 1:] += old.centres[:, :, None] * factors[:, None, :q]
    seen = np.clip(noise[..., 0] / sizes[:, None], _LEAST_SEEN, 1)

    new, of_means = _regress(old, table, products, noise, seen)
    new, of_variances = _fit_variances(new, table, sizes, noise, seen)
    new, of_factors = _fit_factors(new, sizes, products, seen, 1 + table.flags)
    weights, total = sizes / sizes.sum(), sizes.sum()
    # A uniform prior on the weights, less the ways of numbering the components.
    of_weights = sizes @ np.log(weights) - gammaln(sizes + 1).sum() + math.lgamma(total + old.size)
    of_weights -= math.lgamma(old.size)
    return new._replace(weights=weights), of_means + of_variances + of_factors + of_weights


def margin_objective(table, j, scale, estimate):
    """The log probability of a feature's histogram under the mixture, less the penalty on bends."""
    size, count = table.n_knots[j], table.n_edges[j]
    edges = table.edges[j, :size, :count].T @ np.append(scale[0], np.exp(scale[1:size]))
    means, sds = estimate.means()[:, j, None], np.sqrt(estimate.total_variances()[:, j, None])
    shares = np.diff(estimate.weights @ ndtr((edges - means) / sds), prepend=0, append=1)
    bends = np.diff(scale[1:size] - table.widths[j, : size - 1])
    return (
        table.counts[j, : count + 1] @ np.log(shares)
        - table.stiffness[j, : size - 2] @ bends**2 / 2
    )
