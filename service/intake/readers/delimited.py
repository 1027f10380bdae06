"""CSV, TSV and their kin.

polars alone would pad a short row with gaps and say nothing, and it is slow on very wide tables.
So NumPy finds and counts the cells, and polars reads them as one long column. Flags and scores
are read from their bytes. A file whose quotes break the rules, as in 5'10", goes through the
standard library's slower parser.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import numpy as np
import polars as pl

from service.intake.errors import TableError
from service.intake.footer import CLIENT_LINE
from service.intake.grid import Grid
from service.intake.options import DELIMITERS, Limits
from service.intake.readers.fixed_width import find_rule, split_by_rule
from service.intake.records import Records, fill_grid
from service.intake.samples import RULE
from service.intake.text import Text
from service.intake.upload import TableFile
from store.table.info import Source

LONGEST_LINE = 2**22
_BLOCK_CELLS = 200_000
_LEAST_DIGIT_COLUMNS = 4
_NEWLINE, _QUOTE = b'\n"'
_BLANK_LINE = np.array([_NEWLINE], dtype=np.uint8)
_ONE_COLUMN = DELIMITERS["none"]
_NUMBER = re.compile(r"[+-]?[\d.]+(e[+-]?\d+)?|nan|NA|\*", re.IGNORECASE)


def read(upload: TableFile, grid: Grid) -> Source:
    upload.refuse_bomb(has_a_row_a_line=True)
    # Freeing one large block makes glibc keep smaller ones for reuse. Without this, a third of
    # the time goes on page faults.
    np.empty(2**25 - 2**16, dtype=np.uint8)
    text = Text(upload)
    blocks = _whole_lines(text)
    head = next(blocks, "")
    declared = re.match(r'"?sep=([^"\n])"?\n', head)  # a first line that tells Excel the delimiter
    if declared and declared[1].isascii():
        head, delimiter = head[declared.end() - 1 :], declared[1]
    else:
        delimiter = _sniff(head, upload.options.skip_rows or 0)
    if upload.options.delimiter:
        delimiter = DELIMITERS[upload.options.delimiter]
    rule = find_rule(head) if upload.options.delimiter in (None, "space") else None
    grid.delimiter = delimiter = " " if rule else delimiter
    with ThreadPoolExecutor(1) as thread:
        if rule:
            records = split_by_rule(chain([head], blocks), rule, upload.limits)
        else:
            records = _records(chain([head], blocks), delimiter, upload.limits)
        layout = fill_grid(_one_ahead(records, thread), grid)
    if text.is_guessed:
        grid.warn_of_encoding(text.encoding)
    return Source(
        format="csv",
        encoding=text.encoding,
        delimiter=None if delimiter == _ONE_COLUMN else delimiter,
        header=layout.has_header,
    )


def _one_ahead(blocks: Iterator[Records], thread: ThreadPoolExecutor) -> Iterator[Records]:
    """Split the next block while this one's numbers are parsed."""
    coming = thread.submit(next, blocks, None)
    while (block := coming.result()) is not None:
        coming = thread.submit(next, blocks, None)
        yield block


def _whole_lines(chunks: Iterable[str]) -> Iterator[str]:
    rest = ""
    for chunk in chunks:
        end = chunk.rfind("\n") + 1
        if end:
            yield rest + chunk[:end]
        rest = chunk[end:] if end else rest + chunk
        if len(rest) > LONGEST_LINE:
            raise TableError(
                "line_too_long",
                f"A line is longer than {LONGEST_LINE:,} characters. Check that the file is a "
                "table with one row on each line.",
            )
    if rest:
        yield rest + "\n"


