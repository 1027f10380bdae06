"""From the rows of a text file or a sheet, of whatever lengths, to a rectangle in the grid."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import polars as pl

from service.intake.errors import TableError
from service.intake.footer import FOOTER_ROWS, footer_start
from service.intake.grid import Grid
from service.intake.layout import SAMPLE_ROWS, TableLayout, find_layout
from service.intake.samples import RULE, Row

_SAMPLE_CELLS = 200_000
_DIGITS = pl.Series([*"0123456789", None], dtype=pl.String)


class Records(NamedTuple):
    """A block of rows. If they are equally wide, columns of single digits may be held apart."""

    text: pl.Series
    """The other cells: those of the first row, then of the second, and so on."""
    widths: np.ndarray
    lines: np.ndarray
    digits: Mapping[int, np.ndarray] = {}
    """By the column's position: int8, with -1 for an empty cell."""

    @classmethod
    def of(cls, rows: Sequence[Sequence[str | None]], lines: Sequence[int]) -> "Records":
        cells = pl.Series(list(chain.from_iterable(rows)), dtype=pl.String)
        return cls(cells, np.array([len(row) for row in rows], dtype=int), np.array(lines))

    @property
    def spelled(self) -> list[int]:
        """The columns of a rectangular block that `text` holds."""
        return [at for at in range(self.widths[0]) if at not in self.digits]

    @property
    def cells(self) -> pl.Series:
        """Every cell as text."""
        if not self.digits:
            return self.text
        sources = np.empty((len(self.lines), self.widths[0]), np.uint32)
        spelled = np.arange(len(self.text)).reshape(len(sources), -1)
        sources[:, self.spelled] = len(_DIGITS) + spelled
        sources[:, list(self.digits)] = np.transpose(list(self.digits.values())) % len(_DIGITS)
        return pl.concat([_DIGITS, self.text]).gather(sources.ravel())

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.widths) - self.widths

    def keep(self, kept: np.ndarray) -> "Records":
        if kept.all():
            return self
        cells = self.cells.filter(np.repeat(kept, self.widths))
        return Records(cells, self.widths[kept], self.lines[kept])

    def rows(self, positions: Iterable[int]) -> list[Row]:
        starts, every, rows = self.starts, self.cells, []
        for index in positions:
            cells = every.slice(starts[index], self.widths[index]).to_list()
            rows.append(Row(int(self.lines[index]), [(cell or "").strip() for cell in cells]))
        return rows

    def reach(self) -> np.ndarray:
        """For each row, the number of cells up to its last that holds anything."""
        filled = (self.cells.str.strip_chars() != "").fill_null(False).to_numpy()
        position = np.arange(1, len(filled) + 1) - np.repeat(self.starts, self.widths)
        return np.maximum.reduceat(position * filled, self.starts)


def fill_grid(blocks: Iterable[Records], grid: Grid) -> TableLayout:
    """Find the header, and add every row below it."""
    blocks = _within_given_lines(blocks, grid)
    sample: list[Row] = []
    sampled = []
    for block in blocks:
        if rows := _first_rows(block):
            sample += rows
        if sample:
            sampled.append(block)
        if len(sample) >= 10 or len(sampled) > 3:
            break
    layout = find_layout(sample, grid)
    grid.add_columns(layout.names)
    for block in _without_footer(chain(sampled, blocks), layout, grid):
        block = _rectangle(block.keep(block.lines >= layout.first_line), layout)
        grid.start_rows(len(block.lines), block.lines)
        if len(block.lines):
            grid.add_text(block.text, block.spelled)
        for position, digits in block.digits.items():
            numbers = digits if digits.min() >= 0 else np.where(digits < 0, np.nan, digits)
            grid.add_numbers(numbers[:, None], [position])
    return layout


