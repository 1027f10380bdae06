"""Which lines are the header, which are rows, and what is refused."""

import csv
import io
import itertools

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from service.intake import Limits
from service.intake.readers.delimited import _records


@pytest.mark.parametrize(
    ("content", "names", "n_rows"),
    [
        ("5.1,3.5,setosa\n4.9,3.0,setosa\n6.3,3.3,virginica\n", ["x1", "x2", "x3"], 3),
        ("P001,5.1\nP002,4.9\nP003,6.3\n", ["x1", "x2"], 3),
        ("1,,\n4,5,6\n7,8,9\n", ["x1", "x2", "x3"], 3),
        ("NA,2.5\n4,5\n7,8\n", ["x1", "x2"], 3),
        ("y,n\nn,n\ny,y\n", ["x1", "x2"], 3),
        ("0,1\n1,1\n0,0\n", ["x1", "x2"], 3),
        ("0,1\n0.5,1.5\n2.5,3.5\n", ["0", "1"], 2),
        (",0,1\n0,3,4\n1,5,6\n", ["unnamed_1", "0", "1"], 2),
        ("country,2019,2020\nUK,1.5,2.5\nFR,3.5,4.5\n", ["country", "2019", "2020"], 2),
        ("a,b,c\na,x,x\nb,y,y\n", ["a", "b", "c"], 2),
        ("smoker,drinker\nyes,no\nno,no\n", ["smoker", "drinker"], 2),
        ("a,,c\n1,2,3\n4,5,6\n", ["a", "unnamed_2", "c"], 2),
        ("a,,c\nx,y,z\nu,v,w\nx,y,w\n", ["a", "unnamed_2", "c"], 3),
        ("a\tb\nr1\t1\t2\nr2\t3\t4\n", ["unnamed_1", "a", "b"], 2),
        ("# a b\n1.5 2\n3 4.5\n", ["a", "b"], 2),
        ("# a,b\n1.5,2\n3,4.5\n", ["a", "b"], 2),
        ('"weight,\n kg",age\n70,30\n', ["weight, kg", "age"], 1),
        ("x^2,y\n1,2\n3,4\n", ["x^2", "y"], 2),
        ("[a],[b]\n1,2\n", ["[a]", "[b]"], 1),
        ("weight\n70,5\n81,25\n64\n", ["weight"], 3),
        ("Ward 4\n\nweight\n70.5\n81\n64\n", ["weight"], 3),
        ("a,b\npending,pending\n1,2\n3,4\n5,6\n", ["a", "b"], 4),
        ("id,a,b\nP1,pending,refused\nP2,1,2\nP3,3,4\nP4,5,6\n", ["id", "a", "b"], 4),
        ("kind,n\nlow,1\nhigh,2\nmean,9\n", ["kind", "n"], 3),
    ],
)
def test_names_and_rows(read, content, names, n_rows):
    table = read(content)
    assert (table.names, table.n_rows) == (names, n_rows)


def test_options_overrule_the_guesses(read):
    content = "400,410\n0.5,0.25\n0.75,0.5\n"
    assert "header=true" in read(content).warnings["no_header"]
    assert read(content, header=True).names == ["400", "410"]
    assert read("a,b\n1,2\n", header=False).n_rows == 2
    assert read("x,y\na,b\n1,2\n", skip_rows=1).names == ["a", "b"]
    assert read("weight, kg\n70\n81\n", delimiter="none").names == ["weight, kg"]


def test_a_blank_line_in_one_column_is_a_gap(read):
    content = "crp\n1.5\n\n2.5\n4\n\n"
    assert read(content).values("crp") == [1.5, None, 2.5, 4]
    assert read(content, empty_rows="skip").values("crp") == [1.5, 2.5, 4]


def test_rows_with_no_values_keep_their_place(read):
    table = read("a,b\n1.5,2\n,\nNA,NA\n\n3,4\n,\n")
    assert table.numbers("a") == [1.5, None, None, 3]
    assert [warning.code for warning in table.info.warnings].count("empty_rows") == 2
    assert read("a,b\n1.5,2\n3,4\n,\n", empty_rows="keep").n_rows == 3
    assert read("id,a\n1,2\n2,\n3,4\n").numbers("a") == [2, None, 4]


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", 3),
        ("a,b,c\n1,2,3\n4,5,6,7\n6,7,8\n", 3),
        ("a,b,c\n1,2\n4,5,6\n6,7,8\n", 2),
        ("a,b,c\n1,2\n4,5\n", 2),
        ("a,b\n1,2,3,4\n5,6,7,8\n9,1,2,3\n", 2),
        ('a,b\n"two\nlines",2\n\n3,4\n5\n', 6),
        ("a,b\n5'10\",2\n3,4\n5\n", 4),
        ("a,b\n" + "1,2\n" * 600_000 + "3", 600_002),
    ],
    ids=range(8),
)
def test_a_ragged_row_is_named_by_line(refusal, content, line):
    error = refusal(content)
    assert (error.code, error.line) == ("ragged_row", line)
    assert f"Line {line} " in str(error)


