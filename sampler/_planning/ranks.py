"""Ranks of a column's values, and the values at given ranks."""

import numpy as np

from sampler._simd.jit import inline, kernel
from sampler._simd.lanes import element, set_element
from sampler.contract import Column

_DIGIT_BITS = 12


@kernel
def _tally(ranked: np.ndarray, counts: np.ndarray) -> int:
    """Move the different values to the front, and return how many there are."""
    size = 0
    for value in ranked:
        if value == value:
            size += size == 0 or value != ranked[size - 1]
            ranked[size - 1] = value
            counts[size - 1] += 1
    return size


def tallied(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different values beside the gaps, in rising order, and how often each occurs."""
    ranked, counts = np.array(cells, np.float64), np.zeros(len(cells), np.intp)
    ranked.sort()
    size = _tally(ranked, counts)
    return ranked[:size], counts[:size]


def level_numbers(column: Column) -> np.ndarray | None:
    """A column's levels as numbers, if they are numbers in rising order."""
    try:
        numbers = np.array([float(level) for level in column.levels])
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() and np.all(np.diff(numbers) > 0) else None


def centred_ranks(counts: np.ndarray) -> np.ndarray:
    """Each value's mid-rank less the mean rank, from how often each occurs, in rising order."""
    return np.cumsum(counts) - (counts + counts.sum()) / 2


def standardised_ranks(values: np.ndarray) -> np.ndarray:
    """With 0 for a gap."""
    known, ranks = ~np.isnan(values), np.zeros(len(values))
    _, codes, counts = np.unique(values[known], return_inverse=True, return_counts=True)
    ranks[known] = centred_ranks(counts)[codes]
    return ranks / (ranks.std() + 1e-9)


@inline
def _put_first(values: np.ndarray, low: int, high: int, pivot: float, equal: bool) -> int:
    """Move the values below the pivot, or also `equal` to it, to the front of a run, and return
    where they end. No branch depends on a value, which is what NumPy's partition spends on."""
    for at in range(low, high):
        value, front = values[np.uint64(at)], np.uint64(low)
        values[np.uint64(at)], values[front] = values[front], value
        low += (value < pivot) | (equal & (value == pivot))
    return low


@kernel
def _select(columns: np.ndarray, ranks: np.ndarray) -> None:
    """Quickselect. It leaves each rank's value in its place, and the gaps last."""
    chance = np.uint64(1)
    for j in range(len(columns)):
        values, done = columns[j], np.int64(0)
        count = _put_first(values, done, len(values), np.inf, np.bool_(True))
        for rank in ranks[j]:
            low, high = done, count
            while low <= rank < high:
                chance = chance * np.uint64(6364136223846793005) + np.uint64(1)
                pivot = values[low + np.int64(chance >> np.uint64(24)) % (high - low)]
                middle = low
                if rank > low:
                    middle = _put_first(values, low, high, pivot, np.bool_(False))
                for at in range(low, high if rank == low else low):
                    pivot = min(pivot, values[np.uint64(at)])
                if middle == low:  # the pivot is the least, and may have many ties
                    low = done = _put_first(values, low, high, pivot, np.bool_(True))
                elif rank < middle:
                    high = middle
                else:
                    low = done = middle


def at_ranks(columns: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """For each of (columns, n), its values at (columns, ranks), counted from 0. Gaps rank last."""
    columns = np.array(columns, np.float64, order="C")
    _select(columns, np.array(np.sort(ranks), np.int64, order="C"))
    return columns[np.arange(len(columns))[:, None], ranks]


@kernel
def _sort(
    bits: np.ndarray, orders: np.ndarray, keys: np.ndarray, spare: np.ndarray, starts: np.ndarray
) -> None:
    """A radix sort, from the last digit. It skips those that never differ, as half of them never do
    in values that came from float32."""
    last = len(starts) - 1
    for j in range(len(bits)):
        order, differing = orders[j], 0
        for at in range(len(keys)):
            sign, size = bits[j, at] >> 63, bits[j, at] & (2**63 - 1)
            keys[at], order[at] = ((size ^ sign) - sign) ^ -(2**63), at
            differing |= keys[at] ^ keys[0]
        for top in range(64 % _DIGIT_BITS, 65, _DIGIT_BITS):
            shift = max(top - _DIGIT_BITS, 0)
            if differing >> shift & last == 0:
                continue
            for digit in range(len(starts)):
                starts[digit] = 0
            for at in range(len(keys)):
                starts[np.uint64(keys[at] >> shift & last)] += 1
                spare[at] = order[at]
            before = 0
            for digit in range(len(starts)):
                starts[digit], before = before, before + starts[digit]
            for at in range(len(keys)):
                digit = element(keys, spare[at]) >> shift & last
                set_element(order, element(starts, digit), spare[at])
                starts[np.uint64(digit)] += 1


def in_order(columns: np.ndarray) -> np.ndarray:
    """A stable `argsort` of (columns, n) with no gaps, in a fraction of NumPy's time."""
    bits = np.require(columns, np.float64, ["C", "W", "A"]).view(np.int64)
    orders, size = np.empty(bits.shape, np.int32), bits.shape[1]
    room = np.empty(size, np.int64), np.empty(size, np.int32), np.empty(2**_DIGIT_BITS, np.int32)
    _sort(bits, orders, *room)
    return orders
