"""The choice of model: its score against slow twins, and its answers on synthetic tables."""

import itertools

import numpy as np
import pytest
from scipy import special
from sklearn.metrics import adjusted_rand_score

from benchmarks import synthetic
from benchmarks.cohorts import cohort
from sampler import Column, ModelSpec, SamplerSpec, SpecError, fit
from sampler._planning.factors.columns import _zigzags
from sampler._planning.factors.estimate import FactorEstimate
from sampler._planning.factors.fitting import as_it_is, settled
from sampler._planning.factors.joining import only_patches
from sampler._planning.pilot import Pilot
from sampler._planning.planner import _Screen
from sampler._planning.sample import originals, subset
from sampler.contract import as_columns, keep_going
from sampler.engine import make_plan
from tests.sampler import twins

QUICK = SamplerSpec(seed=1, chains=2, iterations=150)


@pytest.mark.parametrize("form", twins.FORMS)
def test_the_evidence_that_ranks_covariances_against_a_sum_over_all_partitions(form):
    rows = np.random.default_rng(0).normal(size=(8, 2)) * 0.5 + 9 * (np.arange(8) % 2)[:, None] - 4
    columns, model = as_columns(rows), twins.exact_model(form, 2)
    joint = twins.log_joint_function(columns, model)
    exact = special.logsumexp([joint(np.array(z)) for z in itertools.product(range(2), repeat=8)])
    pilot = Pilot(make_plan(columns, model, QUICK).encodings, columns, 1, keep_going)
    scores = [pilot.search(model, turn).settle(np.arange(8) % 2).evidence for turn in range(5)]
    assert exact - 2.5 < min(scores) <= max(scores) < exact + 0.5  # a bound, from one mode


@pytest.mark.parametrize(
    ("dependence", "shapes"),
    [
        ("factor", "mixed"),
        ("t", "scores"),
        ("copula", "counts"),
        ("factor", "flags"),
        ("uniform", "measurements"),
    ],
)
def test_one_population_is_one_cluster(dependence, shapes):
    result = fit(cohort(dependence, shapes, 600, 1, 0.1, 7).columns, sampler=QUICK).result
    assert (result.n_clusters, result.structure.verdict) == (1, "none")
    assert "model.clusters" in result.structure.message
    assert {rank.inclusion for rank in result.column_ranking} == {0}


@pytest.mark.parametrize("model", [ModelSpec(clusters=3), ModelSpec(components=3)])
def test_strata_of_one_population_are_given_and_called_that(model):
    result = fit(cohort("factor", "mixed", 400, 1, 0, 7).columns, model, QUICK).result
    assert (result.n_clusters, result.structure.verdict) == (3, "none")
    assert "slices" in result.structure.message


def test_groups_are_found_among_dependent_columns_whatever_the_seed_and_order():
    table, order = (
        cohort("factor", "mixed", 800, 3, 0.1, 7),
        np.random.default_rng(0).permutation(800),
    )
    run = fit(table.columns, sampler=QUICK)
    again = fit(subset(table.columns, order), sampler=QUICK.model_copy(update={"seed": 2}))
    assert adjusted_rand_score(table.groups, run.allocations()) > 0.85
    assert again.result.model == run.result.model
    assert adjusted_rand_score(run.allocations()[order], again.allocations()) > 0.97
    assert run.result.model.factors > 0


@pytest.mark.parametrize(("distance", "verdict"), [(8, "distinct"), (2.8, "overlapping")])
@pytest.mark.parametrize("model", [ModelSpec(), ModelSpec(components=2, covariance="diagonal")])
def test_the_verdict_follows_the_valley(distance, verdict, model):
    labels = np.arange(1500) % 2
    rows, _ = synthetic.around(
        np.outer([0, distance / 2], np.ones(4)), labels, np.random.default_rng(0)
    )
    structure = fit(rows, model, QUICK).result.structure
    assert structure.verdict == verdict
    assert structure.overlapping_pairs == [(1, 2)] * (verdict == "overlapping")


