"""Settle what a column's cells mean, now that they can be seen together."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from service.intake.cells import Cells, renumber
from service.intake.errors import TableError
from service.intake.gap_codes import apply_gap_numbers, real_levels, warn_of_gap_words
from service.intake.grid import RawColumn
from service.intake.options import UploadOptions
from service.intake.order import Order
from service.intake.spellings import PAIR, Mark, Spellings, cell_key, marks_shown, plain_numbers
from store.table import ColumnInfo

LARGEST_VALUE = 1e150  # its square is still finite
_SAS_ZERO = 16.0**-65  # the bytes of an IBM zero, as pandas reads them
_DAYS_IN = {
    spelling: days
    for spellings, days in (
        ("year years yr yrs y", 365.25),
        ("month months mo mos mth mths", 365.25 / 12),
        ("week weeks wk wks w", 7),
        ("day days d", 1),
        ("hour hours hr hrs h", 1 / 24),
        ("minute minutes min mins", 1 / 1440),
    )
    for spelling in spellings.split()
}
_HALVES = ("systolic", "diastolic")


class Conventions(NamedTuple):
    """What the rest of the table, and the user, say about each column."""

    options: UploadOptions
    spellings: Spellings
    mark: Mark | None
    is_delimited: bool
    fitted: Mapping[str, ColumnInfo]
    """For new rows, how the first table's columns were read."""


def settle(raw: RawColumn, conventions: Conventions, part_of: str = "") -> Cells:
    """`part_of` names the column of values that this one was spread from."""
    options, fitted = conventions.options, conventions.fitted.get(raw.name)
    numbers = raw.numbers.astype(np.float64, copy=False)
    cells = Cells(raw.name, numbers, lines=raw.lines, verbatim=raw.verbatim, order=raw.order)
    cells.notes = {note.code: note for note in raw.notes}
    cells.is_labelled = raw.order is not None
    cells.unit = fitted.unit if fitted else None
    if levels := options.orders.get(raw.name):
        cells.order = Order(levels, is_graded=True)
    shared, shared_words = _numbers_and_words(options.missing, conventions.mark)
    codes = options.gap_codes.get(raw.name, []) + options.gap_codes.get(part_of, [])
    own, own_words = _numbers_and_words(codes, conventions.mark)

    if raw.codes is not None and (spelled := raw.codes >= 0).any():
        entries, cells.codes, cells.counts = renumber(raw.codes)
        spellings = conventions.spellings.take(entries)
        if gaps := shared_words + own_words:
            is_named = spellings.key.is_in(gaps).to_numpy()
            spellings = replace(
                spellings,
                is_gap=spellings.is_gap | is_named,
                is_gap_code=spellings.is_gap_code & ~is_named,
            )
        cells.spellings = spellings
        values = _settle_spellings(cells, spellings, conventions)
        cells.numbers[spelled] = values[cells.codes[spelled]]

    names_rows = raw.name in (options.id_column, options.one_row_per)
    if (shared or own) and not names_rows:
        apply_gap_numbers(
            cells, shared, own, may_be_id=not fitted and raw.name not in options.types
        )
    if raw.numbers.dtype != np.int8:
        _mend_extremes(cells)
    if fitted and fitted.as_typed:
        cells.keep_spelling()
    return cells


def settled_copy(raw: RawColumn, conventions: Conventions) -> Cells:
    """For a column that will be settled again, as `settle` changes its numbers."""
    return settle(raw.rows(slice(None)), conventions)


def with_pressures(cells: Cells, conventions: Conventions) -> Iterator[Cells]:
    """The column, and after one of blood pressures such as 128/82, its two halves."""
    halves = _pressures(cells, conventions.fitted.get(cells.name))
    if halves:
        cells.reason = "pressure"
    yield cells
    yield from halves


def _pressures(cells: Cells, fitted: ColumnInfo | None) -> list[Cells]:
    spellings = cells.spellings
    if spellings is None or cells.codes is None or (fitted and fitted.reason != "pressure"):
        return []
    if not (is_pair := spellings.is_pair).any():
        return []
    pairs = spellings.key.str.extract_groups(PAIR).struct.unnest().cast(pl.Float64).to_numpy()
    # A visual acuity of 20/40, or a score of 28/30, has the smaller number first.
    is_plausible = (pairs[:, 0] > pairs[:, 1]) & (pairs[:, 0] >= 50)
    if not fitted and cells.counts[is_plausible].sum() < 0.75 * cells.observed().sum():
        return []
    halves = [
        Cells(f"{cells.name}_{half}", np.append(values, np.nan)[cells.codes], lines=cells.lines)
        for half, values in zip(_HALVES, pairs.T, strict=True)
    ]
    if (others := cells.observed() & ~cells.rows(is_pair)).any():
        for half in halves:
            half.warn("text_in_numbers", cells.how_many(others))
    return halves


def _numbers_and_words(given: list[str], mark: Mark | None) -> tuple[list[float], list[str]]:
    if not given:
        return [], []
    cells = pl.Series(given, dtype=pl.String).str.strip_chars()
    numbers = plain_numbers(cells, mark or "point").fill_null(plain_numbers(cells, "point"))
    numbers = numbers.fill_nan(None)
    return numbers.drop_nulls().to_list(), list(map(cell_key, cells.filter(numbers.is_null())))


