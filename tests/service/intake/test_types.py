"""What cells mean, and which type a column gets."""

import numpy as np
import pytest

from sampler.contract import SpecError
from service.intake import check_selection
from store.spec import JobSpec

RANDOM = np.random.default_rng(0)
MEASURED = [f"{value:.2f}" for value in RANDOM.normal(5, 1, 40)]


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("x", [1, 2] * 5, "binary"),
        ("x", ["Yes", "no", "YES", " yes", "No", "No."], "binary"),
        ("x", ["a", "b", "c"] * 2, "categorical"),
        ("x", ["1.0", "2.0", "3.0", "1", "2", "3"] * 2, "categorical"),
        ("x", [3, 5, 8, 3, 5, 8], "continuous"),
        ("x", RANDOM.poisson([2, 12] * 100), "count"),
        ("x", RANDOM.geometric(0.05, 300) - 1, "continuous"),
        ("age", RANDOM.integers(0, 90, 300), "continuous"),
        ("x", RANDOM.integers(-5, 15, 300), "continuous"),
        ("x", [7, "7.0", ""], "constant"),
        ("x", ["", "NA", "?"], "empty"),
        ("icd", ["250.0", "401.9", "V45.8", "428.0", "E11"] * 4, "categorical"),
        ("zip", ["02134", "10001", "00501"] * 2, "categorical"),
        # Measurements that could be taken for ids
        ("platelets", RANDOM.choice(400, 60, replace=False) + 100, "continuous"),
        ("income", np.sort(RANDOM.choice(90_000, 300, replace=False)), "continuous"),
        ("x", 1e9 + RANDOM.normal(size=100), "continuous"),
        ("x", 10**9 + RANDOM.integers(0, 30, 100), "continuous"),
        ("x", [61, 62, 63, 64], "continuous"),
        ("x", RANDOM.choice(300, 200, replace=False), "continuous"),
        ("dose", range(0, 200, 2), "continuous"),
        ("age", [*range(40, 90, 2), "90+"], "continuous"),
        ("lipid", MEASURED, "continuous"),
        ("index", MEASURED, "continuous"),
        ("site_id", [1, 2, 3] * 10, "categorical"),
        # Ids
        ("x", range(1, 21), "id"),
        ("x", np.sort(RANDOM.choice(300, 200, replace=False)), "id"),
        ("x", RANDOM.permutation(50), "id"),
        ("patientID", [5812, 77, 903], "id"),
        ("NHS number", RANDOM.integers(10**9, 10**10, 20), "id"),
        ("id", np.repeat(RANDOM.integers(10**6, 10**7, 20), 4), "id"),
        ("x", [f"{value:06}" for value in RANDOM.integers(0, 10**5, 30)], "id"),
        ("x", [10**19 + n * 7 for n in range(20)], "id"),
        ("x", [f"TCGA-{n}-A" for n in range(20)], "id"),
        ("x", [f"seen on ward {n} today" for n in range(20)], "text"),
        # Dates
        ("x", ["2024-01-31", "2024-02-01"] * 5, "date"),
        ("x", ["31/01/2024", "1/2/24", "31.01.2024"] * 5, "date"),
        ("x", ["31 Jan 2024", "Feb 1, 2024", "01FEB2024", "3-Mar-24"] * 5, "date"),
        ("x", ["2024-01-31T08:00:00Z", "2024-01-31 09:30", "08:15"] * 5, "date"),
        ("x", [20240131, 20240201, 20231105] * 5, "date"),
        ("admission_date", [45321, 45400, 45012], "date"),
        ("x", ["10-19", "20-29", "30-39"] * 5, "categorical"),
    ],
)
def test_inferred_type(read_column, name, cells, expected):
    assert read_column(cells, name).types[name] == expected


def test_a_column_that_may_be_ids_is_not_used_silently(read_column):
    table = read_column(RANDOM.integers(10**7, 10**8, 50))
    assert table.types["x"] == "continuous"
    assert "'x'" in table.warnings["possible_id"]


def test_values_near_a_billion_lose_no_digit(read_column):
    values = (1e9 + RANDOM.normal(size=50)).tolist()
    assert read_column(values).values("x") == values


def test_words_among_numbers_are_gaps_with_a_warning(read_column):
    table = read_column([*MEASURED, "pending", "<0.5", "> 90", "None"])
    assert table.types["x"] == "continuous"
    assert table.values("x")[-4:] == [None, 0.5, 90, None]
    assert table.info.columns[1].missing == 2
    assert "1 cell (line 42)" in table.warnings["text_in_numbers"]
    assert "2 cells (from line 43)" in table.warnings["censored_values"]
    assert table.values("x", "categorical")[-4:] == ["pending", "<0.5", "> 90", None]


def test_a_lab_that_was_mostly_not_done_is_still_a_lab(read_column):
    assert read_column(MEASURED + ["not done"] * 100).types["x"] == "continuous"


def test_words_among_codes_are_levels_with_a_warning(read_column):
    cells = [0, 1] * 10 + ["pending"]
    assert read_column(cells).values("x")[-3:] == ["0", "1", "pending"]
    assert "mixed_values" in read_column(cells).warnings
    settled = read_column(cells, missing=["Pending"])
    assert (settled.types["x"], settled.warnings) == ("binary", {})