def test_every_result_speaks_of_clusters_that_take_several_components():
    rng, labels = np.random.default_rng(0), np.arange(800) % 2
    rows = rng.normal(size=(800, 8)) * rng.choice([0.4, 1.3], (800, 1)) + 4 * labels[:, None]
    run = fit(rows, sampler=SamplerSpec(seed=1, chains=2, iterations=300))
    assert run.result.model.components > run.result.n_clusters == 2
    for estimate in ("map", "vi", "binder"):
        assert adjusted_rand_score(labels, run.allocations(estimate)) == 1
    np.testing.assert_allclose(run.psm(), twins.together(labels), atol=0.02)
    np.testing.assert_allclose(run.predict(rows)[0], run.membership(), atol=1e-5)
    np.testing.assert_allclose(run.traces["weights"].mean(axis=(0, 1)), [0.5, 0.5], atol=0.01)
    assert "weight[3]" not in run.diagnostics.quantities
    means = sorted(cluster.profile[0].mean.estimate for cluster in run.result.clusters)
    assert means == pytest.approx([0, 4], abs=0.2)


def test_a_few_telling_columns_are_found_among_many():
    rows, labels = synthetic.few_telling(300, 10, 260, np.random.default_rng(0))
    run = fit(rows, sampler=QUICK)
    inclusion = {rank.name: rank.inclusion for rank in run.result.column_ranking}
    assert adjusted_rand_score(labels, run.allocations()) > 0.9
    assert {name for name, chance in inclusion.items() if chance > 0.9} == {
        f"x{j + 1}" for j in range(10)
    }


def test_a_group_too_rare_for_the_pilot_rows():
    rows, labels = synthetic.with_rare_group(60_000, 30, np.random.default_rng(0))
    run = fit(rows, sampler=QUICK)
    assert np.array_equal(run.allocations() == 4, labels == 3)


def with_a_wide_rare_group(n_rows, rare):
    rng = np.random.default_rng(0)
    rows, labels = synthetic.with_rare_group(n_rows, rare, rng)
    factors = rng.normal(size=(n_rows, 2)) * np.where(labels == 3, 1.5, 0.5)[:, None]
    survey = _Screen(as_columns(rows + factors @ rng.normal(size=(2, 8))), keep_going).survey()
    found = survey.natural()
    assert found.estimate.size == survey.ladder.best().estimate.size + 1
    return survey, found


def test_the_search_ends_at_a_mode_when_it_has_added_a_rare_group():
    survey, found = with_a_wide_rare_group(10_000, 20)
    start = as_it_is(table := survey._table(found.rows), found.estimate)
    assert settled(table, start, keep_going).likelihood < start.likelihood + 1


def test_a_rare_group_keeps_its_share_although_all_its_rows_are_in_the_refit():
    _, found = with_a_wide_rare_group(40_000, 60)
    assert found.estimate.weights[-1] * 40_000 == pytest.approx(60, abs=3)


def test_a_few_rows_of_a_tail_are_no_cluster():
    def sizes(far):
        rng = np.random.default_rng(0)
        rows, _ = synthetic.around(np.outer(range(-2, 3), [8, 8]), np.arange(500) % 5, rng)
        rows = np.vstack([rows, rng.normal([-far, far], 0.03, (4, 2))])
        return [
            each.size
            for each in fit(
                rows, ModelSpec(components=10, covariance="spherical"), QUICK
            ).result.clusters
        ]

    assert min(sizes(2.3)) > 50
    assert min(sizes(12)) == 4


def test_columns_that_repeat_each_other_are_named_and_count_once():
    rng = np.random.default_rng(0)
    weight, score, code = (
        rng.normal(75, 12, 500).round(1),
        rng.normal(size=500),
        rng.integers(6, size=500),
    )
    columns = [
        Column("kg", "continuous", weight),
        Column("lb", "continuous", (weight * 2.2046).round()),
        Column("score", "continuous", score),
        Column(
            "band",
            "categorical",
            np.array([1, 2, 0])[np.digitize(score, [-0.5, 0.7])],
            ("high", "low", "mid"),
        ),
        Column("class", "binary", code % 2, ("p", "q")),
        Column("code", "categorical", code, tuple("abcdef")),
        Column("related", "continuous", score + rng.normal(0, 0.3, 500)),
    ]
    run = fit(columns, sampler=QUICK)
    [message] = [each.message for each in run.warnings if each.code == "redundant_columns"]
    assert "'lb' repeats 'kg'; 'band' repeats 'score'; 'class' repeats 'code'." in message
    assert run.result.n_clusters == 1
    named = fit(columns, twins.exact_model(), QUICK)
    assert "Counted twice" in named.warnings[0].message
    assert "mean[lb]" in named.parameter_names


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ({"clusters": 3, "components": 2}, "more clusters than components"),
        ({"clusters": 2, "components": 3, "covariance": "full"}, "each component is a cluster"),
        ({"covariance": "factor", "prior": "empirical_bayes"}, "Leave model.prior out"),
    ],
)
def test_numbers_and_settings_that_do_not_go_together(model, cause):
    with pytest.raises(SpecError, match=cause):
        fit(np.arange(9.0), ModelSpec(**model))


