import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score, mutual_info_score

from benchmarks import synthetic
from sampler import Column, ModelSpec, SamplerSpec, SpecError, fit
from sampler._chain.membership import pooled
from sampler._planning import ranks
from sampler._summary import partitions, relabel, verdict
from sampler._summary.intervals import FromAllocations
from sampler._summary.losses import LOSSES, minimise
from sampler.contract import as_columns
from sampler.engine import Review, advance, make_plan, prepare, summarise
from tests.sampler import twins

PLAIN_LOSSES = {
    "binder": lambda a, b: np.sum(twins.together(a) != twins.together(b)),
    "vi": lambda a, b: (
        stats.entropy(np.bincount(a)) + stats.entropy(np.bincount(b)) - 2 * mutual_info_score(a, b)
    ),
}


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_least_expected_loss(name, seed):
    rng = np.random.default_rng(seed)
    noise, truth = rng.integers(3, size=(9, 5)), np.array([0, 0, 1, 1, 2])
    draws = np.where(rng.random((9, 5)) < 0.4, noise, truth).astype(np.uint8)

    def expected(labels):
        return np.mean([PLAIN_LOSSES[name](labels, draw) for draw in draws])

    found = minimise(LOSSES[name], draws, 3, list(draws[:4]), np.arange(5), lambda: None)
    assert expected(found) == pytest.approx(min(map(expected, twins.partitions(5, 3))))


def test_the_partition_kernels():
    rng = np.random.default_rng(0)
    draws = rng.integers(4, size=(301, 70)).astype(np.uint8)
    renamings = np.array([rng.permutation(4) for _ in draws])
    renamed = np.take_along_axis(renamings, draws.astype(int), axis=1)
    assert partitions.majority(draws, renamings).tolist() == stats.mode(renamed).mode.tolist()
    table = stats.contingency.crosstab(draws[5], draws[0]).count
    assert partitions.cross_tabulate(draws, draws[0], 4)[5].tolist() == table.tolist()
    block = partitions.similarity(draws.T[3:9], draws.T)
    np.testing.assert_allclose(block, twins.together(draws).mean(axis=0)[3:9], atol=1e-6)
    assert partitions.adjusted_rand_index(*draws[:2]) == pytest.approx(
        adjusted_rand_score(*draws[:2])
    )


@pytest.mark.parametrize("noise", [0.1, 0.9])
def test_a_draw_is_renamed_to_agree_on_as_many_rows_as_any_renaming(noise):
    rng = np.random.default_rng(0)
    reference, orders = rng.integers(4, size=12), np.array([*itertools.permutations(range(4))])
    draws = np.where(
        rng.random((24, 12)) < noise, rng.integers(4, size=(24, 12)), orders[:, reference]
    )
    for draw, renaming in zip(draws, relabel.match(draws, reference, 4), strict=True):
        assert sorted(renaming) == [0, 1, 2, 3]
        assert np.sum(renaming[draw] == reference) == np.sum(orders[:, draw] == reference, 1).max()


def test_a_whole_similarity_matrix_is_filled_from_half_of_it():
    by_row = np.random.default_rng(0).integers(3, size=(300, 20)).astype(np.uint8)
    wanted = twins.together(by_row.T).mean(axis=0)
    np.testing.assert_allclose(partitions.similarity(by_row, by_row), wanted, atol=1e-6)


@pytest.mark.parametrize("length", [1, 2, 7, 500])
@pytest.mark.parametrize("kinds", [1, 3, 10**9])
def test_the_values_at_ranks_and_their_tallies_are_those_of_a_sort(length, kinds):
    rng = np.random.default_rng(0)
    columns = rng.integers(kinds, size=(40, length)) * 1.0
    columns[rng.random(columns.shape) < np.linspace(0, 1, 40)[::-1, None]] = np.nan
    wanted = rng.integers(length, size=(40, 6))
    found = ranks.at_ranks(columns, wanted)
    np.testing.assert_array_equal(found, np.take_along_axis(np.sort(columns), wanted, axis=1))
    for cells in columns:
        tally = np.unique(cells[~np.isnan(cells)], return_counts=True)
        np.testing.assert_array_equal(ranks.tallied(cells), tally)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_order_of_values_is_that_of_a_stable_sort(dtype):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(4, 700))
    columns = np.vstack([noise, noise.round(), np.exp(20 * noise), 1 + 1e-14 * noise, -(noise**2)])
    columns[0, :4] = np.inf, -np.inf, 0.0, -0.0
    columns = columns.astype(dtype)
    np.testing.assert_array_equal(ranks.in_order(columns), np.argsort(columns, kind="stable"))


