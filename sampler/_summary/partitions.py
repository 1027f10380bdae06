"""Comparing partitions. Labels are uint8."""

import numpy as np

from sampler._cores import in_parts, side_by_side
from sampler._simd.jit import kernel

_VOTERS, _BAND = 2**14, 128  # rows at once, so that the work stays in cache


@kernel
def _cross_tabulate(draws: np.ndarray, reference: np.ndarray, tables: np.ndarray) -> None:
    for draw in range(len(draws)):
        table, labels = tables[draw], draws[draw]
        for row in range(len(reference)):
            table[labels[row], reference[row]] += 1


def cross_tabulate(draws: np.ndarray, reference: np.ndarray, components: int) -> np.ndarray:
    """(draws, K, K): the rows with each pair of a draw's label and the reference's."""
    tables = np.zeros((len(draws), components, components), np.int32)
    draws, reference = _bytes(draws), _bytes(reference)

    def count(part: slice) -> None:
        _cross_tabulate(draws[part], reference, tables[part])

    in_parts(count, len(draws), draws.size * 1e-9)
    return tables


@kernel
def _count_votes(
    draws: np.ndarray, renamings: np.ndarray, votes: np.ndarray, winners: np.ndarray
) -> None:
    for draw in range(len(draws)):
        renaming, labels = renamings[draw], draws[draw]
        for row in range(len(votes)):
            votes[row, renaming[labels[row]]] += 1
    for row in range(len(votes)):
        most = np.uint32(0)
        for label in range(votes.shape[1]):
            winners[row] = label if votes[row, label] > most else winners[row]
            most = max(most, votes[row, label])


def majority(draws: np.ndarray, renamings: np.ndarray) -> np.ndarray:
    """Each row's commonest label in `draws` (draws, n), once each is renamed by (draws, K)."""

    def of_rows(at: int) -> np.ndarray:
        block = _bytes(draws[:, at : at + _VOTERS])
        votes = np.zeros((block.shape[1], renamings.shape[1]), np.uint32)
        _count_votes(block, _bytes(renamings), votes, winners := np.zeros(len(votes), np.uint8))
        return winners

    blocks = range(0, draws.shape[1], _VOTERS)
    return np.concatenate(side_by_side(of_rows, blocks, draws.size * 2e-9))


@kernel
def _count_agreements(a: np.ndarray, b: np.ndarray, shares: np.ndarray) -> None:
    n_draws = a.shape[1]
    for i in range(len(a)):
        for j in range(len(b)):
            one, other, same = a[i], b[j], np.uint16(0)
            for draw in range(n_draws):
                same = np.uint16(same + (one[draw] == other[draw]))
            shares[i, j] = same / n_draws


def similarity(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A block of the posterior similarity matrix, from two sets of rows of (n, draws) labels."""
    shares, square = np.empty((len(a), len(b)), np.float32), a is b
    a, b = _bytes(a), _bytes(b)

    def fill(at: int) -> None:
        down, across = slice(at * square, None), slice(at, at + _BAND)
        band = np.empty_like(shares[down, across], order="C")
        _count_agreements(a[down], b[across], band)
        shares[down, across] = band
        if square:
            shares[across, down] = band.T

    side_by_side(fill, range(0, len(b), _BAND), shares.size * a.shape[1] * 3e-11)
    return shares


def adjusted_rand_index(a: np.ndarray, b: np.ndarray) -> float:
    table = cross_tabulate(a[None], b, int(max(a.max(), b.max())) + 1)[0].astype(np.float64)
    both, in_a, in_b, pairs = (
        np.sum(counts * (counts - 1)) / 2
        for counts in (table, table.sum(axis=1), table.sum(axis=0), table.sum())
    )
    chance = in_a * in_b / max(pairs, 1)
    room = (in_a + in_b) / 2 - chance
    return float((both - chance) / room) if room > 0 else 1.0


def by_size(labels: np.ndarray, components: int) -> tuple[np.ndarray, int]:
    """The (K,) renaming that numbers labels from the commonest, and how many are in use."""
    sizes = np.bincount(labels, minlength=components)
    renaming = np.argsort(np.argsort(-sizes, kind="stable")).astype(np.uint8)
    return renaming, int(np.count_nonzero(sizes))


def evenly(length: int, most: int) -> np.ndarray:
    """Up to `most` evenly spaced positions below `length`."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(np.intp)


def _bytes(labels: np.ndarray) -> np.ndarray:
    """Any other layout, or a read-only array, would make Numba compile the kernel again."""
    return np.require(labels, np.uint8, ["C", "W", "A"])
