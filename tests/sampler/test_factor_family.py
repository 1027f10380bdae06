"""The factor family's kernels against their twins, and its samplers against the posterior."""

import itertools
from functools import cache

import numba
import numpy as np
import pytest
from scipy import special, stats

from sampler import ModelSpec, SamplerSpec
from sampler._chain import loop
from sampler._chain.chain import Chain
from sampler._chain.doubts import Order
from sampler._chain.membership import evaluate
from sampler._chain.scans.systematic import new_sweep
from sampler._model.features import encode
from sampler._model.mixture import publish
from sampler._simd import elementary, lanes, normal, variates
from sampler._simd.jit import WHOLE_PROGRAM
from sampler.contract import as_columns
from sampler.engine import advance, make_plan, prepare
from tests.sampler import factor_twins as twin
from tests.sampler.twins import assert_within_monte_carlo_error, together

GAP = np.nan


@numba.njit(**WHOLE_PROGRAM)
def _cut_normals(low, high, uniform, cuts, output):
    for at in range(0, len(low), lanes.LANES):
        a, b, u = lanes.load(low, at), lanes.load(high, at), lanes.load(uniform, at)
        normal.place(cuts, 0, a, b, lanes.zeros(), lanes.zeros() + 1.0)
        normal.cut(cuts, len(cuts) // (normal.CUT * lanes.LANES))
        mass = elementary.log(lanes.get(cuts, normal.MASS)) + normal.log_scale(cuts, 0)
        mean, narrowing = normal.moments(cuts, 0)
        normal.draw_between(cuts, 1, uniform[at:])
        found = mass, mean, narrowing, lanes.load(uniform, at), normal.draw(u), elementary.log(u)
        for which in range(len(found)):
            lanes.store(output[which], at, found[which])


def test_the_normal_distribution_on_an_interval():
    rng = np.random.default_rng(0)
    low = rng.normal(0, 4, 1600).astype(np.float32)
    high = np.where(np.arange(1600) < 320, 1e4, low + np.exp(rng.uniform(-4, 4, 1600)))
    uniform, output = rng.random(1600, np.float32), np.zeros((6, 1600), np.float32)
    cuts = np.zeros(normal.CUT * lanes.LANES, np.float32)
    _cut_normals(low, high := high.astype(np.float32), uniform.copy(), cuts, output)
    low, high = low.astype(float), high.astype(float)
    cut, mirrored = stats.truncnorm(low, high), low + high < 0
    expected = [
        stats.norm.logpdf(low) - cut.logpdf(low),
        cut.mean(),
        1 - cut.var(),
        cut.ppf(np.where(mirrored, uniform, 1 - uniform)),
        special.ndtri(uniform),
        np.log(uniform),
    ]
    np.testing.assert_allclose(output, expected, atol=2e-4)


@pytest.mark.parametrize(("intervals", "tolerance"), [(0, 1e-4), (1, 1e-3), (2, 0.05)])
def test_the_filter_is_exact_up_to_one_interval_and_close_after(intervals, tolerance):
    rng = np.random.default_rng(1)
    y, drawn = rng.normal(size=(70, 4)), twin.from_prior(1, 2, rng)
    y[rng.random(y.shape) < 0.2 * (np.arange(70) >= 32)[:, None]] = GAP
    y[:, 2 + intervals :] = GAP
    columns, plan = twin.table_of(y), twin.plan_of(70, drawn, iterations=10)
    chain = Chain(workload := prepare(columns, plan), 0)
    publish(chain.state.parameters, workload.arrangement.values(drawn.named())[0])
    shares, density = evaluate(
        workload.mixture, chain.state.parameters, workload.sweep.tiles, chain._work
    )
    expected = twin.densities(drawn, columns, 50)[0] * drawn.weights.T
    np.testing.assert_allclose(density[:70], np.log(expected.sum(axis=0)), atol=tolerance)
    np.testing.assert_allclose(shares[:, :70], expected / expected.sum(axis=0), atol=tolerance)


ROWS = twin.table_of(
    np.array(
        [
            [-0.9, -1.4, -1, -1.0],
            [-0.4, -1.0, -1, GAP],
            [GAP, 0.2, 1, -1.0],
            [0.5, GAP, -1, 2.0],
            [1.1, 1.5, 1, 0.5],
        ]
    )
)


@cache
def exact_psm(rows):
    """Every allocation's probability, with the parameters averaged over their prior."""
    drawn = twin.from_prior(60_000, 1, np.random.default_rng(0))
    columns = [column._replace(values=column.values[list(rows)]) for column in ROWS]
    terms = twin.densities(drawn, columns, 15) * drawn.weights[..., None]
    every = np.array(list(itertools.product(range(2), repeat=5)))
    masses = np.array([terms[:, labels, np.arange(5)].prod(axis=1).mean() for labels in every])
    return np.tensordot(masses / masses.sum(), together(every), 1)


@pytest.mark.parametrize("method", ["ssg", "rsg", "dig", "auto"])
def test_every_sampler_against_the_posterior(method):
    start = twin.from_prior(1, 1, np.random.default_rng(0))
    settings = {"iterations": 60_000, "warmup": 1000, "thin": 24, "subset_size": 3}
    workload = prepare(ROWS, twin.plan_of(5, start, method=method, **settings))
    chains = [advance(workload, chain, None, 60_000, lambda _: False)[1] for chain in range(2)]
    drawn = together(
        np.concatenate(
            [each["snapshot_allocations"] ^ each["snapshot_reference"] for each in chains]
        )
    )
    assert_within_monte_carlo_error(drawn, exact_psm((0, 1, 2, 3, 4)), 0.012)
    with pytest.raises(AssertionError):
        assert_within_monte_carlo_error(drawn, exact_psm((0, 1, 2, 3, 4))[::-1, ::-1], 0.012)


def shortlists_for(n_rows):
    """Tiers, and shortlists of the first component, the second, and both."""
    tiers, lists = np.arange(n_rows, dtype=np.uint8) % 2, np.arange(n_rows, dtype=np.uint32) % 3 + 1
    return Order(tiers, lists)


def simulate(drawn, at, n_rows, rng):
    labels = (rng.random(n_rows) > drawn.weights[at, 0]).astype(int)
    roots = np.linalg.cholesky(drawn.spreads[at])[labels]
    factors = drawn.centres[at, labels] + (roots @ rng.normal(size=(n_rows, 2, 1)))[..., 0]
    y = drawn.intercepts[at] + drawn.shifts[at, labels] + factors @ drawn.loadings[at].T
    return labels, factors, y + rng.normal(size=y.shape) * np.sqrt(drawn.variances[at, labels])


def standard_scores(named, labels, latents):
    """Parameters and latent values on scales where the model makes them standard normal."""
    part = {name.removeprefix("factor/"): values for name, values in named.items()}
    each, sds = np.arange(len(labels))[:, None], np.sqrt(twin.FEATURES[:, :3].T)
    loadings, spreads = part["loadings"].reshape(-1, 4, 2), part["spread"][..., [[0, 1], [1, 2]]]
    y, factors = latents[..., :4], latents[..., 4:6]
    noise = y - part["intercept"] - part["shift"][each, labels] - factors @ loadings.swapaxes(1, 2)
    noise /= np.sqrt(part["variance"][each, labels])
    centred = (factors - part["centre"][each, labels])[..., None]
    white = np.linalg.solve(np.linalg.cholesky(spreads)[each, labels], centred)[..., 0]
    floor = twin.noise_prior(0).cdf(twin.FEATURES[0, 5])
    shares = [
        np.exp(part["log_weight"][:, 0]),
        (twin.noise_prior(0).cdf(part["variance"][:, 1, 0]) - floor) / (1 - floor),
        *(twin.noise_prior(j).cdf(part["variance"][:, 1, j]) for j in (1, 3)),
        *(
            stats.invgamma.cdf(
                spreads[:, 0, a, a], (twin.SPREAD_ROWS - 1) / 2, scale=twin.SPREAD_ROWS / 2
            )
            for a in range(2)
        ),
    ]
    coefficients = [
        part["intercept"][:, 0] / sds[0],
        loadings[:, [0, 2, 3], 1] / sds[1, [0, 2, 3]],
        part["shift"][:, 1, 1:] / sds[2, 1:],
        part["centre"][:, 0] / np.sqrt(twin.OF_CENTRE),
        special.ndtri(shares).T,
    ]
    return np.hstack(coefficients), np.concatenate([noise, white], axis=2)


@pytest.mark.parametrize("shortlisted", [False, True])
def test_iterations_leave_the_joint_distribution_invariant(shortlisted):
    """A draw of everything from the model is still one after any number of exact updates."""
    rng, size, n_rows = np.random.default_rng(0), 2000, 12
    drawn, results = twin.from_prior(size, 2, rng), []
    plan = twin.plan_of(n_rows, drawn, method="ssg", iterations=10)
    workload = prepare(twin.table_of(np.full((n_rows, 4), GAP)), plan)
    chain, mixture = Chain(workload, 0), workload.mixture
    if shortlisted:
        chain.freeze(shortlists_for(n_rows))
    state, trace, width = chain.state, loop.new_trace(mixture, 2), mixture.rows.shape[1]
    for at, values in enumerate(workload.arrangement.values(drawn.named())):
        state.allocations[:n_rows], factors, y = simulate(drawn, at, n_rows, rng)
        shown = np.where(rng.random(y.shape) < 0.15, GAP, y)
        mixture.rows[:] = state.filled[:, :width] = encode(plan.encodings, twin.table_of(shown))
        state.filled[:, width:] = np.hstack([y, factors, -np.ones((n_rows, 1))])
        publish(state.parameters, values)
        scan = chain.scan if shortlisted else chain.scan._replace(sweep=new_sweep(mixture.rows))
        loop.iterate(mixture, state, scan, 0, 8, trace, chain._work)
        results.append(
            [
                each.copy()
                for each in (
                    state.parameters.values,
                    state.allocations[:n_rows],
                    state.filled[:, width:],
                )
            ]
        )
    values, labels, latents = map(np.array, zip(*results, strict=True))
    of_parameters, of_rows = standard_scores(workload.arrangement.named(values), labels, latents)
    for scores in (of_parameters[:, None], of_rows):
        assert_within_monte_carlo_error(scores.mean(axis=1), 0, 0.04)
        assert_within_monte_carlo_error((scores**2).mean(axis=1), 1, 0.05)
    assert_within_monte_carlo_error((of_rows[..., 4:] * of_rows[..., 2:4]).mean(axis=1), 0, 0.01)


@pytest.mark.parametrize("method", ["ssg", "dig", "auto"])
def test_the_statistics_stay_the_sums_over_rows_and_latent_values_stay_in_their_intervals(method):
    rng = np.random.default_rng(0)
    drawn = twin.from_prior(1, 2, rng)
    y = simulate(drawn, 0, 70, rng)[2]
    y[rng.random(y.shape) < 0.1] = GAP
    plan = twin.plan_of(70, drawn, method=method, iterations=400, subset_size=20)
    chain = Chain(workload := prepare(twin.table_of(y), plan), 0)
    if method == "auto":
        chain.freeze(shortlists_for(70))
    chain.step(50, 400)
    cells, latents = np.split(chain.state.filled.astype(float), [8], axis=1)
    for k, statistics in enumerate(chain.state.statistics):
        own = latents[chain.state.allocations[:70] == k]
        terms = np.column_stack([np.ones(len(own)), own[:, 4:6]])
        found = statistics[workload.mixture.blocks["statistic"][0] + 24 :].reshape(4, 8)[:, :7]
        np.testing.assert_allclose(found, [*terms.T @ own, np.sum(own**2, axis=0)], atol=1e-3)
    assert not np.any(latents[:, 2:4] < cells[:, 4:6] - 1e-5)
    assert not np.any(latents[:, 2:4] > cells[:, 6:8] + 1e-5)


@numba.njit(**WHOLE_PROGRAM)
def _relax(rng, shape, draws):
    for at in range(len(draws)):
        for _ in range(3):
            draws[at] = variates.relaxed_gamma(rng, shape, draws[at])


@pytest.mark.parametrize("shape", [0.5, 2.0, 40.0])
def test_over_relaxed_gamma_draws_keep_their_distribution(shape):
    rng = np.random.default_rng(0)
    before = rng.gamma(shape, size=200_000)
    _relax(rng, shape, after := before.copy())
    assert stats.kstest(after, stats.gamma(shape).cdf).pvalue > 0.001
    assert (np.corrcoef(before, after)[0, 1] < -0.2) == (shape >= 2)


def test_a_wide_table_with_no_factors_draws_afresh_from_the_posterior():
    rng, labels = np.random.default_rng(0), np.arange(400) % 2
    columns = as_columns(rng.normal(size=(400, 120)) + labels[:, None] * rng.choice([-1, 1], 120))
    sampler = SamplerSpec(method="ssg", seed=1, iterations=400, thin=1)
    plan = make_plan(columns, ModelSpec(clusters=2), sampler)
    assert plan.factors == 0 and plan.model.components == 2
    draws = advance(workload := prepare(columns, plan), 0, None, 400, lambda _: False)[1]
    intercepts, shifts, variances = (
        draws[f"snapshot_parameters/factor/{name}"] for name in ("intercept", "shift", "variance")
    )
    cells = workload.mixture.rows[draws["snapshot_reference"] == 0]
    errors = ((intercepts + shifts)[:, 0] - cells.mean(axis=0)) / np.sqrt(variances[:, 0] / 200)
    assert errors.std() == pytest.approx(1, abs=0.03)
    assert np.log(variances[:, 0]).std(axis=0).mean() == pytest.approx((2 / 400) ** 0.5, rel=0.05)
    cll = draws["scalars"][100:, 0]
    assert abs(np.corrcoef(cll[1:], cll[:-1])[0, 1]) < 0.25


@pytest.mark.parametrize("method", ["ssg", "rsg"])
@pytest.mark.parametrize("init", ["auto", "random"])
def test_with_no_factors_the_statistics_hold_each_rows_cells_and_density(method, init):
    rng, labels = np.random.default_rng(0), np.arange(300) % 2
    columns = as_columns(rng.normal(size=(300, 6)) + 6.0 * labels[:, None])
    sampler = SamplerSpec(method=method, init=init, seed=1, iterations=4000, subset_size=45)
    plan = make_plan(columns, ModelSpec(clusters=2, covariance="factor"), sampler)
    assert plan.factors == 0
    chain = Chain(workload := prepare(columns, plan), 0)
    chain.step(29, 4000)
    mixture, state = workload.mixture, chain.state
    latents, before = state.filled[:, 6:], state.filled[:, -1].copy()
    shares, density = evaluate(mixture, state.parameters, workload.sweep.tiles, chain._work)
    expected = np.log(shares) + density - state.parameters.values[:, :1]
    chain.step(30, 4000)
    visited = np.flatnonzero(latents[:, -1] != before)
    assert len(visited) >= (300 if method == "ssg" else 35)  # RSG may choose a row twice
    np.testing.assert_array_equal(latents[:, :6], mixture.rows)
    np.testing.assert_allclose(
        latents[visited, -1], expected[state.allocations[visited], visited], atol=1e-3
    )
    for k, statistics in enumerate(state.statistics):
        own = latents[state.allocations[:300] == k].astype(float)
        found = statistics[mixture.blocks["statistic"][0] + 24 :].reshape(2, 8)[:, :7]
        np.testing.assert_allclose(found, [own.sum(axis=0), np.sum(own**2, axis=0)], atol=1e-6)