@pytest.mark.parametrize("n_groups", [2, 3, 5])
def test_memberships_pooled_in_their_own_memory_are_the_plain_shares(n_groups):
    membership = np.random.default_rng(0).dirichlet(np.ones(5), 70_000).astype(np.float32)
    groups = np.array([4, 0, 2, 1, 0])
    sums = np.column_stack([membership[:, groups == at].sum(axis=1) for at in range(n_groups)])
    found = pooled(membership, groups, n_groups)
    np.testing.assert_allclose(found, sums / sums.sum(axis=1, keepdims=True), rtol=1e-5)


def test_tallies_under_drawn_labels_are_the_plain_sums():
    rng = np.random.default_rng(0)
    labels, draws = rng.integers(3, size=50, dtype=np.uint8), rng.integers(5, size=(6, 50))
    renamings = np.array([rng.permutation(5) for _ in draws], np.uint8)
    codes, known = rng.integers(-1, 4, 50), rng.random((2, 50)) < 0.8
    values, tallies = (
        rng.normal(size=(2, 50)) * known,
        FromAllocations(labels, draws, renamings, 3, False),
    )
    drawn = np.array([labels, *np.take_along_axis(renamings, draws, 1)])
    members = np.array([*(drawn == cluster for cluster in range(3)), drawn >= 0], float)
    assert np.array_equal(tallies.of_levels(codes, 4), members @ (codes[:, None] == np.arange(4)))
    sums = np.einsum("gdi,sji->jgds", members, [known, values, values**2])
    np.testing.assert_allclose(tallies.of_numbers(known, values, drawn=True), sums, atol=1e-12)


def test_labels_that_switch_at_every_draw_are_undone():
    rng = np.random.default_rng(0)
    columns = as_columns(synthetic.three_overlapping(200, 2, rng)[0])
    spec = SamplerSpec(seed=1, chains=2, iterations=300, warmup=0, thin=1)
    workload = prepare(
        columns, make_plan(columns, ModelSpec(components=3, covariance="diagonal"), spec)
    )
    chains = [[advance(workload, chain, None, 300, lambda _: False)[1]] for chain in range(2)]
    steady = summarise(Review(workload, chains, 300), columns, [])
    for [draws] in chains:
        draws["snapshot_allocations"] ^= draws.pop("snapshot_reference")
        for at in range(300):
            order = rng.permutation(3)
            named = [name for name in draws if name.startswith("snapshot_parameters/")]
            for name in ("weights", "occupancy", "parameters", *named):
                draws[name][at] = draws[name][at, order]
            draws["snapshot_allocations"][at] = np.argsort(order)[draws["snapshot_allocations"][at]]
    switched = summarise(Review(workload, chains, 300), columns, [])
    for name in ("map/membership", "trace/weights", "trace/parameters", "psm"):
        np.testing.assert_allclose(switched.arrays[name], steady.arrays[name], atol=1e-5)


@pytest.mark.parametrize("estimate", ["map", "vi", "binder"])
def test_each_estimate_is_numbered_by_size_and_has_probabilities(estimate):
    rows, labels = synthetic.three_overlapping(600, 2, np.random.default_rng(0))
    spec = SamplerSpec(seed=1, iterations=1000)
    run = fit(rows, ModelSpec(components=8, covariance="spherical"), spec)
    clusters, membership = run.allocations(estimate), run.membership(estimate)
    sizes = np.bincount(clusters)[1:]
    assert sizes.min() > 0
    assert sizes.tolist() == sorted(sizes, reverse=True)
    assert membership.shape == (600, len(sizes))
    np.testing.assert_allclose(membership.sum(axis=1), 1, atol=1e-5)
    assert np.mean(membership.argmax(axis=1) + 1 == clusters) > 0.9
    assert adjusted_rand_score(labels, clusters) > 0.65


