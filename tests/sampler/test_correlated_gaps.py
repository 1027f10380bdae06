"""Gaps under `tied` and `full`, where float32 is enough and where it is not."""

import numpy as np
import pytest
from scipy import special, stats

from sampler._chain.chain import Chain
from sampler._chain.membership import evaluate
from sampler.contract import as_columns
from tests.sampler import twins

pytestmark = pytest.mark.parametrize("form", ["tied", "full"])
# A table's scale, the noise between columns that are otherwise equal, and the prior's scale.
TABLES = {
    "plain": (1.0, 1.0, 0.7),
    "collinear": (1.0, 0.002, 1e-6),
    "huge": (1e5, 1.0, 1e10),
    "tiny": (1e-5, 1.0, 1e-10),
}


def table_and_model(kind, form, n_rows, components):
    (scale, noise, spread), rng = TABLES[kind], np.random.default_rng(0)
    x = scale * (np.tile(rng.normal(size=(n_rows, 5)), 2) + noise * rng.normal(size=(n_rows, 10)))
    prior = twins.PRIOR.model_copy(update={"scale": spread, "mean": 0.0})
    return x, twins.exact_model(form, components, prior=prior)


def holed(x, share):
    return np.where(np.random.default_rng(1).random(x.shape) < share, np.nan, x)


@pytest.mark.parametrize("kind", TABLES)
def test_scores_keep_their_precision(form, kind):
    x, model = table_and_model(kind, form, 90, 3)
    x = holed(x, 0.4)
    x[3] = np.nan
    chain = twins.chain_of(x, model)
    chain.step(100, 1000)
    workload = chain.workload
    rounded = workload.mixture.rows + [each.centre for each in workload.plan.encodings]
    scores = twins.log_scores(chain, as_columns(rounded))
    found = evaluate(workload.mixture, chain.state.parameters, workload.sweep.tiles, chain._work)
    np.testing.assert_allclose(found[0][:, :90], special.softmax(scores, axis=0), atol=1e-3)
    np.testing.assert_allclose(found[1][:90], special.logsumexp(scores, axis=0), atol=2e-3)


@pytest.mark.parametrize(("kind", "components"), [("plain", 2), ("plain", 19), ("collinear", 19)])
def test_sampled_cells_follow_their_conditional_distribution(form, kind, components):
    x, model = table_and_model(kind, form, 12, components)
    gaps = np.isin(np.arange(10), [0, 4, 9])
    x[2, gaps] = x[5, 1] = np.nan
    chain = twins.chain_of(x, model, warmup=0, iterations=2000)
    centres, whitened = [each.centre for each in chain.workload.plan.encodings], []
    for iteration in range(1, 1001):
        before = list(twins.components_of(chain))
        chain.step(iteration, 2000)
        _, _, mean, covariance = before[chain.state.allocations[2]]
        precision = np.linalg.inv(covariance)
        pull = (precision @ (chain.state.filled[2] + centres - mean))[gaps]
        whitened.append(np.linalg.solve(np.linalg.cholesky(precision[np.ix_(gaps, gaps)]), pull))
    assert stats.kstest(np.ravel(whitened), "norm").pvalue > 1e-4
    np.testing.assert_allclose(
        np.cov(np.transpose(whitened)), np.eye(3), atol=5 * (2 / 1000) ** 0.5
    )


@pytest.mark.parametrize("method", ["ssg", "rsg", "auto"])
def test_the_statistics_keep_in_step_with_sampled_cells(form, method):
    x, model = table_and_model("plain", form, 45, 3)
    chain = twins.chain_of(holed(x, 0.3), model, method=method, subset_size=10)
    chain.step(20, 1000)
    filled, labels = chain.state.filled.astype(float), chain.state.allocations[:45]
    for k, statistics in enumerate(chain.state.statistics):
        sums, own = statistics[8:].reshape(11, 16)[:, :10], filled[labels == k]
        np.testing.assert_allclose(sums[0], own.sum(axis=0), atol=1e-8)
        np.testing.assert_allclose((sums[1:] + sums[1:].T) / 2, own.T @ own, atol=1e-7)


def test_a_state_of_version_1_carries_on(form):
    x, model = table_and_model("plain", form, 45, 3)
    chain = twins.chain_of(holed(x, 0.3), model)
    chain.step(20, 1000)
    saved = chain.save()
    products = saved["statistics"][:, 24:].reshape(3, 10, 16)[..., :10]
    products[:] = np.tril(products + products.transpose(0, 2, 1)) / 2 + np.triu(np.ones(10), 1)
    saved["parameters"] = np.delete(saved["parameters"], np.s_[-18:-8], axis=1)
    older = Chain(chain.workload, 0, saved | {"version": np.array(1)})
    np.testing.assert_allclose(older.step(23, 1000).scalars, chain.step(23, 1000).scalars, 1e-5)
