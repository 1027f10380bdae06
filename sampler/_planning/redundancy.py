"""Columns that repeat another: a value in two units, a score and its bands, a code and its class.

A mixture can only explain such a pair by clusters, so the one that says less is left out.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sampler._cores import side_by_side
from sampler._planning.formulas import FEW_VALUES, LEAST_OVERLAP, formulas
from sampler._planning.notices import listed
from sampler.contract import Column, Notice, has_levels, with_nan_gaps

_SLIPS = 0.01  # the share of rows that may break the rule, as slips of typing or rounding do
_SAME_ORDER = 0.995  # a rank correlation
_LEAST_SURPRISE = 20.0  # in log probability: a weaker rule holds by chance among many pairs
_MOST_LISTED = 10
_CELLS_AT_ONCE = 2**15


class _Coded(NamedTuple):
    """A column's values as their ranks among its different values, with -1 for a gap."""

    values: np.ndarray
    codes: np.ndarray
    ranks: np.ndarray  # centred, with 0 for a gap
    total: int  # of its values
    size: int  # how many differ
    commonest: int  # how often that one occurs
    entropy: float
    discrete: bool
    ordered: bool

    def allows(self, slips: np.ndarray, overlap: np.ndarray) -> np.ndarray:
        """Whether a rule that gives this column, with so many slips, leaves it nothing to say."""
        most = min(_SLIPS * self.total, 5 * _SLIPS * (self.total - self.commonest))
        return (slips <= most) & (overlap >= LEAST_OVERLAP * self.total)


def _coded(columns: Sequence[Column]) -> list[_Coded]:
    values = np.array([with_nan_gaps(column) for column in columns], np.float64)
    order = values.argsort() + np.arange(0, values.size, values.shape[1])[:, None]
    ranked, is_first = values.take(order), np.ones(values.shape, bool)
    known, is_first[:, 1:] = ranked == ranked, ranked[:, 1:] != ranked[:, :-1]
    firsts, totals = np.flatnonzero(is_first), known.sum(axis=1, keepdims=True)
    counts = np.diff(firsts, append=values.size)
    ties = np.repeat(counts, counts).reshape(values.shape)
    middles = np.repeat(firsts % values.shape[1] + counts / 2, counts).reshape(values.shape)
    codes, ranks = np.empty(values.shape, np.int32), np.empty(values.shape, np.float32)
    codes.put(order, is_first.cumsum(axis=1) * known - 1)
    ranks.put(order, (middles - totals / 2) * known)
    entropies = np.sum(np.log(np.maximum(totals, 1) / ties) * known, axis=1)
    sizes = np.count_nonzero(is_first & known, axis=1)
    figures = (each.tolist() for each in (totals[:, 0], sizes, ties.max(axis=1), entropies))
    discrete = ((sizes <= FEW_VALUES) | [has_levels(each.type) for each in columns]).tolist()
    ordered = [column.type != "categorical" for column in columns]
    return [*map(_Coded, values, codes, ranks, *figures, discrete, ordered)]


def _by_table(coded: Sequence[_Coded]) -> Iterator[tuple[int, int]]:
    """(finer, coarser) for discrete columns where each value of one settles the other."""
    members = [at for at, each in enumerate(coded) if each.discrete and each.size > 1]
    if len(members) < 2:
        return
    sizes = np.array([coded[at].size for at in members])
    starts = np.cumsum(sizes) - sizes
    flags = np.vstack([coded[at].codes == np.arange(coded[at].size)[:, None] for at in members])
    flags = flags.astype(np.float32)
    for at, start, size in zip(members, starts, sizes, strict=True):
        if coded[at].entropy < _LEAST_SURPRISE:
            continue
        table = flags[start : start + size] @ flags.T
        overlap = np.add.reduceat(table.sum(axis=0), starts)
        slips = overlap - np.add.reduceat(table.max(axis=0), starts)
        surprising = coded[at].entropy - sizes * math.log(size) > _LEAST_SURPRISE
        for finer in np.flatnonzero(coded[at].allows(slips, overlap) & surprising):
            yield members[finer], at