@pytest.fixture(
    scope="module", params=[ModelSpec(), ModelSpec(components=2)], ids=["factor", "conjugate"]
)
def patients(request):
    rng = np.random.default_rng(0)
    ill = np.arange(1500) < 500
    columns = [
        Column("noise", "continuous", rng.normal(size=1500)),
        Column("pressure", "continuous", rng.normal(np.where(ill, 170, 120), np.where(ill, 12, 6))),
        Column("crp", "continuous", rng.lognormal(np.where(ill, 3, 1), 0.7)),
        Column("visits", "count", rng.poisson(np.where(ill, 6, 2)).astype(float)),
        Column("smoker", "binary", rng.binomial(1, np.where(ill, 0.6, 0.2)), ("no", "yes")),
        Column(
            "stage", "categorical", rng.binomial(2, np.where(ill, 0.8, 0.3)), ("I", "II", "III")
        ),
    ]
    described = [
        Column("died", "binary", rng.binomial(1, np.where(ill, 0.4, 0.05)), ("no", "yes")),
        Column(
            "cost", "continuous", np.where(rng.random(1500) < 0.2, np.nan, rng.normal(ill * 9.0))
        ),
    ]
    return columns, described, fit(columns, request.param, SamplerSpec(seed=1), describe=described)


def test_profiles_are_in_the_units_of_the_user(patients):
    columns, described, run = patients
    assert [cluster.size for cluster in run.result.clusters] == pytest.approx([1000, 500], abs=10)
    assert ("crp", "log") in [(each.column, each.kind) for each in run.result.model.transforms]
    for cluster in run.result.clusters:
        members = run.allocations() == cluster.cluster
        assert cluster.weight.lower < members.mean() < cluster.weight.upper
        for column, profile in zip(
            columns + described, cluster.profile + cluster.described, strict=True
        ):
            values = column.values[members]
            values = values[~np.isnan(values)]
            assert (profile.name, profile.observed) == (column.name, len(values))
            if column.levels:
                assert [level.count for level in profile.levels] == np.bincount(values).tolist()
                values, interval = values == 1, profile.levels[1].share
            else:
                assert profile.quartiles == pytest.approx(np.quantile(values, [0.25, 0.5, 0.75]))
                assert profile.sd.lower < values.std() < profile.sd.upper
                interval = profile.mean
            error = values.std() / np.sqrt(len(values))
            assert interval.estimate == pytest.approx(values.mean(), abs=error)
            assert interval.upper - interval.lower == pytest.approx(2 * 1.96 * error, rel=0.25)


def test_columns_are_ranked_by_the_variation_between_clusters(patients):
    columns, _, run = patients
    ranking = run.result.column_ranking
    assert (ranking[0].name, ranking[-1].name) == ("pressure", "noise")
    explained = np.corrcoef(columns[1].values, run.allocations())[0, 1] ** 2
    assert ranking[0].separation == pytest.approx(explained)
    assert (
        run.result.clusters[1].profile[1].effect > 1 > -1 > run.result.clusters[0].profile[1].effect
    )


def test_predict_matches_columns_and_levels_by_name(patients):
    columns, described, run = patients
    *others, stage = columns
    renamed = Column("stage", "categorical", 2 - stage.values, ("iii", "ii", "i"))
    membership, warnings = run.predict([renamed, *described, *others[::-1]])
    np.testing.assert_allclose(membership, run.membership(), atol=1e-5)
    assert warnings == []


def test_predict_treats_an_unseen_level_and_an_absent_column_as_gaps(patients):
    run = patients[2]
    membership, warnings = run.predict(
        [
            Column("pressure", "continuous", np.array([175.0, np.nan])),
            Column("stage", "categorical", np.array([0, 0]), ("IV",)),
        ]
    )
    assert membership[0, 1] > 0.99
    assert membership[1] == pytest.approx([2 / 3, 1 / 3], abs=0.02)
    assert [warning.code for warning in warnings] == ["column_absent"] * 4 + ["unseen_levels"]
    with pytest.raises(SpecError, match="none of the fitted columns"):
        run.predict([Column("height", "continuous", np.ones(1))])


