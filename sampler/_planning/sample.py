"""The rows on which models are compared and starting points found, and the streams that do it."""

from collections.abc import Sequence

import numpy as np

from sampler._cores import side_by_side
from sampler._simd.jit import kernel
from sampler.contract import Column, has_levels

# Each purpose has a random stream of its own, so that a spec which names what was chosen
# gives the same chains. The chains' own streams are numbered from 0.
ROWS, ROUGH, CHOICE, STARTS = range(2**16, 2**16 + 4)
_LEAST_COPIED = 20  # different rows
_RARELY = 0.1  # the chance that two rows agree in the column that varies most
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_ROWS_AT_ONCE, _MOST_BUCKET_BITS = 2**15, 17  # so that the work stays in cache


def stream(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=purpose)))


def random_rows(n_rows: int, most: int, seed: int) -> np.ndarray:
    if n_rows <= most:
        return np.arange(n_rows)
    return np.sort(stream(seed, ROWS).choice(n_rows, most, replace=False))


@kernel
def _mix(hashes: np.ndarray, values: np.ndarray, codes: np.ndarray, ranks: np.ndarray) -> None:
    """Take in one column: its `values`, or else the `ranks` of its `codes`."""
    for row in range(len(values)):
        value = values[row] + 0.0 if values[row] == values[row] else np.inf  # one zero, and one gap
        hashes[row] ^= np.float64(value).view(np.uint64)
    for row in range(len(codes)):
        hashes[row] ^= ranks[np.uint32(codes[row] + 1)]
    for row in range(len(hashes)):
        hashes[row] = (hashes[row] ^ hashes[row] >> np.uint64(31)) * _MIXER


def row_hashes(columns: Sequence[Column]) -> np.ndarray:
    """They depend only on what the rows hold."""
    every, no_values = np.zeros(len(columns[0].values), np.uint64), np.zeros(0)
    no_codes, no_ranks = np.zeros(0, np.int32), every[:0]
    ranks = [
        np.append(0, np.argsort(np.argsort(each.levels)) + 1).astype(np.uint64)
        if has_levels(each.type)
        else no_ranks
        for each in columns
    ]

    def mix(at: int) -> None:
        hashes = every[at : at + _ROWS_AT_ONCE]
        for column, of_levels in zip(columns, ranks, strict=True):
            values = column.values[at : at + _ROWS_AT_ONCE]
            if has_levels(column.type):
                _mix(hashes, no_values, np.array(values, np.int32), of_levels)
            else:
                _mix(hashes, np.array(values, np.float64), no_codes, no_ranks)

    side_by_side(mix, range(0, len(every), _ROWS_AT_ONCE))
    return every


def thinned(hashes: np.ndarray, most: int) -> np.ndarray:
    """Rows at even steps in the order of their hashes, so that repeats keep their share. The same
    table gives the same sample whatever its order, and with no seed.

    Hashes fall evenly into buckets by their first bits, so only a few buckets need a sort.
    """
    count = min(len(hashes), most)
    ranks = (2 * np.arange(count) + 1) * len(hashes) // (2 * count)
    bits = min(len(hashes).bit_length(), _MOST_BUCKET_BITS)
    buckets = (hashes >> np.uint64(64 - bits)).view(np.int64)
    sizes = np.bincount(buckets)
    holding, is_wanted = np.searchsorted(sizes.cumsum(), ranks, "right"), np.zeros(len(sizes), bool)
    is_wanted[holding] = True
    rows, skipped = np.flatnonzero(is_wanted[buckets]), np.cumsum(sizes * ~is_wanted)
    return rows[np.argsort(hashes[rows])][ranks - skipped[holding]]


def originals(sample: Sequence[Column]) -> np.ndarray:
    """The positions of a sample's rows, less the repeats if those are copies.

    Copies, as a join makes, would each count as fresh evidence of a group. Where rows agree by
    chance, more still nearly agree: in all but the column that varies most, or in half the columns.
    """
    hashes = row_hashes(sample)
    _, firsts, counts = np.unique(hashes, return_index=True, return_counts=True)
    if (repeated := np.sum(counts > 1)) < _LEAST_COPIED or len(sample) == 1:
        return np.arange(len(hashes))

    def near(columns: list[Column]) -> int:
        return len(firsts) - len(np.unique(row_hashes(columns)))

    def chance(column: Column) -> float:
        return np.sum((np.unique(column.values, return_counts=True)[1] / len(hashes)) ** 2)

    varied = sorted(sample, key=chance)
    copied = chance(varied[0]) < _RARELY and repeated > near(varied[1:])
    copied = copied or repeated > 2 * (near(varied[::2]) + near(varied[1::2]))
    return np.sort(firsts) if copied else np.arange(len(hashes))


def subset(columns: Sequence[Column], rows: np.ndarray | slice) -> list[Column]:
    return [column._replace(values=column.values[rows]) for column in columns]
