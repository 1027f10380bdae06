import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal

from benchmarks import synthetic
from sampler import ModelSpec, SamplerSpec, fit
from sampler._summary import convergence


def autoregressive(correlation, shape, seed=0):
    return signal.lfilter([1], [1, -correlation], np.random.default_rng(seed).normal(size=shape))


TRACES = {
    "independent": autoregressive(0, (4, 500)),
    "sticky": autoregressive(0.97, (4, 301)),
    "long and sticky": autoregressive(0.99, (4, 4000)),
    "long and apart": autoregressive(0.5, (4, 1500)) + np.arange(4)[:, None],
    "antithetic": autoregressive(-0.6, (2, 400)),
    "short": autoregressive(0.9, (3, 11)),
    "apart": autoregressive(0.5, (4, 200)) + np.arange(4)[:, None],
    "unequal spreads": autoregressive(0.5, (4, 200)) * np.arange(1, 5)[:, None],
    "tied": autoregressive(0.8, (4, 300)).round(),
    "heavy tails": np.exp(3 * autoregressive(0.5, (4, 300))),
}


@pytest.mark.parametrize("name", TRACES)
def test_the_figures_agree_with_arviz(name):
    draws, axes = TRACES[name], {"chain_axis": 0, "draw_axis": 1}
    ours = convergence.mixing(draws[None]) | convergence.precision(draws[None])
    theirs = {
        "rhat": array_stats.rhat(draws, method="rank", **axes),
        "ess_bulk": array_stats.ess(draws, method="bulk", **axes),
        "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes),
        "mcse": array_stats.mcse(draws, method="mean", **axes),
    }
    for key, expected in theirs.items():
        assert ours[key][0] == pytest.approx(float(expected), rel=1e-6), key


def test_the_figures_do_not_depend_on_how_the_draws_lie_in_memory():
    by_draw = autoregressive(0.5, (4, 300, 3))
    turned = by_draw.transpose(2, 0, 1)
    for key, figures in convergence.mixing(turned).items():
        assert figures == pytest.approx(convergence.mixing(turned.copy())[key])


def test_geweke_is_a_z_score_that_sees_a_drift():
    steady = autoregressive(0.5, (400, 1, 2000))
    assert convergence.precision(steady)["geweke"].std() == pytest.approx(1, abs=0.2)
    assert convergence.precision(steady[:1] + np.linspace(0, 2, 2000))["geweke"][0] < -4


def test_a_run_goes_on_until_it_converges():
    rows, _ = synthetic.three_overlapping(400, 2, np.random.default_rng(0))
    run = fit(rows, ModelSpec(components=3, covariance="diagonal"), SamplerSpec(seed=1, thin=1))
    diagnostics = run.diagnostics
    assert diagnostics.converged
    assert run.warnings == []
    assert diagnostics.warmup + 500 < diagnostics.iterations < run.sampler.max_iterations
    assert {"cll", "weight[3]", "mean[3,x2]"} <= diagnostics.quantities.keys()
    for quantity in diagnostics.quantities.values():
        assert quantity.constant or (quantity.rhat < 1.01 and quantity.ess_bulk > 400)


def test_a_constant_trace_is_called_constant_and_does_not_hold_up_the_run():
    rows, _ = synthetic.blobs(300, 3, 2, 20, np.random.default_rng(0))
    run = fit(rows, ModelSpec(components=2, covariance="diagonal"), SamplerSpec(seed=1))
    assert run.diagnostics.converged
    for name in ("n_occupied", "log_posterior"):
        quantity = run.diagnostics.quantities[name]
        assert (quantity.constant, quantity.rhat, quantity.ess_bulk) == (True, None, None)


def test_chains_stuck_in_different_modes_give_a_warning_in_words():
    rows, _ = synthetic.twelve_unequal(np.random.default_rng(0))
    spec = SamplerSpec(method="ssg", init="random", seed=1, max_iterations=200)
    run = fit(rows, ModelSpec(components=5, covariance="diagonal"), spec)
    [warning] = run.warnings
    assert (run.diagnostics.converged, run.diagnostics.iterations) == (False, 200)
    assert warning.code == "not_converged"
    assert "different groupings" in warning.message
    assert '"auto"' in warning.message