@pytest.mark.parametrize(
    ("cells", "last"),
    [
        (["Mild", "Severe", "None"], "None"),
        (["True", "False", "None"], None),
        (["EU", "AS", "NA"], "NA"),
        (["AA", "AB", "BB", "NA"], None),
        (["male", "female", "NA"], None),
        (["+", "++", "-"], "-"),
        (["low", "high", "-"], None),
    ],
)
def test_gap_or_level_goes_by_the_other_levels(read_column, cells, last):
    assert read_column(cells * 4).values("x")[-1] == last


def test_options_settle_gap_or_level(read_column):
    assert read_column(["Mild", "Severe", "None"] * 4, missing=["None"]).values("x")[-1] is None
    assert read_column(["low", "high", "NA"] * 4, not_missing=["NA"]).values("x")[-1] == "NA"


def test_a_numeric_gap_code(read_column):
    cells = [*MEASURED, "-999", "-999.0"]
    assert "missing_in=x:-999" in read_column(cells).warnings["possible_gap_code"]
    assert read_column(cells, missing=["-999"]).values("x")[-2:] == [None, None]


def test_infinities_are_gaps_with_a_warning(read_column):
    table = read_column([*MEASURED, "inf", "-Infinity", "1e999"])
    assert table.values("x")[-3:] == [None] * 3
    assert "3 cells (from line 42)" in table.warnings["infinite_values"]


def test_only_one_unit_is_read_in_a_column(read_column):
    table = read_column([f"{value} mg" for value in MEASURED] + ["2 g"])
    assert table.values("x") == [*map(float, MEASURED), None]
    assert "second unit" in table.warnings["text_in_numbers"]


@pytest.mark.parametrize("cell", ["1.234", "1,234"])
def test_an_ambiguous_number_needs_the_decimal_option(read, refusal, cell):
    content = f"a;b\n1;12\n2;{cell}\n"
    error = refusal(content)
    assert (error.option, error.column, error.line) == ("decimal", "b", 3)
    assert read(content, decimal=cell[1]).numbers("b") == [12, 1.234]
    assert read(content, decimal="." if cell[1] == "," else ",").numbers("b") == [12, 1234]


def test_other_columns_settle_an_ambiguous_number(read):
    assert read("a;b\n1,5;12\n2;1.234\n").numbers("b") == [12, 1234]
    assert read("a;b\n1.5;12\n2;1.234\n").numbers("b") == [12, 1.234]
    table = read('a,b\n1,12\n2,"1,234"\n3,7\n')
    assert table.numbers("b") == [12, 1234, 7]
    assert "decimal=comma" in table.warnings["thousands_assumed"]


IDS = ["007", "7", "7.0", "1e2", "100", "+5", "-0", "NA", "a", "A", "12345678901234567890", "é 1"]


@pytest.mark.parametrize("filler", [0, 15_000])
def test_ids_come_back_as_typed(read_column, filler):
    cells = IDS + [str(n) for n in range(1000, 1000 + filler)]
    assert read_column(cells).ids("x") == cells


def test_decimal_ids_are_kept_or_refused_but_never_changed(read_column):
    cells = [f"{n}.10" for n in range(15_000)]
    assert read_column(cells[:50]).ids("x") == cells[:50]
    assert read_column(cells, "family_id").ids("family_id") == cells
    assert read_column(cells, id_column="x").ids("x") == cells
    with pytest.raises(SpecError, match="option id_column"):
        check_selection(read_column(cells).info, JobSpec(dataset_id="", id_column="x"))


def test_a_word_far_down_a_long_column_is_noticed(read):
    table = read("a,b\n" + "0.12345678,1.25\n" * 150_000 + "pending,2\n3.5,4\n")
    assert table.values("a", "continuous")[-3:] == [0.12345678, None, 3.5]
    assert "line 150002" in table.warnings["mixed_values"]


def test_types_can_be_set_at_upload(read, refusal):
    content = "stage,visits\n1,2\n2,7\n3,4\n"
    assert read(content, column_types=["stage:categorical"]).types["stage"] == "categorical"
    assert "Did you mean 'stage'?" in str(refusal(content, column_types=["Stag:count"]))
    assert "3 different values" in str(refusal(content, column_types=["stage:binary"]))


@pytest.mark.parametrize("late", ["1", "7", "300", "-128", "0.5", "", "NA", "y", "01"])
def test_a_long_column_of_flags_keeps_whatever_comes_late(read, late):
    flags = np.random.default_rng(0).integers(2, size=(300_000, 4))  # several blocks
    lines = [f"{a},{b},{c},{d}" for a, b, c, d in flags.tolist()]
    table = read("\n".join(["a,b,c,d", *lines, f"0,{late},1,1", "1,0,1,0"]))
    expected = {"": None, "NA": None, "y": None}.get(late, late)
    assert table.numbers("b") == [*flags[:, 1].tolist(), expected and float(expected), 0]
    assert table.values("a") == [*map(str, flags[:, 0].tolist()), "0", "1"]
    if late != "01":  # which is a code
        assert table.info.columns[1].distinct == 2 + (late not in ("1", "", "NA"))


def test_a_long_column_counts_its_distinct_values(read):
    values = np.random.default_rng(0).normal(size=12_000).round(2)
    table = read("\n".join(["x", *map(str, values)]))
    assert table.info.columns[0].distinct == len(np.unique(values))
