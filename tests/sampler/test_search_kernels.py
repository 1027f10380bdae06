"""The kernels that fit the factor model by EM, against their twins."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks.cohorts import cohort
from sampler._chain.scans.systematic import new_sweep
from sampler._model.families.factor import priors
from sampler._model.features import encode
from sampler._planning.factors.directions import leading
from sampler._planning.factors.estimate import FactorEstimate
from sampler._planning.factors.expectation import Expected
from sampler._planning.factors.fitting import expected, settled
from sampler._planning.factors.maximisation import maximise
from sampler._planning.factors.scaling import rescaled
from sampler._planning.factors.survey import Survey
from sampler.contract import keep_going
from tests.sampler import factor_twins, search_twins


@pytest.fixture(scope="module", params=[("t", "mixed"), ("factor", "flags"), ("copula", "counts")])
def searched(request):
    columns = cohort(*request.param, 300, 3, 0.1, 7).columns
    survey = Survey(columns, np.arange(300), np.arange(300), set(), keep_going)
    return columns, survey.natural(), survey.ladder


def test_the_expectation_step_against_gaussian_conditioning():
    rng = np.random.default_rng(0)
    parts = [each[0] for each in factor_twins.from_prior(1, 2, rng)]
    estimate = FactorEstimate(*parts, *[None] * 6)
    y = np.where(
        rng.random((40, 4)) < 0.2 * (np.arange(40) >= 32)[:, None], np.nan, rng.normal(size=(40, 4))
    )
    weights = (np.arange(64) < 40).astype(np.float32)
    found: Expected = expected(estimate, 4, new_sweep(y.astype(np.float32)).tiles, weights)
    densities, sums = np.zeros((2, 40)), np.zeros((2, 40, 6, 7))
    for k, i in itertools.product(range(2), range(40)):
        seen = ~np.isnan(y[i])
        prior = np.diag([0, 0, *estimate.variances[k]])  # of the factors, and then the noise
        prior[:2, :2] = estimate.spreads[k]
        link = np.hstack([estimate.loadings, np.eye(4)])[seen]
        covariance, residual = link @ prior @ link.T, (y[i] - estimate.means()[k])[seen]
        gain = prior @ link.T @ np.linalg.inv(covariance)
        mean = gain @ residual
        densities[k, i] = stats.multivariate_normal(cov=covariance).pdf(residual)
        sums[k, i] = np.column_stack([mean, prior - gain @ link @ prior + np.outer(mean, mean)])
    densities *= estimate.weights[:, None]
    sums = np.einsum("ki,kiab->kab", densities / densities.sum(axis=0), sums)
    np.testing.assert_allclose(found.density[:40], np.log(densities.sum(axis=0)), atol=1e-4)
    np.testing.assert_allclose(found.factors, sums[:, [0, 1, 0, 1, 1], [0, 0, 1, 1, 2]], atol=5e-3)
    noise = [sums[:, 2:, 0], sums[:, 2:, 3:].diagonal(0, 1, 2), sums[:, 2:, 1], sums[:, 2:, 2]]
    np.testing.assert_allclose(found.noise[..., 1:], np.stack(noise, axis=2), atol=5e-3)


@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize("absent", [2, 3])
def test_the_expected_noise_is_the_gradient_of_the_likelihood_with_an_interval(absent, gaps):
    """Fisher's identity. With one interval the filter is exact, and so must the sums be."""
    rng = np.random.default_rng(1)
    drawn, y = factor_twins.from_prior(1, 2, rng), rng.normal(size=(64, 4))
    y[(rng.random(y.shape) < gaps) | (np.arange(4) == absent)] = np.nan
    columns, estimate = (
        factor_twins.table_of(y),
        FactorEstimate(*(each[0] for each in drawn), *[None] * 6),
    )
    tiles = new_sweep(encode(factor_twins.ENCODINGS, columns)).tiles
    noise = expected(estimate, 2, tiles, np.ones(64, np.float32))
    sizes, noise, variances = noise.probabilities.sum(axis=1), noise.noise, estimate.variances
    cross = noise[..., 3:] + noise[..., 1:2] * estimate.centres[:, None]
    gradients = {
        "shifts": noise[..., 1] / variances,
        "variances": (noise[..., 2] / variances - sizes[:, None]) / (2 * variances),
        "loadings": np.sum(cross / variances[..., None], axis=0),
    }
    for name, gradient in gradients.items():
        steps = 1e-4 * np.eye(gradient.size).reshape(-1, *gradient.shape)
        moved = factor_twins.Parameters(*(each.repeat(2 * len(steps), 0) for each in drawn))
        getattr(moved, name)[:] += np.concatenate([steps, -steps])
        densities = drawn.weights[0] @ factor_twins.densities(moved, columns, 30)
        up, down = np.log(densities).sum(axis=1).reshape(2, -1)
        np.testing.assert_allclose(gradient.ravel(), (up - down) / 2e-4, atol=0.02, err_msg=name)