def test_last_line_leaves_out_a_footer(read, refusal):
    content = "a,b\n1,2\n3,4\nSource: the lab\n"
    assert "last_line=3" in str(refusal(content))
    assert read(content, last_line=3).n_rows == 2


@pytest.mark.parametrize(
    ("content", "code", "words"),
    [
        ("", "no_rows", "no rows"),
        (" \n\n", "no_rows", "no rows"),
        ("a,b\n", "no_rows", "no rows"),
        ("a,b\n,\n", "no_rows", "no rows"),
        ("[]", "no_rows", "no rows"),
        ('[{"a": 1, "a": 2}]', "repeated_column", "'a'"),
        ('a,b\n1,2\n3,"secret\n5,6\n', "broken_quotes", "line 3"),
        (
            "a,b\nKöln,Genève\nZürich,Nîmes\n".encode() + b"secret\xe9,2\n",
            "wrong_encoding",
            "Line 4",
        ),
        ('[{"a": 1},\n{"a": secret}]', "invalid_json", "line 2"),
        ('[{"a": 1}, {"a": 2}', "invalid_json", "line 1"),
        ('[{"a": "\\ud800"}]', "invalid_json", "escape"),
        ("[[1, 2], [3]]", "ragged_row", "Row 2"),
        ('{"a": [1, 2], "b": [3]}', "ragged_column", "'b'"),
        (b"%PDF-1.7", "unsupported_format", "PDF"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "unsupported_format", "xlsx"),
        (bytes(range(1, 256)), "unsupported_format", "neither text"),
    ],
)
def test_a_refusal_names_its_cause_and_no_value(refusal, content, code, words):
    error = refusal(content)
    assert error.code == code
    assert words in str(error)
    assert "secret" not in str(error)


def test_stray_quotes_are_text(read):
    table = read("height,age\n5'10\",30\n6'1\",41\n5'10\",52\n")
    assert table.values("height") == ["5'10\"", "6'1\"", "5'10\""]


@settings(
    max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(
    rows=st.lists(st.lists(st.text('ab,"\né', max_size=4), min_size=1, max_size=4), min_size=1),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    lines_per_block=st.integers(1, 5),
)
def test_cells_are_split_as_they_were_written(rows, quoting, lines_per_block):
    text = io.StringIO()
    csv.writer(text, quoting=quoting, lineterminator="\n").writerows(rows)
    lines = text.getvalue().splitlines(keepends=True)
    blocks = (
        "".join(lines[n : n + lines_per_block]) for n in range(0, len(lines), lines_per_block)
    )

    records = list(_records(blocks, ",", Limits()))

    assert [cell or "" for block in records for cell in block.cells] == [
        cell for row in rows for cell in row
    ]
    assert [width for block in records for width in block.widths] == [len(row) for row in rows]


_CELLS = [*"0123456789", "", "", "/", ":", "a", "é", " ", "10", "-1", "1,2", "3\n4", '5"']


@pytest.mark.parametrize("seed", range(20))
def test_digits_read_from_their_bytes_are_those_that_the_text_gives(seed, read, monkeypatch):
    rng, text = np.random.default_rng(seed), io.StringIO()
    odd = rng.random((300, 12)) < rng.choice([0, 0, 0, 0.003, 0.5], 12)
    cells = np.where(odd, rng.choice(_CELLS, odd.shape), rng.choice(_CELLS[:11], odd.shape))
    rows = [[f"c{j}" for j in range(12)], *cells.tolist(), *[["(300 rows)"]] * (seed % 2)]
    csv.writer(text, lineterminator="\n").writerows(rows)
    lines = text.getvalue().splitlines(keepends=True)
    blocks = ("".join(lines[at : at + 9]) for at in range(0, len(lines), 9))
    blocks = list(_records(blocks, ",", Limits()))
    assert any(block.digits for block in blocks)
    assert [cell or "" for block in blocks for cell in block.cells] == [*itertools.chain(*rows)]

    monkeypatch.setattr("service.intake.upload.CHUNK_BYTES", 1500)
    quick = read(text.getvalue())
    monkeypatch.setattr("service.intake.readers.delimited._LEAST_DIGIT_COLUMNS", 99)
    plain = read(text.getvalue())
    assert quick.info == plain.info
    np.testing.assert_equal(quick.table.arrays, plain.table.arrays)
