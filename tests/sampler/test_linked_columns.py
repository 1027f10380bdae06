"""Columns that a formula or a form ties together make no clusters, and true clusters survive."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks.linked import linked
from sampler import Column, ModelSpec, SamplerSpec, fit
from sampler._chain.plan import Plan
from sampler._model.encoding import Encoding, Skip
from sampler._planning.formulas import formulas
from sampler._planning.sample import subset
from sampler._planning.skips import find_skips
from sampler.contract import as_columns
from sampler.engine import make_plan

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
QUICK = SamplerSpec(seed=1, chains=2, iterations=150)


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        ("a body mass index", {"bmi": {"height", "weight"}}),
        ("a ratio and a sum", {"ratio": {"a", "b"}, "sum": {"a", "c"}}),
        ("an eGFR", {"egfr": {"female", "age", "creatinine"}}),
        ("a total of items", {"total": {f"item{j}" for j in range(9)}}),
        ("points for vital signs", {}),
    ],
)
def test_formulas_are_found_despite_gaps_and_slips(link, expected):
    rng, columns = np.random.default_rng(0), linked(link, 1000, 1, 7).columns
    for at, column in enumerate(columns):
        if column.type == "continuous":
            slips = rng.choice([1, 10, np.nan], 1000, p=[0.979, 0.001, 0.02])
            columns[at] = column._replace(values=column.values * slips)
    assert {name: set(parts) for name, parts in formulas(columns).items()} == expected


@pytest.mark.parametrize("clusters", [2, 3, 12])
def test_tight_clusters_are_no_formula(clusters):
    rng = np.random.default_rng(clusters)
    rows = rng.uniform(1, 9, (clusters, 14))[np.arange(600) % clusters]
    assert formulas(as_columns(rows + rng.normal(0, 0.01, rows.shape))) == {}


def test_the_member_of_a_formula_that_shows_groups_is_kept():
    rng, groups = np.random.default_rng(0), np.arange(600) % 2
    before, change = rng.normal(100, 15, 600), rng.normal(6 * groups)
    rows = np.column_stack([before, before + change, change, rng.normal(size=(600, 3))])
    assert formulas(as_columns(rows)) == {"x2": ["x3", "x1"]}
    assert adjusted_rand_score(groups, fit(rows, sampler=QUICK).allocations()) > 0.95


def test_a_formula_is_named_in_a_warning_and_its_column_still_profiled():
    run = fit(linked("a ratio and a sum", 600, 1, 7).columns, sampler=QUICK)
    [message] = [each.message for each in run.warnings if each.code == "redundant_columns"]
    assert "'ratio' follows from 'a' and 'b'" in message
    assert run.result.n_clusters == 1
    assert run.result.overall[-1].name == "sum" and run.result.overall[-1].observed == 600


@pytest.mark.parametrize(
    "link",
    ["dummies", "nested flags", "any of five", "skipped questions", "a cut-off for each sex"],
)
def test_settled_cells_make_no_clusters(link):
    plan = make_plan(linked(link, 1000, 1, 7).columns, ModelSpec(), QUICK)
    assert plan.holds_groups is False
    assert "settled" in {each.kind for each in plan.transforms}
    assert "settled_cells" in {each.code for each in plan.warnings}


def test_the_flag_that_others_are_nested_in_settles_them_wherever_it_stands():
    columns, no = linked("nested flags", 1000, 1, 7).columns, (Skip("diabetes", 0, 0, 0),)
    assert find_skips(columns) == find_skips(columns[::-1]) == {"insulin": no, "metformin": no}


@pytest.mark.parametrize("each", [2, 5])
def test_signs_that_only_one_cluster_has_are_not_settled(each):
    rng, groups = np.random.default_rng(0), np.arange(600) % 3
    signs = (groups == np.arange(3 * each)[:, None] // each) & (rng.random((3 * each, 600)) < 0.8)
    columns = [Column(f"s{j}", "binary", sign * 1, ("0", "1")) for j, sign in enumerate(signs)]
    assert find_skips(columns) == {}


@pytest.mark.parametrize("n_rows", [800, 2500])
def test_a_settled_cell_moves_no_row_in_the_fit_or_in_predictions(n_rows):
    table = linked("skipped questions", n_rows, 3, 7)
    *others, years = table.columns
    years = years._replace(values=years.values * (1 + table.groups))  # so that it tells
    run = fit([*others, years], sampler=QUICK)
    assert adjusted_rand_score(table.groups, run.allocations()) > 0.85
    assert run.result.overall[-1].observed == n_rows
    assert Plan.model_validate_json(run._plan.model_dump_json()).encodings == run._plan.encodings

    def predicted(rows):
        return run.predict(subset([*others, years._replace(values=years.values + 20)], rows))[0]

    never, smokers = np.flatnonzero(years.values == 0), np.flatnonzero(years.values)
    np.testing.assert_allclose(predicted(never), run.membership()[never], atol=1e-5)
    assert np.abs(predicted(smokers) - run.membership()[smokers]).max() > 0.1

    # Without the column that settles it, a zero says no more than a gap.
    unsettling = [each for each in others if each.name != "packs"]
    with_zeros, without = (
        run.predict(subset(unsettling + more, never))[0] for more in ([years], [])
    )
    np.testing.assert_array_equal(with_zeros, without)


def test_the_chains_read_the_modelled_columns_and_those_that_settle_their_cells():
    settled = Encoding(name="dose", type="continuous", skips=(Skip("treated", 0, 0, 0),))
    idle = [Encoding(name=name, type="count", modelled=False) for name in ("noise", "treated")]
    plan = Plan(model=ModelSpec(), sampler=SamplerSpec(), encodings=[*idle, settled], priors={})
    assert [shape.name for shape in plan.sampled_shapes] == ["treated", "dose"]
