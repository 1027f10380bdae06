"""On seven rows every partition can be listed, so the posterior is known exactly."""

from functools import cache

import numpy as np
import pytest

from sampler import Column, DigSpec, SamplerSpec, fit
from sampler._chain import loop
from sampler._chain.doubts import Order
from sampler._chain.scans.selection import new_selection
from sampler._chain.scans.systematic import new_sweep
from sampler._model.state import new_homes
from tests.sampler import twins

GAP = np.nan
_COMPLETE = [
    Column("a", "continuous", np.array([-1.6, -1.1, -0.2, 0.1, 0.9, 1.8, 2.1])),
    Column("b", "continuous", np.array([-1.0, -1.5, 0.6, -0.3, 1.4, 0.2, 2.0])),
]
_GAPPY = [  # the gaps are nested, which keeps the twin in closed form; row 4 has no value at all
    Column("a", "continuous", np.array([-1.6, GAP, -0.2, GAP, 0.9, GAP, 2.1])),
    Column("b", "continuous", np.array([-1.0, -1.5, 0.6, GAP, 1.4, 0.2, 2.0])),
    Column("c", "continuous", np.array([-0.7, GAP, 0.3, GAP, 1.1, 1.6, 1.2])),
]
_BINARY = [
    Column("d", "binary", np.array([0, 0, 1, -1, 1, 1, 1]), ("no", "yes")),
    Column("e", "binary", np.array([0, 0, 0, -1, 0, 1, 1]), ("no", "yes")),
]
_CATEGORICAL = [
    Column("f", "categorical", np.array([0, 0, 1, -1, 2, 2, 2]), ("x", "y", "z")),
    Column("g", "categorical", np.array([3, 3, 3, -1, 1, 0, 0]), ("w", "x", "y", "z")),
]
_COUNT = [Column("h", "count", np.array([0, 1, 2, GAP, 3, 7, 9]))]
CASES = {
    **{form: (_COMPLETE, form) for form in twins.FORMS},
    **{f"{form} with gaps": (_GAPPY, form) for form in twins.FORMS},
    "binary": (_BINARY, "diagonal"),
    "categorical": (_CATEGORICAL, "diagonal"),
    "count": (_COUNT, "diagonal"),
    "mixed": (_COUNT + _CATEGORICAL[:1] + _GAPPY + _BINARY[:1], "full"),
}
PRECISION = 0.01  # the standard error that each entry of the PSM must be estimated to


@cache
def exact_psm(case):
    columns, form = CASES[case]
    partitions, probabilities = twins.exact_posterior(columns, twins.exact_model(form))
    return np.tensordot(probabilities, twins.together(partitions), 1)


def check_sampler(case, **settings):
    columns, form = CASES[case]
    spec = SamplerSpec(seed=1, iterations=41_000, warmup=1000, thin=10, subset_size=3, **settings)
    run = fit(columns, twins.exact_model(form), spec)
    drawn = twins.together(run._summary.arrays["allocation_draws"].T)
    np.testing.assert_allclose(run.psm(), drawn.mean(axis=0), atol=1e-6)
    twins.assert_within_monte_carlo_error(drawn, exact_psm(case), PRECISION)
    return run


@pytest.mark.parametrize("method", ["ssg", "rsg", "dig", "auto"])
@pytest.mark.parametrize("case", CASES)
def test_every_sampler_under_every_family(case, method):
    run = check_sampler(case, method=method)
    moves = min(
        min(chain.splits_accepted, chain.merges_accepted) for chain in run.diagnostics.chains
    )
    assert moves > 100 if method == "auto" else moves == 0