def _within_given_lines(blocks: Iterable[Records], grid: Grid) -> Iterator[Records]:
    first, last = (grid.options.skip_rows or 0) + 1, grid.options.last_line or np.inf
    for block in blocks:
        grid.limits.check_lines(int(block.lines[-1]))
        kept = block.keep((block.lines >= first) & (block.lines <= last))
        if (is_lone := kept.widths == 1).any():
            is_lone[is_lone] = kept.cells[kept.starts[is_lone]].str.contains(RULE).fill_null(False)
            kept = kept.keep(~is_lone)
        if len(kept.lines):
            yield kept
        if block.lines[-1] >= last:
            return


def _without_footer(
    blocks: Iterator[Records], layout: TableLayout, grid: Grid
) -> Iterator[Records]:
    last, width = next(blocks), len(layout.names)
    for block in blocks:
        if len(block.lines) > FOOTER_ROWS or block.widths.sum() > _SAMPLE_CELLS // 10:
            yield last
            last = block
        else:  # the footer may start in the block before
            widths, lines = np.append(last.widths, block.widths), np.append(last.lines, block.lines)
            last = Records(pl.concat([last.cells, block.cells]), widths, lines)
    if grid.options.last_line is None:
        last, end = Records(last.cells, last.widths, last.lines), len(last.lines)
        if not last.rows([end - 1])[0].n_filled:  # a spreadsheet may end in many empty rows
            end = int(np.flatnonzero(last.reach()).max(initial=-1)) + 1
        n_rows = max(4, min(2 * FOOTER_ROWS, _SAMPLE_CELLS // (4 * width)))
        tail = last.rows(np.flatnonzero(last.lines[:end] >= layout.first_line)[-n_rows:].tolist())
        if start := footer_start(tail, width):
            first = next(row.line for row in tail if row.line >= start and row.n_filled)
            grid.warn(
                "notes_skipped",
                f"From line {first} on, the file was taken for notes under the table and left "
                "out. If the table goes on, upload with last_line set to its last line.",
            )
            last = last.keep(last.lines < start)
    yield last


def _first_rows(block: Records) -> list[Row]:
    n_rows = max(4, min(SAMPLE_ROWS, _SAMPLE_CELLS // block.widths.max()))
    for n_seen in (10 * n_rows, len(block.widths)):
        widths = block.widths[:n_seen]
        head = Records(block.cells.head(int(widths.sum())), widths, block.lines[:n_seen])
        if len(filled := np.flatnonzero(head.reach())):
            break
    return head.rows(filled[:n_rows].tolist())


def _rectangle(block: Records, layout: TableLayout) -> Records:
    """Drop blank lines and even out empty cells at the ends of rows. Refuse what is left over."""
    width = len(layout.names)
    if (block.widths == width).all():
        return block
    reach = block.reach()
    ragged = (reach > width) | ((reach > 0) & (block.widths < layout.least_cells))
    if ragged.any():
        row = ragged.argmax()
        raise _ragged_row(int(block.lines[row]), int(block.widths[row]), layout)
    # In a table of one column, a blank line is the only way to write an empty cell.
    block = block.keep((reach > 0) | (block.widths >= layout.least_cells))
    position = np.arange(width)
    present = position < block.widths[:, None]
    source = np.where(present, block.starts[:, None] + position, len(block.cells))
    cells = block.cells.extend_constant(None, 1).gather(source.ravel())
    return Records(cells, np.full(len(block.lines), width), block.lines)


def _ragged_row(line: int, found: int, layout: TableLayout) -> TableError:
    expected, has_rows_above = len(layout.names), line > layout.first_line
    remedy = (
        "Put quotes around a cell that holds the delimiter"
        if found > expected
        else "Add the missing cells"
    )
    if has_rows_above:
        remedy += f". If the table ends above that line, upload with last_line={line - 1}"
    return TableError(
        "ragged_row",
        f"Line {line} has {found} {'cell' if found == 1 else 'cells'}, but the table has "
        f"{expected}. {remedy}. If every line is split wrongly, set delimiter or skip_rows.",
        line=line,
        option="last_line" if has_rows_above else "delimiter",
    )