def _settle_spellings(cells: Cells, spellings: Spellings, conventions: Conventions) -> np.ndarray:
    """Mark the words among the spellings, and return the value of each."""
    values = np.where(spellings.is_gap, np.nan, _read_numbers(cells, spellings, conventions))
    values[spellings.is_code & (values >= 1e15)] = np.nan  # a float would merge long codes
    if cells.name in conventions.options.text_columns:
        values[np.abs(values) > LARGEST_VALUE] = np.nan  # 12e345 may be someone's id
    has_unit = spellings.has_unit & ~np.isnan(values)
    if has_unit.any():
        values[has_unit] *= _unit_factors(cells, spellings, has_unit)

    cells.is_word = np.isnan(values) & ~spellings.is_gap & ~spellings.is_doubtful_gap
    if (doubtful := spellings.is_doubtful_gap & ~spellings.is_gap).any():
        real = _fitted_levels(cells.name, spellings, conventions)
        real = real_levels(cells, spellings, doubtful, values) if real is None else real & doubtful
        cells.gap_like_levels = spellings.key.filter(real).unique(maintain_order=True).to_list()
        cells.is_word |= real
    cells.has_label = cells.is_word | (~np.isnan(values) & (spellings.is_bound | has_unit))
    warn_of_gap_words(cells, spellings)
    return values


def _fitted_levels(name: str, spellings: Spellings, conventions: Conventions) -> np.ndarray | None:
    """In new rows, whether None or NA is a level is for the fitted table to say."""
    fitted, n_spellings = conventions.fitted.get(name), len(spellings.entries)
    if conventions.fitted and name == conventions.options.names_from:
        return np.ones(n_spellings, dtype=bool)  # only the fitted names are kept
    if fitted is None:
        return None
    if fitted.gap_like_levels is None:  # then one that the model has not seen counts as a gap
        return np.full(n_spellings, fitted.type not in ("continuous", "count"))
    return spellings.key.is_in(fitted.gap_like_levels).to_numpy()


def _unit_factors(cells: Cells, spellings: Spellings, has_unit: np.ndarray) -> np.ndarray:
    """What brings each number to the column's unit, or NaN, since 5 mg is not 5 g."""
    units = spellings.unit.filter(has_unit)
    if cells.unit is None:
        tally = pl.DataFrame({"unit": units, "n": cells.counts[has_unit]})
        tally = tally.group_by("unit", maintain_order=True).sum()
        cells.unit = tally["unit"][int(tally["n"].to_numpy().argmax())]
    factors = {cells.unit: 1.0}
    if cells.unit in _DAYS_IN:
        factors = {unit: days / _DAYS_IN[cells.unit] for unit, days in _DAYS_IN.items()}
    found = units.replace_strict(factors, default=np.nan, return_dtype=pl.Float64).to_numpy()
    if (np.abs(found - 1) > 0).any():
        cells.warn("units_converted", cells.unit)
    return found


def _read_numbers(cells: Cells, spellings: Spellings, conventions: Conventions) -> np.ndarray:
    """1,234 and 1.234 are read as the column's other cells suggest, or else the table's."""
    point, comma = spellings.point, spellings.comma
    options = conventions.options
    # An id or a name is text, so it does not matter which way a number in it would be read.
    if options.decimal or cells.name in options.text_columns:
        return comma if conventions.mark == "comma" else point
    shown = set(marks_shown(point, comma))
    has_fractions = (np.floor(cells.numbers) < cells.numbers).any()
    if conventions.is_delimited and conventions.mark and has_fractions:
        shown.add(conventions.mark)
    in_doubt = np.isfinite(point) & np.isfinite(comma) & (point != comma)
    mark = conventions.mark if not shown else next(iter(shown)) if len(shown) == 1 else None
    if not conventions.is_delimited and (
        has_fractions or ((point == comma) & (np.floor(point) < point)).any()
    ):
        shown.add("point")
    if mark is None and in_doubt.any():
        where = cells.rows(in_doubt)
        raise TableError(
            "ambiguous_number",
            f"In column {cells.name!r}, {cells.place(where)}, the mark before the last three "
            "digits could be a decimal mark or a thousands separator. Set the option decimal to "
            "point or comma.",
            line=cells.line(where),
            column=cells.name,
            option="decimal",
        )
    first, second = (comma, point) if mark == "comma" else (point, comma)
    values = np.where(np.isnan(first), second, first)
    if len(shown) > 1:
        cells.warn("mixed_decimal_marks")
    elif not shown and (in_doubt & (np.abs(first) > np.abs(second))).any():
        cells.warn(
            "thousands_assumed", options={"decimal": "comma" if mark == "point" else "point"}
        )
    return values


def _mend_extremes(cells: Cells) -> None:
    size = np.abs(cells.numbers)
    if (infinite := size > LARGEST_VALUE).any():
        cells.numbers[infinite] = np.nan
        cells.warn("infinite_values", cells.how_many(infinite))
    if (zero := (size > 0.999 * _SAS_ZERO) & (size < 1.001 * _SAS_ZERO)).any():
        cells.numbers[zero] = 0
        cells.warn("sas_zero")
