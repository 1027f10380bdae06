"""Tables whose patients are their columns."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from sampler.contract import Arrays, Notice
from service.intake import names
from service.intake.errors import no_rows
from service.intake.grid import Grid, RawColumn
from service.intake.notices import listed
from store.table import ColumnInfo, row_ids
from store.table.cells import number_text

_SAMPLE_ID = re.compile(
    r"(p|pt|pat|patient|s|sub|subj|subject|sample|case|gsm|srr|tcga)\W?_?\w?\d", re.I
)
_ANNOTATION = re.compile(r"^(description|name|units?|chr|chromosome|strand)$")
_FAR_MORE = 3  # columns for each row


def transposed(
    columns: list[RawColumn], spellings: pl.Series, grid: Grid
) -> tuple[list[RawColumn], pl.Series]:
    """The first column gives the names, and the header the ids, which join the spellings."""
    first, n_rows = columns[0].rows(slice(None)), len(columns[0].numbers)
    has_header = any(column.name for column in columns)
    has_names = np.isnan(first.numbers).all() or (has_header and names.is_feature(first.name))
    new_names = [""] * n_rows
    if has_names or (has_header and not first.name):
        codes = np.full(n_rows, -1) if first.codes is None else first.codes
        new_names = [
            spellings[code] if code >= 0 else "" if np.isnan(number) else number_text(number)
            for code, number in zip(codes.tolist(), first.numbers.tolist(), strict=True)
        ]
        columns = columns[1:]
    if notes := [column.name for column in columns[:5] if _is_annotation(column.name)]:
        message = f"Left out, as they describe the rows and are no patients: {listed(notes)}."
        grid.warn("columns_left_out", message)
        columns = [column for column in columns if column.name not in notes]
    if not columns:
        raise no_rows()
    grid.limits.check_shape(len(columns), n_rows + has_header)

    numbers = np.stack([column.numbers for column in columns], axis=1).astype(float, copy=False)
    codes = np.full(numbers.shape, -1, dtype=np.int32)
    for position, column in enumerate(columns):
        if column.codes is not None:
            codes[:, position] = column.codes
    # Only decimals lose their spelling.
    has_decimals = (np.floor(numbers) < numbers).any(axis=1)
    rows = zip(new_names, numbers, codes, (~has_decimals).tolist(), strict=True)
    turned = [RawColumn(*row) for row in rows]
    if has_header:
        positions = len(spellings) + np.arange(len(columns), dtype=np.int32)
        name = "sample_id" if "id" in new_names else "id"
        turned.insert(0, RawColumn(name, np.full(len(columns), np.nan), positions, verbatim=True))
        spellings = pl.concat([spellings, pl.Series([column.name for column in columns])])
    return turned, spellings


def maybe_transposed(
    columns: Sequence[ColumnInfo], arrays: Sequence[Arrays], n_rows: int
) -> list[Notice]:
    """Many tables rightly have more columns than rows, so the names must point that way too."""
    first, others = columns[0], columns[1:]
    is_label = first.type in ("id", "text", "binary") and first.distinct >= 0.9 * n_rows
    is_feature = names.is_feature(first.name)
    if (
        not is_label
        or len(others) < 5
        or (names.is_id(first.name) and not (is_feature or first.name.startswith("unnamed")))
    ):
        return []
    if sum("continuous" in column.allowed_types for column in others) < 0.75 * len(others):
        return []
    labels = row_ids(arrays[0], n_rows, np.arange(min(n_rows, 100)))
    rows_are_samples = "numbers" in arrays[0] or _mostly_samples(labels)
    columns_are_samples = _mostly_samples([column.name for column in others[:100]])
    is_wide = len(others) >= _FAR_MORE * n_rows
    if not (is_feature or (not rows_are_samples and (columns_are_samples or is_wide))):
        return []
    message = (
        f"The patients may be this table's {len(others):,} columns, and not its {n_rows:,} rows, "
        f"which {first.name!r} names. The rows are what is clustered. To cluster the columns, "
        "upload with transpose=true."
    )
    return [Notice(code="maybe_transposed", message=message, options={"transpose": True})]


def _is_annotation(name: str) -> bool:
    return names.is_feature(name) or _ANNOTATION.match(names.words(name)) is not None


def _mostly_samples(labels: Sequence[str]) -> bool:
    return sum(bool(_SAMPLE_ID.match(label)) for label in labels) > len(labels) / 2
