import numpy as np
import pytest

from sampler.contract import Column, ColumnProfile, Interval
from service.report.characteristics import blocks, panels
from service.report.findings import Outcome, describe_clusters
from service.report.measures import column_views
from service.report.wording import number_format, percent, printable
from tests.service.report.jobs import LEVEL, clinic, finished, numeric_columns


def test_a_cluster_is_marked_by_the_columns_that_made_it():
    job = clinic()
    young, old = describe_clusters(job.result, most_traits=5)
    assert (young.size, old.size, old.share) == (240, 160, "40%")
    assert {trait[:3] for trait in old.traits} == {
        ("Higher", "age", None),
        ("Higher", "visits", None),
        ("More often", "ward", LEVEL),
        ("Less often", "smoker", "yes"),
    }
    age = job.read_column("age").values
    (trait,) = (trait for trait in old.traits if trait.column == "age")
    assert float(trait.inside.removeprefix("mean ")) == pytest.approx(age[240:].mean(), abs=0.5)
    assert float(trait.outside) == pytest.approx(np.nanmean(age[:240]), abs=0.5)
    assert old.outcomes[0] == Outcome("died", "yes", "25%")


@pytest.mark.parametrize("sizes", [(200, 200), (150, 130, 120), (280, 70, 50)])
def test_a_skewed_column_is_quoted_by_medians_that_bear_each_line_out(sizes):
    """Every group has the same mean charges, and the later groups have the lower medians."""
    random, group = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    charges = np.exp(random.normal(size=400) * (0.5 + group))
    charges *= 60_000 / (np.bincount(group, charges) / sizes)[group]
    grade = (2 * (group > 0) + random.integers(0, 2, 400)).astype(int)
    columns = [
        Column("x", "continuous", 30 * group + random.normal(size=400)),
        Column("charges", "continuous", charges),
        Column("grade", "ordinal", grade, ("none", "mild", "moderate", "severe")),
    ]
    model = {"components": len(sizes), "covariance": "diagonal"}
    job = finished(columns, model=model, init=group.tolist(), method="ssg", iterations=40)
    cluster, quoted = job.read_array("map/cluster"), []
    descriptions = describe_clusters(job.result, most_traits=3)
    for each in descriptions:
        inside = cluster == each.cluster
        rows = {"elsewhere": ~inside, "overall": cluster > 0, "in cluster 2": cluster == 2}
        for trait in (trait for trait in each.traits if trait.column == "charges"):
            ours, theirs = np.median(charges[inside]), np.median(charges[rows[trait.against]])
            assert (trait.inside, trait.outside) == (f"median {ours:,.0f}", f"{theirs:,.0f}")
            assert ours / theirs > 1.1 if trait.direction == "Higher" else ours / theirs < 0.9
            quoted.append(each.cluster)
    assert 1 in quoted
    assert ("Less often", "grade", "moderate or above", "0%") in [
        t[:4] for t in descriptions[0].traits
    ]


def test_two_similar_clusters_are_told_apart():
    group = np.array([0, 1, 2, 0, 0, 0] * 50)
    centres = np.array([[0] * 9, [20] * 8 + [-6], [20] * 8 + [6]])
    values = centres[group] + np.random.default_rng(0).normal(size=(300, 9))
    model = {"components": 3, "covariance": "diagonal"}
    job = finished(numeric_columns(values), model=model, init=group.tolist(), iterations=100)
    described = describe_clusters(job.result, most_traits=1)
    apart, low, high = (described[k - 1] for k in job.read_array("map/cluster")[:3])
    assert apart.contrast is None
    assert (low.contrast[0], *low.contrast[1][:2]) == (high.cluster, "Lower", "x8")


def test_a_lone_value_is_quoted_as_it_is():
    values = np.random.default_rng(0).normal(size=(60, 2))
    rare = Column("rare", "continuous", np.where(np.arange(60) == 0, 5.0, np.nan))
    job = finished(numeric_columns(values), [rare], {"components": 1}, iterations=40)
    [description] = describe_clusters(job.result, 3)
    assert description.outcomes == [Outcome("rare", None, "mean 5.0")]


def test_the_table_agrees_with_the_data():
    job = clinic()
    described, modelled = column_views(job.result)
    table = {
        (block.name, line.label): line.cells
        for block in blocks(described + modelled, [240, 160])
        for line in block.lines
    }
    assert [cell.text for cell in table["died", "yes"]] == ["40 (10%)", "0", "40 (25%)"]
    assert [cell.text for cell in table["age", "missing"]] == ["12 (3.0%)", "12 (5.0%)", "0"]
    lower, median, upper = np.percentile(job.read_column("age").values[240:], [25, 50, 75])
    assert table["age", "median [IQR]"][2] == (f"{median:.0f}", 0, f"[{lower:.0f}–{upper:.0f}]")
    assert [cell.shade for cell in table["age", "mean (SD)"]] == [0, -2, 2]
    assert [cell.shade for cell in table["noise", "mean (SD)"]] == [0, 0, 0]
    assert ("stay", "95% interval") in table
    assert next(label for name, label in table if name == "stay") == "median [IQR]"
    assert ("noise", "missing") not in table


def test_many_clusters_are_split_into_even_panels():
    assert panels(5) == [[1, 2, 3, 4, 5]]
    assert panels(7) == [[1, 2, 3, 4], [5, 6, 7]]


@pytest.mark.parametrize(
    ("median", "spread", "value", "text"),
    [
        (64, 22, 62.651, "62.7"),
        (7.42, 0.09, 7.4154, "7.415"),
        (25_000, 50_000, 59_995.8, "59,996"),
        (1e9, 1.3, 1e9 + 0.257, "1,000,000,000.26"),
        (3e-9, 1e-9, 3.14159e-9, "3.142e−09"),
        (1e200, 1e200, -2.5e200, "−2.5e+200"),
        (0, 1, -0.0001, "0.00"),
    ],
)
def test_precision_follows_the_spread(median, spread, value, text):
    profile = ColumnProfile(
        name="x",
        type="continuous",
        observed=9,
        sd=Interval(estimate=spread, lower=spread, upper=spread),
        quartiles=[median - spread / 2, median, median + spread / 2],
    )
    assert number_format(profile)(value) == text


def test_a_share_is_never_rounded_to_none_or_all():
    shares = [0, 1e-5, 0.004, 0.25, 0.996, 0.99999, 1]
    assert list(map(percent, shares)) == ["0%", "<0.1%", "0.4%", "25%", "99.6%", ">99.9%", "100%"]


def test_text_loses_its_controls_and_long_text_its_middle():
    assert printable("a\nb\x1b[2J\u202e") == "a b\ufffd[2J\ufffd"
    assert printable("start" + "x" * 100 + "_v2", 12) == "startxx…x_v2"
