"""Columns that are worked out from several others: a total, a difference, a ratio, an index.

With its parts, such a column puts every row on one thin, curved sheet. A mixture can only follow
that sheet with a row of flat components, which pass for clusters.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np

from sampler._planning.ranks import level_numbers, tallied
from sampler.contract import Column, has_levels, with_nan_gaps

_UNEXPLAINED = 1e-3  # the share of a column's variance that rounding may leave
_ROWS_PER_COLUMN, _LEAST_ROWS = 5, 40
_SLIPS, _TRIMMINGS = 0.02, 2  # the share of rows that each trimming sets aside
FEW_VALUES, _FLAT = 32, 2.2
_LEAST_PART = 0.05  # of the largest part's weight, to be named as one
LEAST_OVERLAP = 0.9  # of the column's values, or it says something of its own
_LOCALLY = 0.25  # see `_holds_locally`
_CURVED_PARTS, _LEAST_CURVED_ROWS = 4, 150
# A sum leaves less than the first share. A cubic leaves under the second, and so many times less.
_NEARLY, _CURVE_UNEXPLAINED, _CURVED = 0.1, 5e-3, 4.0


def _numbers(column: Column) -> np.ndarray | None:
    """The values that a formula would add up; None for levels that have none."""
    if has_levels(column.type) and (levels := level_numbers(column)) is not None:
        return np.append(levels, np.nan)[column.values]
    return None if column.type == "categorical" else with_nan_gaps(column).astype(np.float64)


def _is_flat(values: np.ndarray) -> bool:
    """Whether its kurtosis less its squared skewness, 3 for a Gaussian and 1 for two spikes, is
    low enough to hint at two groups."""
    if len(values := values[~np.isnan(values)]) < _LEAST_ROWS:
        return False
    [unit] = _standardised(values[None])
    squares = unit * unit
    return bool(len(unit) * (squares @ squares - (squares @ unit) ** 2) < _FLAT)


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


def _holds_locally(whole: np.ndarray, errors: np.ndarray, terms: np.ndarray) -> bool:
    """Whether the terms differ far more than the errors do, between rows in which the whole is
    nearly the same. Not so where tight clusters make any column seem to follow from others."""
    order = np.argsort(whole)
    steps = np.abs(np.diff(terms[:, order])).max(axis=0)
    errors, steps = np.abs(np.diff(errors[order]))[steps > 0], steps[steps > 0]
    return len(steps) > _LEAST_ROWS / 2 and np.median(errors) < _LOCALLY * np.median(steps)


def _sums(cells: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each of (columns, n) that is a weighted sum of earlier ones, and those."""
    left, free = cells @ cells.T, list[int]()
    correlations = left.copy()
    for j in range(len(cells)):
        if left[j, j] > _UNEXPLAINED:
            free.append(j)
            left[j:, j:] -= np.outer(left[j:, j], left[j, j:] / left[j, j])
        elif len(free) > 1 and correlations[j, j] > 0.5:  # or it does not vary
            weights = np.linalg.solve(correlations[np.ix_(free, free)], correlations[free, j])
            terms = weights[:, None] * cells[free]
            if _holds_locally(cells[j], cells[j] - terms.sum(axis=0), terms):
                yield j, np.array(free)[np.abs(weights) > _LEAST_PART * np.abs(weights).max()]


def _best_parts(correlations: np.ndarray, j: int, free: np.ndarray) -> tuple[list[int], float]:
    """The few `free` columns whose sum comes nearest to column j, and the share that it leaves."""
    left, parts = correlations.copy(), []
    for _ in range(_CURVED_PARTS):
        gains = free * left[j] ** 2 / np.maximum(left.diagonal(), _UNEXPLAINED)
        if gains[best := int(gains.argmax())] < _UNEXPLAINED:
            break
        parts.append(best)
        left -= np.outer(left[best], left[best] / max(left[best, best], _UNEXPLAINED))
    return parts, left[j, j]


def _curves(cells: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each column that is nearly a sum of a few others, and far more nearly a cubic in them."""
    correlations, free = cells @ cells.T, np.ones(len(cells), bool)
    for j in range(len(cells))[::-1] if cells.shape[1] >= _LEAST_CURVED_ROWS else ():
        parts, left = _best_parts(correlations, j, free & (np.arange(len(cells)) != j))
        if len(parts) < 2 or not _UNEXPLAINED < left < _NEARLY:
            continue
        bases = np.vstack([np.ones(cells.shape[1]), cells[parts] * cells.shape[1] ** 0.5])
        terms = np.array([a * b * c for a, b, c in combinations_with_replacement(bases, 3)])
        gram = terms @ terms.T + 1e-6 * np.eye(len(terms))
        errors = cells[j] - np.linalg.solve(gram, terms @ cells[j]) @ terms
        if errors @ errors < min(_CURVE_UNEXPLAINED, left / _CURVED):
            weights = np.linalg.lstsq(cells[parts].T, cells[j])[0]
            if _holds_locally(cells[j], errors, weights[:, None] * cells[parts]):
                free[j] = False
                yield j, np.sort(parts)


def formulas(sample: Sequence[Column]) -> dict[str, list[str]]:
    """Each column that is a sum of others, a product of their powers, or a smooth function of a
    few, with those. Any member of a formula follows from the rest: this takes the last, counting
    flags and scores as first, and then any column that may show groups by itself."""
    sample = sample[: len(sample[0].values) // _ROWS_PER_COLUMN * 2]  # more could not be tested
    numbers = {each.name: values for each in sample if (values := _numbers(each)) is not None}
    sizes = {name: len(tallied(values)[0]) for name, values in numbers.items()}
    names = sorted(
        numbers, key=lambda name: (min(sizes[name], FEW_VALUES), not _is_flat(numbers[name]))
    )
    if len(names) < 3:
        return {}
    plain, found = np.array([numbers[name] for name in names]), dict[int, np.ndarray]()
    logs, positive = plain.copy(), ~np.any(plain <= 0, axis=1)
    logs[positive] = np.log(plain[positive])
    for table, search in ((plain, _sums), (logs, _sums), (logs, _curves)):
        tested = np.delete(np.arange(len(names)), [*found] if search is _curves else [])
        columns, rows = _complete(table[tested])
        columns = tested[columns]
        for j, parts in search(_trimmed(table[columns][:, rows])) if len(columns) > 2 else ():
            at, parts = int(columns[j]), columns[parts]
            overlap = np.mean(~np.isnan(table[parts][:, ~np.isnan(table[at])]).any(axis=0))
            counts = tallied(table[at])[1]
            varied = len(counts) > 2 and counts.sum() - counts.max() >= _LEAST_ROWS
            if len(parts) > 1 and overlap >= LEAST_OVERLAP and varied:
                found.setdefault(at, parts)
    return {names[at]: [names[part] for part in parts] for at, parts in found.items()}