@np.errstate(over="ignore", invalid="ignore")
def _follows(fine: _Coded, coarse: _Coded, sign: float) -> bool:
    both = (fine.codes >= 0) & (coarse.codes >= 0)
    x, y = fine.values[both] * sign, coarse.codes[both]
    if len(x) < _LEAST_SURPRISE or not coarse.allows(np.zeros(()), both.sum()):
        return False
    if not coarse.discrete:
        ranks = [each.ranks[both] for each in (fine, coarse)]
        return min(map(np.ptp, ranks)) > 0 and abs(np.corrcoef(ranks)[0, 1]) > _SAME_ORDER
    if not coarse.ordered:  # bands with names
        medians = np.bincount(y, fine.ranks[both] * sign) / np.maximum(np.bincount(y), 1)
        y = np.argsort(np.argsort(medians))[y]
    order, bands = np.lexsort((-y, x)), np.sort(y)
    cuts, x = np.flatnonzero(np.diff(bands)), x[order]
    # Bands are cut where values run on. A gap at every cut marks groups that both columns show.
    sides = x[cuts] - x[np.maximum(cuts - 5, 0)] + x[np.minimum(cuts + 6, len(x) - 1)] - x[cuts + 1]
    parted = np.all(x[cuts + 1] - x[cuts] > np.maximum(sides, np.ptp(x) / FEW_VALUES))
    return not parted and bool(coarse.allows(np.sum(y[order] != bands), both.sum()))


def _by_order(coded: Sequence[_Coded]) -> list[tuple[int, int]]:
    """(finer, coarser) where a measurement gives another column by a rule that keeps its order."""
    fine = np.flatnonzero([not each.discrete for each in coded])
    ranks = np.array([each.ranks for each in coded])
    ranks /= np.linalg.norm(ranks, axis=1, keepdims=True) + 1e-30
    # A screen only: gaps and lopsided bands lower a correlation, and named bands have none.
    bars = np.array([0.3 * each.ordered if each.discrete else 0.7 for each in coded])
    bars[[each.entropy < 2 * _LEAST_SURPRISE for each in coded]] = 2
    complete = np.array([each.total == len(each.values) and not each.discrete for each in coded])
    bars = bars.astype(np.float32)

    def of_chunk(chunk: np.ndarray) -> list[tuple[int, int]]:
        correlations, pairs = ranks[chunk] @ ranks.T, []
        are_near = (correlations >= bars) | (correlations <= -bars)
        are_near[np.arange(len(chunk)), chunk] = False
        for row in np.flatnonzero(are_near.any(axis=1)):
            at, near, own = chunk[row], np.flatnonzero(are_near[row]), correlations[row]
            for other in near[np.argsort(-np.abs(own[near]))][:FEW_VALUES]:
                settled = complete[at] and complete[other] and abs(own[other]) < _SAME_ORDER
                if not settled and _follows(coded[at], coded[other], np.copysign(1, own[other])):
                    pairs.append((int(at), int(other)))
        return pairs

    chunks = np.array_split(fine, len(fine) // 250 + 1)
    return [pair for pairs in side_by_side(of_chunk, chunks) for pair in pairs]


def repeats(sample: Sequence[Column]) -> dict[str, str]:
    """Each column that repeats others, with what to say of it."""
    step = max(_CELLS_AT_ONCE // len(sample[0].values), 1)
    batches = side_by_side(_coded, [sample[at : at + step] for at in range(0, len(sample), step)])
    coded = [each for batch in batches for each in batch]
    pairs = [*_by_table(coded), *_by_order(coded)]

    def standing(at: int) -> tuple[int, int, int]:
        return coded[at].total, coded[at].size, -at

    found: dict[int, int] = {}
    for finer, coarser in sorted(pairs, key=lambda pair: standing(pair[0]), reverse=True):
        if finer != coarser and finer not in found and coarser not in found.values():
            found.setdefault(coarser, finer)
    said = {sample[at].name: f"repeats {sample[found[at]].name!r}" for at in sorted(found)}
    for name, parts in formulas([each for each in sample if each.name not in said]).items():
        said[name] = f"follows from {listed(parts, 'and')}"
    return said


def notice(found: dict[str, str], left_out: bool) -> Notice:
    facts = [f"{name!r} {fact}" for name, fact in found.items()]
    more = f"; and {len(facts) - _MOST_LISTED} more" if len(facts) > _MOST_LISTED else ""
    effect = (
        "Such a column is profiled but not clustered on, so that nothing counts twice."
        if left_out
        else "Counted twice, such a column can make clusters by itself. Put it in ignore."
    )
    shown = "; ".join(facts[:_MOST_LISTED])
    return Notice(code="redundant_columns", message=f"Column {shown}{more}. {effect}")
