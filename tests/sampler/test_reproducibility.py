"""A seed fixes the results, however the run is cut up."""

import io

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from benchmarks import synthetic
from sampler import DigSpec, ModelSpec, SamplerSpec, fit
from sampler._chain import draws as _draws
from sampler._chain.scans import systematic
from sampler.contract import as_columns
from sampler.engine import Plan, Review, advance, make_plan, prepare, run, summarise
from tests.sampler import twins


def stored(arrays):
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    buffer.seek(0)
    return dict(np.load(buffer, allow_pickle=False))


def in_segments(columns, plan, ends):
    workload, chains = prepare(columns, Plan.model_validate_json(plan.model_dump_json())), []
    for chain in range(plan.sampler.chains):
        state, segments = None, []
        for end in ends:
            state, draws = map(stored, advance(workload, chain, state, end, lambda _: False))
            segments.append(draws)
        chains.append(segments)
    return workload, chains


def assert_same(one, other):
    assert one.result.model_dump(exclude={"model"}) == other.result.model_dump(exclude={"model"})
    assert one.diagnostics.quantities == other.diagnostics.quantities
    assert one.arrays.keys() == other.arrays.keys()
    for name, array in one.arrays.items():
        np.testing.assert_array_equal(array, other.arrays[name], err_msg=name)


@pytest.mark.parametrize("method", ["ssg", "rsg", "dig", "auto"])
@pytest.mark.parametrize("form", ["diagonal", "full", "factor"])
def test_segments_do_not_change_the_draws(method, form):
    rng = np.random.default_rng(0)
    columns = twins.mixed_table(70, 3, rng, gaps=0.1)
    dig = DigSpec(lambda_lag=2) if method == "dig" else None
    spec = SamplerSpec(
        method=method, seed=5, chains=2, iterations=300, warmup=100, thin=3, subset_size=5, dig=dig
    )
    plan = make_plan(columns, ModelSpec(components=4, covariance=form), spec)
    ends = sorted({1, 99, 100, 101, 300, *rng.integers(1, 300, 15).tolist()})
    workload, chains = in_segments(columns, plan, ends)
    whole = run(columns, [], plan)
    assert_same(whole, summarise(Review(workload, chains, 300), columns, []))
    first, second = whole.arrays["trace/cll"]
    assert not np.any(first == second)


@pytest.fixture(scope="module")
def large():
    """Large enough for `auto` to freeze its scan, and for the snapshots to be thinned."""
    columns = as_columns(synthetic.blobs(30_000, 6, 4, 2.0, np.random.default_rng(0))[0])
    spec = SamplerSpec(seed=1, chains=2, iterations=600, warmup=50, thin=1)
    return columns, make_plan(columns, ModelSpec(components=4, covariance="diagonal"), spec)


def test_a_frozen_scan_resumes_and_an_extended_run_is_the_longer_run(large):
    columns, plan = large
    whole = run(columns, [], plan)
    assert all(0 < chain.updated_share < 0.5 for chain in whole.diagnostics.chains)
    assert whole.arrays["allocation_draws"].shape[1] < 2 * 550
    _, chains = in_segments(columns, plan.extended(120), [40, 50, 77, 120, 600])
    assert_same(whole, summarise(Review(prepare(columns, plan), chains, 600), columns, []))


@pytest.mark.parametrize("model", [ModelSpec(), ModelSpec(components=4, covariance="diagonal")])
def test_a_long_table_settles_early_in_its_warm_up_and_resumes_on_either_side_of_that(large, model):
    columns = large[0]
    plan = make_plan(columns, model, SamplerSpec(seed=1, chains=1, iterations=100))
    workload, chains = in_segments(columns, plan, [3, plan.settling, plan.settling + 2, 17, 100])
    assert plan.settling + 2 < plan.sampler.warmup
    assert _draws.Totals(*chains[0][1]["totals"]).updated_share < 0.5
    assert_same(run(columns, [], plan), summarise(Review(workload, chains, 100), columns, []))


def test_shortlists_resume_and_give_the_answer_of_whole_sweeps():
    rng = np.random.default_rng(0)
    rows = synthetic.blobs(1500, 8, 9, 2.2, rng)[0] + rng.normal(size=(1500, 1))
    columns = as_columns(rows)
    plan = make_plan(columns, ModelSpec(), SamplerSpec(seed=1, chains=1, iterations=1500))
    workload, chains = in_segments(columns, plan, [70, 100, 103, 1500])
    lists = advance(workload, 0, None, 100, lambda _: False)[0]["shortlists"]
    assert 1 < np.bitwise_count(lists).mean() < workload.components / 2
    listed = run(columns, [], plan)
    assert_same(listed, summarise(Review(workload, chains, 1500), columns, []))
    swept = run(
        columns, [], plan.replace(sampler=plan.sampler.model_copy(update={"method": "ssg"}))
    )
    for name, ours in listed.diagnostics.quantities.items():
        if (theirs := swept.diagnostics.quantities.get(name)) and not ours.constant:
            assert abs(ours.mean - theirs.mean) < 5 * np.hypot(ours.mcse, theirs.mcse), name


def test_rows_that_are_gathered_get_the_draws_of_rows_in_tiles(large, monkeypatch):
    tiled = run(large[0], [], large[1].extended(80))
    monkeypatch.setattr(systematic, "_MOST_TIERED_CELLS", 1000)
    monkeypatch.setattr(systematic, "_MOST_TIERED_SHARE", 0)
    assert_same(tiled, run(large[0], [], large[1].extended(80)))


def test_a_pause_ends_the_segment(large, monkeypatch):
    monkeypatch.setattr(_draws, "_STEP_SECONDS", 0)
    state, draws = advance(prepare(*large), 0, None, 600, lambda iteration: iteration >= 20)
    assert state["iteration"] == draws["iteration"][-1] == 20


@pytest.mark.parametrize("method", ["auto", "dig"])
def test_the_resolved_spec_repeats_a_run_that_chose_everything(method):
    columns = twins.mixed_table(80, 3, np.random.default_rng(0), gaps=0.05)
    first = fit(columns, sampler=SamplerSpec(method=method, max_iterations=4000))
    again = fit(columns, first.model, first.sampler)
    assert first.result.model.choice is not None
    assert again.model == first.model
    assert_same(first._summary, again._summary)


def test_missing_segments_and_later_formats_are_refused():
    columns = as_columns(np.arange(20.0))
    plan = make_plan(columns, twins.exact_model(), SamplerSpec(seed=1, chains=1, iterations=30))
    workload, [segments] = in_segments(columns, plan, [10, 20, 30])
    for broken, cause in [
        (segments[::2], "gap or an overlap"),
        (segments[:2], "end before iteration 30"),
        ([segments[0] | {"version": np.array(99)}], "later release"),
    ]:
        with pytest.raises(ValueError, match=cause):
            summarise(Review(workload, [broken], 30), columns, [])


def test_a_fit_does_not_depend_on_the_threads_of_the_linear_algebra():
    rng, traces = np.random.default_rng(0), []
    rows, _ = synthetic.blobs(2000, 60, 3, 0.7, rng)
    rows += rng.normal(size=(2000, 2)) @ rng.normal(size=(2, 60))
    for threads in (1, 2):
        with threadpool_limits(threads):
            traces.append(fit(rows, sampler=SamplerSpec(seed=1, chains=1, iterations=20)).traces)
    assert np.array_equal(traces[0]["cll"], traces[1]["cll"])
