"""Columns that are worked out from several others: a total, a difference, a ratio, an index.

With its parts, such a column puts every row on one thin, curved sheet. A mixture can only follow
that sheet with a row of flat components, which pass for clusters.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sampler._planning.ranks import level_numbers
from sampler.contract import Column, has_levels, with_nan_gaps

_UNEXPLAINED = 1e-3  # the share of a column's variance that rounding may leave
_ROWS_PER_COLUMN, _LEAST_ROWS = 5, 40
_SLIPS, _TRIMMINGS = 0.02, 2  # the share of rows that each trimming sets aside
_FEW_VALUES = 32
_LEAST_PART = 0.05  # of the largest part's weight, to be named as one
_LEAST_OVERLAP = 0.9  # of the column's values, or it says something of its own
_LOCALLY = 0.25  # see `_holds_locally`


def _numbers(column: Column) -> np.ndarray | None:
    """The values that a formula would add up; None for levels that have none."""
    if has_levels(column.type) and (levels := level_numbers(column)) is not None:
        return np.append(levels, np.nan)[column.values]
    return None if column.type == "categorical" else with_nan_gaps(column).astype(np.float64)


def _complete(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns with fewest gaps, as many as leave enough rows with none, and those rows."""
    known = ~np.isnan(table)
    order = np.argsort(-known.sum(axis=1), kind="stable")
    rows = np.logical_and.accumulate(known[order])
    needed = np.maximum(_ROWS_PER_COLUMN * np.arange(1, len(table) + 1), _LEAST_ROWS)
    count = np.count_nonzero(rows.sum(axis=1) >= needed)
    return np.sort(order[:count]), rows[count - 1]


def _standardised(cells: np.ndarray) -> np.ndarray:
    cells = cells / (np.abs(cells).max(axis=1, keepdims=True) + 1e-300)
    cells -= cells.mean(axis=1, keepdims=True)
    return cells / np.maximum(np.linalg.norm(cells, axis=1, keepdims=True), 1e-12)


def _trimmed(cells: np.ndarray) -> np.ndarray:
    """Standardised, without the rows of most leverage, as those that break a formula are."""
    for _ in range(_TRIMMINGS):
        unit = _standardised(cells)
        whitened = np.linalg.inv(unit @ unit.T + 1e-9 * np.eye(len(unit))) @ unit
        leverage = np.einsum("ji,ji->i", whitened, unit)
        cells = cells[:, np.argsort(leverage)[: int((1 - _SLIPS) * len(leverage))]]
    return _standardised(cells)


def _holds_locally(total: np.ndarray, terms: np.ndarray) -> bool:
    """Whether the terms cancel between rows with nearly the same total. They do not where a few
    tight clusters lie far apart, which makes any column look like a sum of others."""
    order = np.argsort(total)
    errors, steps = np.diff((total - terms.sum(axis=0))[order]), np.diff(terms[:, order])
    return bool(np.median(np.abs(errors)) < _LOCALLY * np.median(np.abs(steps).max(axis=0)))


def _sums(table: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each of (columns, n) that is a weighted sum of earlier ones, and those."""
    columns, rows = _complete(table)
    if len(columns) < 3:
        return
    cells = _trimmed(table[columns][:, rows])
    left, free = cells @ cells.T, list[int]()
    correlations = left.copy()
    for j in range(len(columns)):
        if left[j, j] > _UNEXPLAINED:
            free.append(j)
            left[j:, j:] -= np.outer(left[j:, j], left[j, j:] / left[j, j])
        elif len(free) > 1 and correlations[j, j] > 0.5:  # or it does not vary
            weights = np.linalg.solve(correlations[np.ix_(free, free)], correlations[free, j])
            parts = columns[free][np.abs(weights) > _LEAST_PART * np.abs(weights).max()]
            if len(parts) > 1 and _holds_locally(cells[j], weights[:, None] * cells[free]):
                yield columns[j], parts


def formulas(sample: Sequence[Column]) -> dict[str, list[str]]:
    """Each column that is a sum of others, or a product of their powers, with those. Any member of
    a formula follows from the rest: this takes the last, counting flags and scores as first."""
    sample = sample[: len(sample[0].values) // _ROWS_PER_COLUMN * 2]  # more could not be tested
    numbers = {each.name: values for each in sample if (values := _numbers(each)) is not None}
    sizes = {name: len(np.unique(values)) for name, values in numbers.items()}
    names = sorted(numbers, key=lambda name: min(sizes[name], _FEW_VALUES))
    positive = [name for name in names if not np.any(numbers[name] <= 0)]
    found: dict[str, list[str]] = {}
    for chosen, scale in ((names, np.asarray), (positive, np.log)):
        table = scale(np.array([numbers[name] for name in chosen]))
        for at, parts in _sums(table) if chosen else ():
            known = ~np.isnan(table[at])
            overlap = np.mean(~np.isnan(table[parts][:, known]).any(axis=0))
            if overlap >= _LEAST_OVERLAP and len(np.unique(table[at, known])) > 2:
                found.setdefault(chosen[at], [chosen[part] for part in parts])
    return found
