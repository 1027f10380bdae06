"""What the default sampler and the default model find."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks import recovery, synthetic
from sampler import Column, ModelSpec, SamplerSpec, fit
from sampler._chain.scans.homes import choose_homes
from sampler._chain.scans.systematic import choose_tiers

QUICK = SamplerSpec(seed=1, iterations=400)


@pytest.mark.parametrize("case", recovery.CASES)
def test_auto_finds_the_true_clusters_when_there_are_too_many_components(case):
    assert recovery.recovered(*recovery.CASES[case], seed=100, iterations=600)


def test_moves_alone_lead_out_of_a_single_cluster():
    rows, labels = synthetic.blobs(400, 30, 4, 1.5, np.random.default_rng(0))
    model, found = ModelSpec(components=8, covariance="diagonal"), {}
    for method in ("auto", "ssg"):
        spec = SamplerSpec(method=method, seed=1, iterations=2000, init=[0] * 400)
        found[method] = adjusted_rand_score(labels, fit(rows, model, spec).allocations())
    assert found["auto"] == 1
    assert found["ssg"] < 0.5


def test_the_scan_is_frozen_only_where_that_pays():
    doubt = np.where(np.arange(50_000) % 25 == 0, 0.3, 1e-6)
    assert choose_tiers(doubt).tolist() == np.where(doubt > 0.1, 0, 6).tolist()
    graded = choose_tiers(0.5 * np.geomspace(1, 1e-12, 50_000)).tolist()
    assert graded == sorted(graded)
    assert set(graded) == set(range(7))
    for no_gain in (np.full(50_000, 0.2), doubt[:100]):
        assert not choose_tiers(no_gain).any()


def test_chains_agree_on_whether_tiers_pay():
    """A bisection for the distance at which they begin to, where chance could part the chains."""
    near, far = 3.0, 4.0
    for _ in range(8):
        rng, distance = np.random.default_rng(0), (near + far) / 2
        rows = rng.normal(size=(4000, 6)) + rng.normal(size=(4000, 1))
        rows[::2, :4] += distance * np.array([1, -1, 1, -1]) / 2
        run = fit(rows, sampler=SamplerSpec(seed=1, chains=8, iterations=60))
        tiered = {chain.updated_share < 1 for chain in run.diagnostics.chains}
        assert len(tiered) == 1
        near, far = (near, distance) if tiered == {True} else (distance, far)
    assert 3 < near < far < 4


def test_homes_are_taken_only_where_that_pays_and_no_row_is_left_unvisited():
    doubt, labels = 0.5 * np.geomspace(1, 1e-12, 50_000), np.arange(50_000) % 3
    home, rate = choose_homes(labels, doubt, 0.25 * (labels == 2))[:, :50_000]
    assert home.tolist() == labels.tolist()
    assert rate[labels == 2].min() == 63
    assert rate[::3].tolist() == sorted(rate[::3], reverse=True)
    assert (rate[0], rate[-2]) == (153, 1)
    for no_gain in (np.full(50_000, 0.6), doubt[-500:]):
        assert choose_homes(labels[: len(no_gain)], no_gain, np.zeros(1)).size == 0


def test_the_settled_rows_of_a_frozen_scan_keep_their_own_probabilities():
    rows, _ = synthetic.blobs(30_000, 6, 4, 2.0, np.random.default_rng(0))
    model = ModelSpec(components=4, covariance="diagonal")
    auto, ssg = (
        fit(rows, model, SamplerSpec(method=each, seed=1, iterations=600))
        for each in ("auto", "ssg")
    )
    assert auto.diagnostics.chains[0].updated_share < 0.5
    np.testing.assert_allclose(auto.membership(), ssg.membership(), atol=0.03)
    sure = [np.argmax(auto.membership()[:, c]) for c in range(4)]
    assert np.abs(auto.psm(np.arange(30_000), sure) - auto.membership()).mean() < 0.002


@pytest.mark.parametrize("form", ["spherical", "diagonal", "tied", "full"])
def test_the_form_and_number_that_made_the_data_are_chosen(form):
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=900)
    roots = {
        "spherical": [np.eye(4) * sd for sd in (0.5, 1, 2)],
        "diagonal": [np.diag(rng.permutation([0.4, 0.8, 1.5, 2])) for _ in range(3)],
        "tied": [rng.normal(size=(4, 4))] * 3,
        "full": rng.normal(size=(3, 4, 4)),
    }[form]
    centres = 12 * np.array([[1, 1, 0, -1], [0, -1, 1, 1], [-1, 0, -1, 0]])
    rows = centres[labels] + np.einsum(
        "nij,nj->ni", np.array(roots)[labels], rng.normal(size=(900, 4))
    )
    assert adjusted_rand_score(labels, fit(rows, sampler=QUICK).allocations()) > 0.99
    model = fit(rows, ModelSpec(components=3), QUICK).result.model
    assert (model.covariance, model.components) == (form, 3)
    assert (model.choice.candidates[0].covariance, model.choice.candidates[0].components) == (
        form,
        3,
    )
    assert len({candidate.covariance for candidate in model.choice.candidates}) == 4
    assert f"3 components with {form} covariance" in model.choice.reason


@pytest.mark.parametrize("clusters", [1, 12, 18])
def test_few_or_many_clusters_are_counted(clusters):
    rows, _ = synthetic.blobs(1500, 12, clusters, 3, np.random.default_rng(0))
    assert fit(rows, sampler=QUICK).result.n_clusters == clusters


def test_skew_is_transformed_unless_that_is_turned_off():
    values = np.random.default_rng(0).lognormal(size=(600, 2))
    run = fit(values, sampler=QUICK)
    assert run.result.n_clusters == 1
    assert [transform.kind for transform in run.result.model.transforms] == ["log", "log"]
    for model in (
        ModelSpec(components=4, transform=False),
        ModelSpec(components=4, covariance="full", prior="empirical_bayes"),
    ):
        plain = fit(values, model, QUICK).result
        assert plain.model.transforms == []
        assert (plain.n_clusters > 1, plain.structure.verdict) == (True, "none")


def test_a_column_skewed_only_by_a_small_cluster_is_left_alone():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(1000, 2)) + np.where(np.arange(1000) < 100, 25, 10)[:, None]
    assert fit(values, sampler=QUICK).result.n_clusters == 2
    result = fit(values, ModelSpec(covariance="diagonal"), QUICK).result
    assert (result.n_clusters, result.model.transforms) == (2, [])


def test_a_table_of_yes_and_no_needs_no_covariance():
    cells, labels = synthetic.diagnoses(1500, 30, 3, np.random.default_rng(0))
    columns = [Column(f"d{j}", "binary", cells[:, j], ("0", "1")) for j in range(30)]
    for model, covariance in ((ModelSpec(), "factor"), (ModelSpec(components=3), None)):
        run = fit(columns, model, QUICK)
        assert (run.result.n_clusters, run.result.model.covariance) == (3, covariance)
        assert adjusted_rand_score(labels, run.allocations()) > 0.9
