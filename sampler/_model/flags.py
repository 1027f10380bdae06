"""Yes/no values, packed eight to a cell, since a long table's sweeps wait on memory.

The cell is a whole number. Its bit b says that flag b is a yes, and bit 8 + b that it is a gap.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sampler._simd.jit import inline, routine
from sampler._simd.lanes import get, if_bit, put

PER_CELL = 8
GAP = 1 << PER_CELL  # the first gap's bit
BITS = (np.arange(GAP)[:, None] >> np.arange(PER_CELL) & 1).astype(np.float64)  # of each byte


def pack(codes: Sequence[np.ndarray]) -> np.ndarray:
    """Up to eight columns of 0, 1, and -1 for a gap."""
    cells = np.zeros(len(codes[0]), np.uint16)
    for bit, column in enumerate(codes):
        cells |= (column.astype(np.uint16) & (GAP | 1)) << bit
    return cells & ~(cells >> PER_CELL)


def unpacked(cells: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Each of the first `count` flags as a column, with NaN for a gap."""
    whole = cells.astype(np.uint16)
    for bit in range(count):
        yield np.where(whole >> bit & GAP, np.nan, whole >> bit & 1)


@routine
def unpack_tile(tile: np.ndarray, first: int, count: int, gaps: bool, flags: np.ndarray) -> None:
    """Write the `count` flags that start in the cell `first` into `flags`, from that same place.
    The last cell's spare bits are written too."""
    for at in range(0, count, PER_CELL):
        cell, own = get(tile, first + at // PER_CELL), flags[first + at :]
        for bit in range(PER_CELL):
            flag = if_bit(cell, 1 << bit, 1.0)
            put(own, bit, flag + if_bit(cell, GAP << bit, np.nan) if gaps else flag)


@inline
def differences(a: float, b: float) -> float:
    """How many flags two cells both hold, and differ in."""
    differing, count = (int(a) ^ int(b)) & ~((int(a) | int(b)) >> PER_CELL), 0.0
    for bit in range(PER_CELL):
        count += differing >> bit & 1
    return count