def _sniff(head: str, skipped: int) -> str:
    """The delimiter that splits most of the first lines into the same number of cells."""
    sample = "\n".join(head.split("\n", skipped + 200)[skipped : skipped + 200])
    unquoted = re.sub(r'(?<![^\s,;|])"[^"]*(""[^"]*)*"', "q", sample[: LONGEST_LINE // 4])
    lines = [line for line in unquoted.split("\n") if line.strip()]
    lines = [
        line
        for line in lines
        if not (line.startswith("#") or re.match(RULE, line) or re.match(CLIENT_LINE, line))
    ] or lines
    if not lines:
        return ","

    def agreement(delimiter: str) -> int:
        counts = Counter(line.count(delimiter) for line in lines)
        return max((n_lines for count, n_lines in counts.items() if count), default=0)

    # On a tie the comma loses, as it is also a decimal mark.
    best = max("\t;|,", key=agreement)
    if (
        best == ","
        and "," not in lines[0]
        and all(re.fullmatch(r"\s*([+-]?[\d.]+(,\d+)?|[^,]*)\s*", line) for line in lines)
    ):
        return _ONE_COLUMN
    if agreement(best) > len(lines) / 2 or best in lines[0]:
        return best
    last = lines[-2:][0].split()  # the very last may be cut short
    if len(last) > 1 and sum(bool(_NUMBER.fullmatch(cell)) for cell in last) > max(
        1, len(last) / 2
    ):
        is_even = sum(len(line.split()) == len(last) for line in lines) > len(lines) / 2
        # 1 234 under a one-word header is one number.
        if is_even and len(lines[0].split()) > 1:
            return " "
    return best if agreement(best) > 1 and _splits_a_header(lines, best) else _ONE_COLUMN


def _splits_a_header(lines: list[str], delimiter: str) -> bool:
    """Under a long preamble: every line from some point on holds the delimiter."""
    first = next(index for index, line in enumerate(lines) if delimiter in line)
    return all(delimiter in line for line in lines[first:])


def _records(blocks: Iterator[str], delimiter: str, limits: Limits) -> Iterator[Records]:
    line, rest = 1, ""
    for block in blocks:
        block = rest + block
        split = _split(block.encode(), delimiter, line, limits) if block else None
        if split is None:
            rest = block
            break
        records, line, rest = split
        yield records
    yield from _split_slowly(chain([rest], blocks), delimiter, line, limits)


def _split(
    block: bytes, delimiter: str, line: int, limits: Limits
) -> tuple[Records, int, str] | None:
    """The block's whole records, the next line's number and the rest. None if it is irregular."""
    # polars takes input that starts with certain letters for zlib, so a blank line goes first.
    characters = np.concatenate([_BLANK_LINE, np.frombuffer(block, dtype=np.uint8)])
    is_break = characters == _NEWLINE
    is_end = characters == ord(delimiter)
    is_end |= is_break
    if delimiter == " " and (is_end[1:] & is_end[:-1]).any():
        return None
    ends, breaks = np.flatnonzero(is_end), np.flatnonzero(is_break)
    if _QUOTE in block:
        quotes = np.flatnonzero(characters == _QUOTE)
        is_edge = is_end | (characters == _QUOTE)
        if not (is_edge[quotes[::2] - 1].all() and is_edge[quotes[1::2] + 1].all()):
            return None
        ends = ends[np.searchsorted(quotes, ends) % 2 == 0]

    row_ends = np.arange(0, len(ends), max((len(ends) - 1) // max(len(breaks) - 1, 1), 1))
    lines = line + np.arange(len(breaks))
    if not np.array_equal(ends[row_ends], breaks):  # rows differ in width, or span lines
        row_ends = np.flatnonzero(is_break[ends])
        lines = line + np.searchsorted(breaks, ends[row_ends])
    if len(row_ends) < 2:
        return None
    widths = np.diff(row_ends)
    limits.check_shape(0, int(widths.max()))
    size = ends[row_ends[-1]] + 1
    characters, ends, digits = characters[:size], ends[: row_ends[-1] + 1], {}
    if line > 1 and widths.min() == widths.max():  # the first block's text shows the layout
        digits = _digits(characters, is_end, ends, int(widths[0]))
    if digits:
        characters = _without(characters, ends, [at in digits for at in range(widths[0])])
    else:
        characters[ends] = _NEWLINE
    cells = pl.read_csv(
        characters.tobytes(), separator=delimiter, has_header=False, schema={"": pl.String}
    )
    records = Records(cells.to_series().slice(1), widths, lines[:-1], digits)
    return records, int(lines[-1]), block[size - 1 :].decode()


def _digits(
    characters: np.ndarray, is_end: np.ndarray, ends: np.ndarray, width: int
) -> dict[int, np.ndarray]:
    """The columns, past the first, whose cells are all one digit or empty, if there are enough."""
    if np.count_nonzero(np.diff(ends[: width + 1]) <= 2) < max(width / 4, _LEAST_DIGIT_COLUMNS):
        return {}
    # What a cell would be that started at each byte: a digit, -1 if empty, and else over 9.
    values = characters[1:] - np.uint8(ord("0"))
    values = (values & 15 | (values > 9).view(np.uint8) * 64).view(np.int8)
    values[:-1] |= (~is_end[2 : len(characters)]).view(np.int8) * 64
    values |= -is_end[1 : len(characters)].view(np.int8)
    by_column = np.ascontiguousarray(values.take(ends[:-1]).reshape(-1, width).T)
    return {at: by_column[at] for at in np.flatnonzero(by_column.max(axis=1) < 10).tolist() if at}


def _without(characters: np.ndarray, ends: np.ndarray, dropped: list[bool]) -> np.ndarray:
    """The other columns' cells, each on a line of its own."""
    by_row, is_kept = ends[1:].reshape(-1, len(dropped)), ~np.array(dropped)
    characters[by_row[:, is_kept]] = _NEWLINE
    lasts = np.flatnonzero(np.append(is_kept[1:] != is_kept[:-1], True))  # of each run of columns
    lengths = np.diff(by_row[:, lasts].ravel(), prepend=-1)
    return characters[np.repeat(np.tile(is_kept[lasts], len(by_row)), lengths)]


def _split_slowly(
    blocks: Iterable[str], delimiter: str, first_line: int, limits: Limits
) -> Iterator[Records]:
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    lines: Iterable[str] = (line for block in blocks for line in block.split("\n")[:-1])
    lines = (line.strip() if delimiter == " " else padding.sub('"', line) for line in lines)
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    rows, starts = [], []
    line, n_cells = first_line, 0
    try:
        for row in reader:
            limits.check_shape(0, len(row))
            rows.append(row or [""])
            starts.append(line)
            line = first_line + reader.line_num
            n_cells += len(row) + 1
            if n_cells >= _BLOCK_CELLS:
                yield Records.of(rows, starts)
                rows, starts, n_cells = [], [], 0
    except csv.Error:
        if rows:
            yield Records.of(rows, starts)  # the table may be meant to end above the fault
        raise TableError(
            "broken_quotes",
            f"A quoted cell that starts on line {line} is not closed, or has text after its "
            'closing quote. Write a quote inside a cell as "", and put quotes around the cell.',
            line=line,
        ) from None
    if rows:
        yield Records.of(rows, starts)
