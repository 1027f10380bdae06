"""Where readers put cells. Plain numbers become floats at once, so their text is never held."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from sampler.contract import Notice
from service.intake import names as column_names
from service.intake.notices import Options, listed
from service.intake.options import Limits, UploadOptions
from service.intake.order import Order
from service.intake.spellings import Mark, encode, plain_numbers, table_mark
from store.table import ColumnInfo

# In a table of up to this many cells, every decimal keeps its spelling in case it is an id.
_SMALL_TABLE_CELLS = 20_000
_MARK_SAMPLE_CELLS = 50_000
_LEAST_NARROWED = 1000  # rows of a block
_SMALLEST = np.array([0, 0, *(10.0**power for power in range(1, 17))])  # with this many digits


class RawColumn(NamedTuple):
    name: str
    numbers: np.ndarray
    """(n,) the plain numbers, NaN elsewhere. With only small whole numbers, they are int8."""
    codes: np.ndarray | None
    """(n,) the other cells' positions among the grid's spellings, -1 elsewhere."""
    verbatim: bool
    lines: np.ndarray | None = None
    """(n,) where each row starts, in formats that have lines."""
    order: Order | None = None
    """Of its levels, if the file declares one."""
    notes: tuple[Notice, ...] = ()

    def filled(self) -> np.ndarray:
        is_number = ~np.isnan(self.numbers)
        return is_number if self.codes is None else is_number | (self.codes >= 0)

    def rows(self, kept: np.ndarray | slice) -> "RawColumn":
        """The numbers are a copy, since settling a column changes them."""
        codes, lines = (None if part is None else part[kept] for part in (self.codes, self.lines))
        return self._replace(numbers=np.array(self.numbers[kept], float), codes=codes, lines=lines)


@dataclass
class _Pieces:
    """One column's cells, as (first row, values) for each block that had any."""

    numbers: list[tuple[int, np.ndarray]] = field(default_factory=list)
    codes: list[tuple[int, np.ndarray]] = field(default_factory=list)
    verbatim: bool = True
    notes: tuple[Notice, ...] = ()