def test_what_the_evidence_charges_for_a_features_coefficients():
    """Given the factors, the likelihood at the mode less the charge is the exact marginal."""
    rng = np.random.default_rng(0)
    labels, terms = np.arange(30) % 3, np.column_stack([np.ones(30), rng.normal(size=(30, 2))])
    members, variances = labels[:, None] == np.arange(3), np.array([0.5, 1, 2])
    y = rng.normal(size=30) + labels + terms[:, 1]
    products = np.array([terms[rows].T @ terms[rows] for rows in members.T])
    pull = (members.T @ (terms * y[:, None]) / variances[:, None])[:, None]
    found = search_twins.regression(products, 1 / variances[:, None], pull, np.ones(1))
    shared = terms * [priors.INTERCEPT, priors.LOADING, priors.LOADING] @ terms.T
    for included in (0, 1):
        covariance = (
            np.diag(variances[labels]) + shared + included * priors.SHIFT * (members @ members.T)
        )
        mode = terms @ found.coefficients[included, 0] + included * found.shifts[labels, 0]
        score = (
            stats.norm.logpdf(y, mode, np.sqrt(variances[labels])).sum() - found.cost[included, 0]
        )
        assert score == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(y))


def test_the_maximisation_step_against_its_twin(searched):
    table, estimates = searched[2].table, [each.estimate for each in searched[2].rungs.values()]
    for old in [searched[2].steps.strata(3).estimate, *estimates]:
        sums = expected(old, table.n_points, table.tiles(old.scale, table.in_order), table.weights)
        new, complexity = maximise(old, table.flags, table.floors(old.factors), sums)
        twin, charged = search_twins.maximise(old, table, sums)
        assert complexity == pytest.approx(charged, abs=1e-3)
        for name, found, wanted in zip(new._fields, new, twin, strict=True):
            np.testing.assert_allclose(found, wanted, atol=1e-6, err_msg=name)


def test_the_margins_settle_where_an_optimiser_finds_their_objective_highest(searched):
    table, estimate = searched[2].table.histograms, searched[2].best().estimate
    for _ in range(60):
        estimate = rescaled(estimate._replace(unsettled=table.n_knots > 1), table)
    for j in np.flatnonzero(table.n_knots > 1):

        def loss(scale, j=j):
            return -search_twins.margin_objective(table, j, scale, estimate)

        assert loss(estimate.scale[j]) < optimize.minimize(loss, estimate.scale[j]).fun + 0.01
    bent = table.n_knots > 1
    np.testing.assert_allclose((estimate.weights @ estimate.means())[bent], 0, atol=1e-9)


def test_a_settled_fit_keeps_its_margins_and_its_rows_order_and_is_no_less_likely(searched):
    table, before = searched[2].table, searched[2].best()
    after = settled(table, before, keep_going)
    tiles = table.tiles(after.estimate.scale, table.in_order)
    afresh = expected(after.estimate, table.n_points, tiles, table.weights, errors=True)
    np.testing.assert_allclose(after.errors(), afresh.errors[:, :300], atol=0.01)
    np.testing.assert_array_equal(after.estimate.scale, before.estimate.scale)
    np.testing.assert_allclose(after.probabilities, afresh.probabilities[:, :300], atol=1e-3)
    assert after.likelihood > before.likelihood - 1


def test_each_histogram_counts_the_cells_between_its_edges(searched):
    table, scale = searched[2].table, searched[2].best().estimate.scale
    cells, p = table.tiles(scale, table.in_order).transpose(1, 0, 2), table.n_points
    for j, (size, count, terms, counts, *_) in enumerate(zip(*table.histograms, strict=True)):
        edges = np.append(scale[j, 0], np.exp(scale[j, 1:size])) @ terms[:size, :count]
        latent = cells[j].ravel()[:300] if j < p else cells[table.d + j - p].ravel()[:300] + 1e-4
        wanted = np.bincount(np.searchsorted(edges, latent[~np.isnan(latent)]), minlength=64)
        assert counts.tolist() == wanted.tolist()


def test_the_search_lays_rows_out_as_the_chains_do(searched):
    columns, found, ladder = searched
    order = np.append(np.random.default_rng(0).permutation(300), range(300, 320))
    tiles, d = ladder.table.tiles(found.estimate.scale, order), ladder.table.d
    cells = tiles.transpose(0, 2, 1).reshape(320, -1)[:300]
    wanted = encode([each for each in found.encodings if each.margins], columns)[order[:300]]
    points = ladder.table.n_points
    np.testing.assert_allclose(cells[:, :points], wanted[:, :points], atol=1e-4)
    seen = ~np.isnan(wanted[:, d:])
    np.testing.assert_allclose(cells[:, d:][seen], wanted[:, d:][seen], atol=1e-4)
    assert np.isnan(cells[:, d:][~seen]).all()


@pytest.mark.parametrize("shape", [(300, 40), (40, 300), (5, 3), (2, 50)])
def test_the_leading_axes_are_those_of_a_singular_value_decomposition(shape):
    rng = np.random.default_rng(0)
    cells = rng.normal(size=(shape[0], 2)) * [4, 2] @ rng.normal(size=(2, shape[1]))
    cells = (cells + 0.5 * rng.normal(size=shape)).astype(np.float32)
    axes = np.linalg.svd(cells, full_matrices=False)[0][:, :2]
    np.testing.assert_allclose(np.abs(leading(cells, 2) @ axes), np.eye(2), atol=1e-3)