@pytest.mark.parametrize("model", [ModelSpec(), ModelSpec(components=2)])
def test_the_density_is_in_the_users_units(model):
    values = np.random.default_rng(0).lognormal(3 * (np.arange(400) % 2), 0.4) * 1000
    grid = np.geomspace(1, 1e7, 4000)
    density = np.exp(fit(values, model, QUICK).log_density(grid))
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=0.02)


def test_a_number_of_clusters_that_the_rows_do_not_bear_out_gets_a_warning():
    rows, _ = synthetic.blobs(200, 4, 2, 8.0, np.random.default_rng(0))
    run = fit(rows, ModelSpec(clusters=6, covariance="tied"), QUICK)
    assert run.result.n_clusters == 2
    assert "fewer_clusters" in {warning.code for warning in run.warnings}


def test_copies_of_rows_are_no_evidence_of_groups():
    columns = cohort("factor", "mixed", 120, 1, 0, 7).columns
    copied = subset(columns, np.repeat(np.arange(120), np.arange(120) % 9 + 1))
    run = fit(copied, sampler=QUICK)
    assert run.result.n_clusters == 1
    assert "copied_rows" in {warning.code for warning in run.warnings}


def test_rows_that_agree_by_chance_are_no_copies():
    rng = np.random.default_rng(0)
    columns = [
        Column(f"flag{j}", "binary", rng.integers(2, size=900), ("0", "1")) for j in range(4)
    ]
    columns.append(Column("age", "continuous", rng.integers(40, 80, 900) * 1.0))
    assert len(originals(columns)) == 900


@pytest.mark.parametrize(
    ("share", "distance", "width", "assumed", "patches"),
    [
        (0.1, 3.0, 9, False, True),
        (0.5, 2.9, 9, False, False),
        (0.5, 2.9, 9, True, True),
        (0.5, 3.2, 9, True, False),
        (0.1, 5.0, 9, False, False),
        (0.5, 2.6, 1, False, False),
        (0.25, 2.6, 1, False, True),
    ],
)
def test_a_shallow_dip_parts_no_clusters_unless_they_explain_much_of_a_column(
    share, distance, width, assumed, patches
):
    shifts = np.outer([0, distance / np.sqrt(width)], np.ones(width))
    parts = np.zeros(width), np.zeros((width, 0)), shifts, np.ones((2, width))
    estimate = FactorEstimate(
        np.array([1 - share, share]), *parts, np.zeros((2, 0)), np.zeros((2, 0, 0)), *[None] * 6
    )
    assert only_patches(estimate, [[0], [1]], assumed) == patches


@pytest.mark.parametrize(("lead", "alone"), [(1.5, True), (2.5, False)])
def test_clusters_of_flags_must_earn_the_charge_twice(lead, alone):
    rng, groups = np.random.default_rng(0), np.arange(400) % 2
    flags = rng.random((12, 400)) < np.where((np.arange(12) % 2)[:, None] == groups, 0.9, 0.1)
    columns = [Column(f"f{j}", "binary", each * 1, ("0", "1")) for j, each in enumerate(flags)]
    ladder = _Screen(columns, keep_going).survey().ladder
    ladder.climb(1, 2)
    one, two = ladder.rungs[1], ladder.rungs[2]
    excess = two.evidence - one.evidence - lead * ladder._charge()
    ladder.rungs[2] = two._replace(likelihood=two.likelihood - excess)
    assert len(ladder.clusters(ladder.best())) == 2
    assert ladder.is_one_population() == alone


@pytest.mark.parametrize(("distance", "lead", "size"), [(6, 3, 2), (6, 1, 1), (2.8, 3, 1)])
def test_a_deep_valley_pays_less_of_the_charge(distance, lead, size):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(600, 4)) + distance / 2 * (np.arange(600) % 2)[:, None]
    ladder = _Screen(as_columns(rows), keep_going).survey().ladder
    ladder.climb(2, 2)
    one, two = ladder.rungs[1], ladder.rungs[2]
    ladder.rungs[2] = two._replace(likelihood=two.likelihood - two.evidence + one.evidence + lead)
    assert ladder.best().estimate.size == size


