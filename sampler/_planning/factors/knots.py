"""Where each column's margin may bend, and whether its cells are points or intervals.

A column comes as its different `values`, in rising order, and their `counts`.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from sampler._model.margins import Margin

_MOST_BINS = 20
_MOST_KNOTS = 11
_HEAP_SHARE, _HEAP_ROWS = 0.08, 6  # tied at one value, which no density can describe
_FEW_VALUES = 12
# A valley holds this share of its sides, which hold this share of all, by so many standard errors.
_VALLEY_SHARE, _BODY_SHARE, _VALLEY_SCORE = 0.33, 0.03, 2.5
# How freely a margin bends. A count's histogram is smooth, while a score's steps may be anything.
BENDS = {"measured": 0.6, "count": 0.35, "binned": 2.0}
_REACH = 2.5  # the outer knots' normal score
_MOST_LEVELS, _LEAST_LEVEL_ROWS = 12, 3  # of a nominal column; the rest are asked as one


def edges_near(counts: np.ndarray, number: int, reach: float) -> np.ndarray:
    """Up to `number` positions i, for cuts above the value i at even normal scores."""
    if (total := int(counts.sum())) == len(counts):
        return _edges_with_no_ties(total, number, reach)
    return _edges(counts, number, reach)


@lru_cache(maxsize=64)  # a wide table's measurements all ask the same
def _edges_with_no_ties(total: int, number: int, reach: float) -> np.ndarray:
    return _edges(np.ones(total, np.intp), number, reach)


def _edges(counts: np.ndarray, number: int, reach: float) -> np.ndarray:
    below = np.cumsum(counts)[:-1] / counts.sum()
    if len(below) <= number:
        return np.arange(len(below))
    reach = min(reach, -ndtri(min(2 / counts.sum(), 0.25)))
    wanted = ndtr(np.linspace(-reach, reach, number))
    return np.unique(np.interp(wanted, below, np.arange(len(below))).round().astype(np.intp))


def midpoints(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return values[edges] / 2 + values[edges + 1] / 2


def _is_coarse(counts: np.ndarray) -> bool:
    total = int(counts.sum())
    heaped = counts.max() >= max(_HEAP_SHARE * total, _HEAP_ROWS)
    return bool(heaped or len(counts) <= min(_FEW_VALUES, max(total / 2, 3)))


def bins_hide_a_valley(values: np.ndarray, counts: np.ndarray) -> bool:
    """Whether ties would make this column intervals, which keep only its order, although a deep
    valley parts two bodies of values. One heap, such as the zeros, is no body."""
    if len(values) < 4 or not _is_coarse(counts):
        return False
    values, before = values / np.abs(values).max(), np.append(0, np.cumsum(counts))
    low, high = values[np.searchsorted(before[1:], before[-1] * np.array([0.005, 0.995]))]
    reach = max((high - low) / 16, 1.5 * np.median(np.diff(values)))
    windows = np.searchsorted(values, np.linspace(low, high, 33)[:, None] + [-reach, reach])
    rows = np.diff(before[windows])[:, 0]
    bodies = rows - [counts[first:last].max(initial=0) for first, last in windows]
    sides = np.minimum(np.maximum.accumulate(bodies), np.maximum.accumulate(bodies[::-1])[::-1])
    deep = (rows < _VALLEY_SHARE * sides) & (sides > _BODY_SHARE * before[-1])
    return bool(np.any(deep & (sides - rows > _VALLEY_SCORE * np.sqrt(sides + rows))))


def ordered_margin(
    values: np.ndarray, counts: np.ndarray, is_count: bool, as_points: bool
) -> Margin | None:
    """A start that makes the column Gaussian; None for a column that does not vary."""
    if len(values) < 2:
        return None
    below = counts.cumsum() / (n_cells := int(counts.sum()))
    binned = _is_coarse(counts) and not as_points
    if binned:
        edges = edges_near(counts, _MOST_BINS - 2, _REACH)
        gaps = np.diff(values) * np.minimum(below, 1 - below)[:-1]
        edges = np.union1d(edges, gaps.argmax())  # so that no bin straddles the widest valley
    else:
        edges = edges_near(counts, min(max(int(n_cells**0.5 / 2), 3), _MOST_KNOTS), _REACH)
    knots, thresholds = midpoints(values, edges), ndtri(below[edges]) * (len(edges) > 1)
    bend = BENDS["measured" if not binned else "count" if is_count else "binned"]
    return Margin(knots=knots.tolist(), thresholds=thresholds.tolist(), binned=binned, bend=bend)


def nominal_margins(codes: np.ndarray, levels: tuple[str, ...]) -> list[Margin]:
    """One for each level but the last, commonest first."""
    counts = np.bincount(codes[~np.isnan(codes)].astype(np.intp), minlength=len(levels))
    order = sorted(range(len(levels)), key=lambda level: (-counts[level], levels[level]))
    return [
        Margin(knots=(0.5,), thresholds=(0.0,), binned=True, level=level, later=order[at + 1 :])
        for at, level in enumerate(order[: _MOST_LEVELS - 1])
        if counts[order[at + 1 :]].sum() >= (_LEAST_LEVEL_ROWS if at else 1)
    ]