class Grid:
    """A reader names the columns, then starts each block of rows and adds its cells."""

    def __init__(
        self,
        options: UploadOptions,
        limits: Limits,
        expected: Sequence[str] = (),
        fitted: Mapping[str, ColumnInfo] | None = None,
    ) -> None:
        self.options = options
        self.limits = limits
        self.expected = expected
        """Column names that a fitted model knows."""
        self.fitted = fitted or {}
        """How the columns that it was fitted on were read."""
        self.names: list[str] = []
        self.orders: dict[int, Order] = {}
        """By the column's position."""
        self.notes: list[Notice] = []
        self.n_rows = 0
        self.delimiter: str | None = None
        """Set for delimited text, the one format in which a point may separate thousands."""
        self.mark: Mark | None = options.decimal
        as_typed = [name for name, column in self.fitted.items() if column.as_typed]
        self._as_typed = {name.casefold() for name in (*as_typed, *options.text_columns)}
        self._start = self._text_bytes = 0
        self._lines: list[np.ndarray] = []
        self._pieces: list[_Pieces] = []
        self._spellings = [pl.Series(dtype=pl.String)]
        self._n_spellings = 0

    def warn(self, code: str, message: str, options: Options | None = None) -> None:
        self.notes.append(Notice(code=code, message=message, options=options))

    def note_column(self, position: int, code: str, detail: str) -> None:
        self._pieces[position].notes += (Notice(code=code, message=detail),)

    def warn_of_nesting(self, names: Sequence[str]) -> None:
        self.warn(
            "nested_column",
            f"Cells that are lists or the like were not read, in: {listed(names)}.",
        )

    def warn_of_encoding(self, guess: str) -> None:
        self.warn(
            "encoding_guessed",
            f"The file is not UTF-8 and was read as {guess}. If letters look wrong, name its "
            "encoding in the option encoding.",
        )

    def count_text(self, n_bytes: int) -> None:
        """For formats in which a small file can stand for much text."""
        self._text_bytes += n_bytes
        self.limits.check_unpacked(self._text_bytes)

    def add_columns(self, names: Sequence[str]) -> None:
        self.limits.check_shape(self.n_rows, len(self.names) + len(names))
        self.names += names
        self._pieces += [_Pieces() for _ in names]

    def start_rows(self, n_rows: int, lines: np.ndarray | None = None) -> None:
        self.limits.check_shape(self.n_rows + n_rows, len(self.names))
        self._start = self.n_rows
        self.n_rows += n_rows
        if lines is not None:
            self._lines.append(lines.astype(np.int32))

    def add_numbers(self, numbers: np.ndarray, columns: Sequence[int]) -> None:
        """`numbers` has the shape (rows, columns)."""
        for position, values in zip(columns, numbers.T, strict=True):
            self._pieces[position].numbers.append((self._start, _held(values)))

    def add_text(self, cells: pl.Series, columns: Sequence[int]) -> None:
        """`cells` runs along the first row, then the second, and so on."""
        if len(cells) == 0:
            return
        if self._start == 0 and self.mark is None:
            self.mark = table_mark(cells.head(_MARK_SAMPLE_CELLS), self.delimiter)
        numbers, lengths = _read_plain(cells, self.mark if self.delimiter else "point")
        numbers = numbers.reshape(-1, len(columns))

        fractions = np.floor(numbers) < numbers
        for index in np.flatnonzero(fractions.any(axis=0)).tolist():
            if self._pieces[columns[index]].verbatim and self._keeps_spelling(columns[index]):
                numbers[fractions[:, index], index] = np.nan
            else:
                self._pieces[columns[index]].verbatim = False
        self.add_numbers(numbers, columns)

        spelled = np.isnan(numbers).ravel() & (lengths > 0)
        if spelled.any():
            self._add_spellings(cells.filter(spelled), spelled.reshape(numbers.shape), columns)

    def finish(self) -> tuple[list[RawColumn], pl.Series]:
        """The columns, and the distinct spellings to which their codes refer."""
        merged, spellings = encode(pl.concat(self._spellings))
        return list(self._join(np.append(merged, np.int32(-1)))), spellings

    def _join(self, merged: np.ndarray) -> Iterator[RawColumn]:
        lines = np.concatenate(self._lines) if self._lines else None
        for position, name in enumerate(self.names):
            pieces = self._pieces.pop(0)  # freed as it is copied
            held = np.result_type(np.int8, *{values.dtype for _, values in pieces.numbers})
            if sum(len(values) for values in dict(pieces.numbers).values()) == self.n_rows:
                numbers = _lay_out(pieces.numbers, np.empty(self.n_rows, held))
            else:
                numbers = _lay_out(pieces.numbers, np.full(self.n_rows, np.nan))
            codes = None
            if pieces.codes:
                codes = merged[_lay_out(pieces.codes, np.full(self.n_rows, -1, dtype=np.int32))]
            order = self.orders.get(position)
            yield RawColumn(name, numbers, codes, pieces.verbatim, lines, order, pieces.notes)

    def _keeps_spelling(self, position: int) -> bool:
        name = self.names[position]
        is_small = self.n_rows * len(self.names) <= _SMALL_TABLE_CELLS
        is_named = column_names.is_id(name) or column_names.is_diagnosis(name)
        return is_small or is_named or name.casefold() in self._as_typed

    def _add_spellings(self, cells: pl.Series, where: np.ndarray, columns: Sequence[int]) -> None:
        found, distinct = encode(cells)
        codes = np.full(where.shape, -1, dtype=np.int32)
        codes[where] = found + self._n_spellings
        # The sum makes a copy. A view would keep the text of the whole block alive.
        distinct = (distinct + " ").str.replace_all("\0", "", literal=True).str.strip_chars()
        self._spellings.append(distinct)
        self._n_spellings += len(distinct)
        for index in np.flatnonzero(where.any(axis=0)).tolist():
            self._pieces[columns[index]].codes.append((self._start, codes[:, index].copy()))


def _read_plain(cells: pl.Series, mark: Mark | None) -> tuple[np.ndarray, np.ndarray]:
    """The value of each cell that is a plain number, and the length of every cell once trimmed.

    A whole number is plain only in its shortest spelling, so that 007 can be given back.
    """
    parsed = plain_numbers(cells, mark)
    if parsed.null_count() > cells.null_count():
        others = cells.filter(parsed.is_null())
        if (others.str.strip_chars() != others).any():
            return _read_plain(cells.str.strip_chars(), mark)
    numbers = parsed.to_numpy(writable=True)
    lengths = cells.str.len_bytes().fill_null(0).to_numpy()

    whole = np.flatnonzero((np.floor(numbers) == numbers) & (lengths > 1))
    size = np.abs(numbers[whole])
    n_digits = np.minimum(lengths[whole] - (numbers[whole] < 0), len(_SMALLEST) - 2)
    shortest = (_SMALLEST[n_digits] <= size) & (size < _SMALLEST[n_digits + 1]) & (size < 1e15)
    numbers[whole[~shortest]] = np.nan
    hundreds = whole[shortest][size[shortest] % 100 == 0]  # 1e2 is as long as 100
    if len(hundreds):
        is_digits = cells[hundreds].cast(pl.Int64, strict=False).is_not_null().to_numpy()
        numbers[hundreds[~is_digits]] = np.nan
    return numbers, lengths


def _held(values: np.ndarray) -> np.ndarray:
    """A copy, as bytes if that loses nothing. A long table of flags then takes an eighth."""
    if values.dtype == np.int8:
        return values.copy()
    if len(values) >= _LEAST_NARROWED and float(values[0]).is_integer():
        with np.errstate(invalid="ignore"):
            narrow = values.astype(np.int8)
        if np.array_equal(narrow, values):
            return narrow
    return values.astype(np.float64)


def _lay_out(pieces: list[tuple[int, np.ndarray]], column: np.ndarray) -> np.ndarray:
    for start, values in pieces:
        column[start : start + len(values)] = values
    return column