@pytest.mark.parametrize(
    "settings",
    [
        {"discomfort": "entropy"},
        {"discomfort": "partial_entropy", "discomfort_shape": 2},
        {"discomfort": "pareto", "discomfort_scale": 0.4},
        {"discomfort": "weibull", "discomfort_shape": 0.5},
        {"discomfort": "hyperbolic", "discomfort_shape": 0.5},
        {"weights": "tanh", "tanh_width": 5},
        {"weights": "polynomial"},
        {"lambda_lag": 3, "ess_factor": 1.5, "refresh": [10, 15, 20], "switch_point": 300},
    ],
    ids=lambda settings: " ".join(map(str, settings.values())),
)
def test_the_options_of_dig(settings):
    run = check_sampler("diagonal", method="dig", dig=DigSpec(**settings))
    slow = "discomfort" in settings or settings.get("weights") == "polynomial"
    assert ("slow_adaptation" in {warning.code for warning in run.warnings}) == slow


def check_scan(case, adapt):
    """Run `auto` with the scan that `adapt` makes of its own."""
    columns, form = CASES[case]
    chain = twins.chain_of(columns, twins.exact_model(form), method="auto", warmup=0)
    mixture, kept = chain.workload.mixture, np.arange(1000, 300_000, 11)
    trace, scan = loop.new_trace(mixture, 3, snapshots=kept), adapt(chain)
    loop.iterate(mixture, chain.state, scan, 1, int(kept[-1]), trace, chain._work)
    drawn = twins.together(trace.snapshot_allocations)
    twins.assert_within_monte_carlo_error(drawn, exact_psm(case), PRECISION)


@pytest.mark.parametrize("case", ["diagonal", "mixed"])
def test_a_frozen_scan_with_no_moves(case):
    def frozen(chain):
        chain.freeze(Order(np.array([3, 2, 0, 1, 0, 2, 3], np.uint8)))
        assert chain.scan.sweep.updated_share() == pytest.approx(3.25 / 7)
        return chain.scan._replace(move_interval=0)

    check_scan(case, frozen)


@pytest.mark.parametrize(
    ("case", "moves", "weights"),
    [
        ("diagonal", 0, [1 / 3] * 3),
        ("diagonal", 0, [1.5, 0, 0]),
        ("tied with gaps", 0, [1 / 3] * 3),
        ("mixed", 3, [1 / 3] * 3),
    ],
)
def test_any_homes_and_rates_give_the_posterior(case, moves, weights):
    """Seven rows' weights cannot drift from even ones. From the others they do, now and then."""

    def homing(chain):
        homes, swept = new_homes(7), []
        homes[:, :7] = [0, 0, 0, 1, 1, 2, 0], [20, 40, 255, 30, 127, 25, 60]
        chain.freeze(Order(np.zeros(7, np.uint8), homes=homes, weights=np.array(weights, float)))
        for iteration in range(10, 1000, 10):
            chain.step(iteration, 1000)
            swept.append(chain.updated_share() == 1)
        assert (0.2 < np.mean(swept) < 0.85) == (weights[0] > 1)
        return chain.scan._replace(move_interval=moves)

    check_scan(case, homing)


@pytest.mark.parametrize("case", ["diagonal", "mixed"])
def test_a_random_scan_that_draws_each_row_several_times(case):
    def repeating(chain):
        many = new_selection(7, 40)
        return chain.scan._replace(kind=loop.UNIFORM, selection=many, move_interval=0)

    check_scan(case, repeating)


@pytest.mark.parametrize("case", [*twins.FORMS, "binary", "categorical", "count"])
def test_split_merge_moves_with_no_gibbs_scan(case):
    def moves_alone(chain):
        nothing = new_sweep(chain.workload.mixture.rows[:0])
        return chain.scan._replace(sweep=nothing, move_interval=1)

    check_scan(case, moves_alone)


def test_the_check_tells_one_model_from_another():
    run = check_sampler("diagonal", method="ssg")
    drawn = twins.together(run._summary.arrays["allocation_draws"].T)
    with pytest.raises(AssertionError):
        twins.assert_within_monte_carlo_error(drawn, exact_psm("spherical"), PRECISION)