@pytest.mark.parametrize("levels", ["fm", "abc"])
@pytest.mark.parametrize(("shift", "alone"), [(1.8, True), (6, False)])
def test_a_column_that_only_shifts_a_few_others_makes_no_clusters(levels, shift, alone):
    rng, codes = np.random.default_rng(0), np.arange(1500) % len(levels)
    labs = rng.normal(size=(1500, 6)) + 0.7 * rng.normal(size=(1500, 1))
    labs[:, :3] += shift * np.eye(3)[codes]
    kind = "binary" if len(levels) == 2 else "categorical"
    plan = make_plan(
        [Column("by", kind, codes, tuple(levels)), *as_columns(labs)], ModelSpec(), QUICK
    )
    assert max(plan.choice.candidates, key=lambda each: each.score).components > 1
    assert plan.holds_groups != alone
    assert ("follow the column 'by'" in plan.choice.reason) == alone


def test_a_given_number_joins_a_few_outliers_before_two_large_groups():
    rng, labels = np.random.default_rng(0), np.repeat([0, 1, 2], [300, 300, 20])
    rows, _ = synthetic.around(np.array([[0, 0, 0, 0], [3, 3, 3, 0], [3, 3, 3, 12]]), labels, rng)
    found = fit(rows, ModelSpec(clusters=2), QUICK).allocations()
    assert adjusted_rand_score(labels > 0, found) > 0.9


def test_a_score_whose_levels_lie_on_a_curve_keeps_its_order_and_a_code_does_not():
    rng, levels = np.random.default_rng(0), np.arange(1000) % 5
    angles = levels * np.pi / 4
    rows = 3 * np.repeat([np.cos(angles), np.sin(angles)], 3, axis=0) + rng.normal(size=(6, 1000))
    for order, ordered in (([0, 1, 2, 3, 4], True), ([3, 0, 4, 1, 2], False)):
        numbered = Column("numbered", "categorical", np.array(order)[levels], tuple("12345"))
        plan = make_plan([numbered, *as_columns(rows.T)], ModelSpec(), QUICK)
        assert ("ordered" in {each.kind for each in plan.transforms}) == ordered


@pytest.mark.parametrize(("rows", "zigzags"), [(30, False), (3000, True)])
def test_levels_that_are_out_of_order_only_by_chance_stay_a_score(rows, zigzags):
    assert _zigzags(np.array([[0.0], [0.9], [0.6]]), np.full(3, rows)) == zigzags


@pytest.mark.parametrize("kind", ["continuous", "count"])
def test_ties_do_not_hide_a_wide_valley_in_one_column(kind):
    rng, labels = np.random.default_rng(0), np.arange(400) % 2
    tied = rng.poisson(1 + 40 * labels) if kind == "count" else rng.normal(20 * labels).round()
    run = fit([Column("tied", kind, tied), *as_columns(rng.normal(size=(400, 2)))], sampler=QUICK)
    assert adjusted_rand_score(labels, run.allocations()) == 1


def test_copies_are_told_from_tight_groups_in_a_table_of_flags():
    def kept(rows):
        return len(
            originals(
                [Column(f"f{j}", "binary", each, ("0", "1")) for j, each in enumerate(rows.T)]
            )
        )

    rng = np.random.default_rng(0)
    assert kept(np.repeat(rng.integers(2, size=(100, 25)), 4, axis=0)) == 100
    for noise in (0.002, 0.01, 0.05):
        typical = rng.integers(2, size=(4, 25))[np.arange(2000) % 4]
        assert kept(typical ^ (rng.random(typical.shape) < noise)) == 2000


def test_more_clusters_than_the_rows_allow_gets_a_warning():
    columns = [Column(f"f{j}", "binary", np.arange(200) >> j & 1, ("0", "1")) for j in range(2)]
    run = fit(columns, ModelSpec(clusters=6), QUICK)
    assert run.result.n_clusters <= 4
    assert (
        "asked for 6" in {each.code: each.message for each in run.warnings[::-1]}["fewer_clusters"]
    )