def test_predict_warns_of_a_row_unlike_any_fitted_one(patients):
    columns, _, run = patients
    pressure = columns[1]._replace(values=np.where(np.arange(1500) == 3, 1700, columns[1].values))
    [warning] = run.predict([columns[0], pressure, *columns[2:]])[1]
    assert warning.code == "far_values"
    assert "'pressure', 1 of the rows" in warning.message


def test_predict_takes_gaps_that_the_fitted_table_did_not_have():
    rows, labels = synthetic.blobs(300, 6, 2, 4, np.random.default_rng(0))
    run = fit(rows, ModelSpec(components=2, covariance="full"), SamplerSpec(seed=1, iterations=200))
    rows[np.arange(300), np.arange(300) % 6] = np.nan
    assert adjusted_rand_score(labels, run.predict(rows)[0].argmax(axis=1)) == 1


def test_a_wide_tables_intervals_are_those_that_sampling_gives(monkeypatch):
    rows, _ = synthetic.blobs(120, 3, 2, 5.0, np.random.default_rng(1))

    def figures():
        run = fit(rows, ModelSpec(clusters=2), SamplerSpec(seed=1, iterations=300))
        moments = [(each.mean, each.sd) for c in run.result.clusters for each in c.profile]
        return [list(interval.model_dump().values()) for pair in moments for interval in pair]

    sampled = figures()
    monkeypatch.setattr("sampler._summary.profiles._WIDE", 0)
    assert figures() != sampled
    np.testing.assert_allclose(figures(), sampled, atol=0.05)


def test_columns_profiled_in_one_batch_do_not_touch_each_other(patients, monkeypatch):
    def figures(run):
        profiles = [each for c in run.result.clusters for each in c.profile + c.described]
        return [
            figure
            for each in profiles + run.result.overall
            if each.mean
            for figure in (each.observed, each.effect, each.mean.estimate, *each.quartiles)
        ]

    (columns, described, _), spec = patients, SamplerSpec(seed=1, iterations=100)
    together = figures(fit(columns, sampler=spec, describe=described))
    monkeypatch.setattr("sampler._summary.profiles._CELLS_AT_ONCE", 1)
    assert figures(fit(columns, sampler=spec, describe=described)) == pytest.approx(together)


def test_a_frame_is_matched_by_name_and_a_refusal_survives_pickling():
    rows, _ = synthetic.around(
        np.array([[0, 9], [9, 0]]), np.arange(60) % 2, np.random.default_rng(0)
    )
    frame = pd.DataFrame(rows, columns=["a", "b"])
    run = fit(frame, sampler=SamplerSpec(seed=1, iterations=100))
    assert np.array_equal(run.predict(frame[["b", "a"]])[0].argmax(axis=1) + 1, run.allocations())
    with pytest.raises(SpecError, match="columns of numbers") as refusal:
        run.predict([["1", "high"]])
    copy = pickle.loads(pickle.dumps(refusal.value))
    assert (copy.field, str(copy)) == ("data", str(refusal.value))


def test_chains_in_different_modes_stop_long_before_the_cap():
    corners = np.array([[0, 0], [0, 20], [20, 0], [20, 20]])
    rows, _ = synthetic.around(corners, np.arange(200) % 4, np.random.default_rng(0))
    spec = SamplerSpec(method="ssg", seed=1, chains=8, max_iterations=20_000)
    diagnostics = fit(rows, ModelSpec(components=2, covariance="diagonal"), spec).diagnostics
    assert "different groupings" in diagnostics.message
    assert diagnostics.iterations == 4500  # the second check


def test_factor_chains_stop_early_if_the_cap_is_far_too_near_to_help(monkeypatch):
    rows, _ = synthetic.blobs(200, 4, 2, 3.0, np.random.default_rng(0))
    spec = SamplerSpec(seed=1, max_iterations=2000)
    lengths = []
    for wanted in (5000, 800_000):
        monkeypatch.setattr(verdict, "LEAST_ESS", wanted)
        diagnostics = fit(rows, sampler=spec).diagnostics
        assert not diagnostics.converged
        lengths.append(diagnostics.iterations)
    assert lengths[1] < lengths[0] == 2000
