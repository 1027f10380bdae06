"""The arrays of one stored column, and what can be made of them.

A column is stored once, in a form from which any of its allowed types follows:

    numbers    (n,)  each cell's value, NaN if it has none; in the narrowest exact dtype
    codes      (n,)  each cell's position in `spellings`, or -1 for an empty cell or for a number
                     that `number_text` spells
    spellings        packed: cells as they were typed
    labels           packed: the level of each spelling, or "" if it is a plain number or a gap
    order            packed: the levels from lowest to highest, if they are words with an order

A column with no numbers has no `numbers`, and one with no spellings has no `codes`. `labels` is
left out where there are none, or too many for a categorical column. Packed text is UTF-8 in a
uint8 array, with a zero byte between entries. `decimals` says how `numbers` may be stored.
"""

from collections.abc import Iterable

import numpy as np

from sampler.contract import Arrays, Column, ColumnShape, has_levels

SEPARATOR = "\0"


def pack(texts: Iterable[str]) -> np.ndarray:
    return np.frombuffer(SEPARATOR.join(texts).encode(), dtype=np.uint8)


def unpack(packed: np.ndarray) -> list[str]:
    return packed.tobytes().decode().split(SEPARATOR)


def number_text(value: float) -> str:
    """One spelling for each number, so that 1, 1.0 and 01 are the same level."""
    return str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(value)


def to_column(shape: ColumnShape, arrays: Arrays) -> Column:
    """The stored column as the sampler takes it, under any of its allowed types."""
    if not has_levels(shape.type):
        return Column(shape.name, shape.type, _numbers(arrays))
    if "labels" not in arrays and "numbers" in arrays and arrays["numbers"].itemsize <= 2:
        return _of_narrow_numbers(shape, arrays["numbers"])

    numbers = _numbers(arrays)
    positions = np.full(len(numbers), -1, dtype=np.int32)
    words: list[str] = []
    if "labels" in arrays:
        labels = unpack(arrays["labels"])
        words = sorted(set(labels) - {""}, key=str.casefold)
        place = {word: position for position, word in enumerate(words)}
        # The extra entry is the one that a code of -1 picks.
        positions = np.array([*(place.get(label, -1) for label in labels), -1], dtype=np.int32)
        positions = positions[arrays["codes"]]
    is_word = positions >= 0
    is_number = ~is_word & ~np.isnan(numbers)
    values = np.unique(numbers[is_number])
    positions[is_word] += len(values)
    positions[is_number] = np.searchsorted(values, numbers[is_number])
    column = Column(shape.name, shape.type, positions, (*map(number_text, values.tolist()), *words))
    return _in_order(column, arrays) if shape.type == "ordinal" and words else column


def _of_narrow_numbers(shape: ColumnShape, numbers: np.ndarray) -> Column:
    """Each bit pattern is placed once, which spares a long column its sort."""
    patterns = numbers.view(f"u{numbers.itemsize}")
    if numbers.dtype == np.int8 and patterns.min() == 0 and patterns.max() == 1:
        return Column(shape.name, shape.type, numbers, ("0", "1"))
    used = np.flatnonzero(np.bincount(patterns)).astype(patterns.dtype)
    few = to_column(shape, {"numbers": used.view(numbers.dtype).astype(np.float64)})
    positions = np.zeros(int(used.max(initial=0)) + 1, np.int8 if len(used) < 100 else np.int32)
    positions[used] = few.values
    return few._replace(values=positions.take(patterns))


def _in_order(column: Column, arrays: Arrays) -> Column:
    if "order" in arrays:
        place = {level: position for position, level in enumerate(column.levels)}
        order = np.array([place[level] for level in unpack(arrays["order"])])
    else:  # numbers with a unit or a limit, where <5 comes before 5
        values = np.zeros(len(column.levels) + 1)
        values[column.values] = _numbers(arrays)
        is_below = np.array([level[0] in "<≤" for level in column.levels])
        order = np.lexsort((~is_below, values[:-1]))
    positions = np.append(np.argsort(order), -1).astype(np.int32)[column.values]
    return column._replace(values=positions, levels=tuple(column.levels[at] for at in order))


def row_ids(arrays: Arrays | None, n_rows: int, rows: np.ndarray | None = None) -> list[str]:
    """The id column's cells as typed, or with no column the row numbers from 1.

    `rows` picks some of the rows, counted from 0.
    """
    rows = np.arange(n_rows) if rows is None else np.asarray(rows, dtype=np.int64)
    if arrays is None:
        return list(map(str, (rows + 1).tolist()))

    ids = np.full(len(rows), "", dtype=object)
    codes = arrays["codes"][rows] if "codes" in arrays else np.full(len(rows), -1)
    spelled = codes >= 0
    if spelled.any():
        ids[spelled] = _pick(arrays["spellings"], codes[spelled])
    if "numbers" in arrays:
        numbers = arrays["numbers"][rows].astype(np.float64)
        plain = ~spelled & ~np.isnan(numbers)
        ids[plain] = list(map(number_text, numbers[plain].tolist()))
    return ids.tolist()


def _numbers(arrays: Arrays) -> np.ndarray:
    if "numbers" in arrays:
        return arrays["numbers"].astype(np.float64, copy=False)
    return np.full(len(arrays["codes"]), np.nan)


def _pick(packed: np.ndarray, entries: np.ndarray) -> list[str]:
    """Some entries of packed text, without decoding the others."""
    bounds = np.concatenate([[-1], np.flatnonzero(packed == 0), [len(packed)]])
    starts, ends = bounds[:-1][entries] + 1, bounds[1:][entries]
    text = packed.tobytes()
    return [text[a:b].decode() for a, b in zip(starts.tolist(), ends.tolist(), strict=True)]
