"""Cells that another column settles: insulin without diabetes, births to men, all dummies but one.

Such a cell says nothing of its patient. Left in, its certainty could only be explained by a cluster
for each branch of the form. So it counts as a gap.
"""

import math
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from heapq import nlargest
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sampler._model.encoding import Skip
from sampler._planning.ranks import standardised_ranks, tallied
from sampler.contract import Column, has_levels, with_nan_gaps

_LEAST_ROWS = 10  # with a value, for it to settle a cell or be settled
_MOST_LEVELS = 12  # of a column that takes part
_MOST_VALUES, _MOST_CUT, _MOST_DUMMIES, _MOST_RULES = 1000, 100, 64, 200  # that are looked at
_SLIPS = 0.01  # of the rows that would break a rule by chance
_LEAST_SURPRISE = 4.0  # in log probability, beyond what so many pairs of values give by chance
_LEAST_TAIL = 0.05  # of the rows, past a cut: any strong trend looks like a rule at its far end
_NESTED = 0.98  # the share of one set of rows that lies within another, for it to be a part
_WITNESSES, _NEWTON_STEPS = 12, 8


class _Rule(NamedTuple):
    """Where the column `cause` is from `low` to `high`, the column `effect` has this value."""

    cause: int
    low: float
    high: float
    effect: int
    value: float

    def applies(self, cells: np.ndarray) -> np.ndarray:
        return (cells[self.cause] >= self.low) & (cells[self.cause] <= self.high)


def _common_values(sample: Sequence[Column], cells: np.ndarray) -> Iterator[tuple[int, float]]:
    """By column: its common levels, or its least measurement if that is common, as a zero is."""
    least = np.fmin.reduce(cells, axis=1)
    heaped = np.count_nonzero(cells == least[:, None], axis=1) >= _LEAST_ROWS
    for at, column in enumerate(sample):
        if has_levels(column.type):
            values, counts = tallied(cells[at])
            if 1 < len(values) <= _MOST_LEVELS:
                yield from ((at, value) for value in values[counts >= _LEAST_ROWS].tolist())
        elif heaped[at]:
            yield at, float(least[at])


def _candidates(
    sample: Sequence[Column], cells: np.ndarray, common: list[tuple[int, float]], bar: float
) -> Iterator[tuple[float, _Rule]]:
    """The common values that always come with another, or with a measurement past some cut. Each
    has the surprise that it would be between unrelated columns."""
    owners, values = map(np.array, zip(*common, strict=True))
    held, known = cells[owners] == values[:, None], ~np.isnan(cells[owners])
    both, seen = (held.astype(np.float32) @ each.T.astype(np.float32) for each in (held, known))
    shares = held.sum(axis=1) / known.sum(axis=1)
    always = (seen - both <= _SLIPS * seen * (1 - shares)) & (owners[:, None] != owners)
    surprises = -seen * np.log(shares) * always
    for a, b in np.argwhere(surprises > bar).tolist():
        yield surprises[a, b], _Rule(*common[a], common[a][1], *common[b])
    flags = np.flatnonzero([sample[at].type == "binary" for at in owners])[:_MOST_CUT]
    measured = np.flatnonzero([not has_levels(column.type) for column in sample])[:_MOST_CUT]
    for at, sign in product(measured.tolist() if len(flags) else (), (1, -1)):
        signed = sign * cells[at]
        cuts = np.fmax.reduce(np.where((known & ~held)[flags], signed, -np.inf), axis=1)
        beyond = (signed > cuts[:, None]) & held[flags]
        surprises = -beyond.sum(axis=1) * np.log(shares[flags])
        for flag in np.flatnonzero((surprises > bar) & (beyond.mean(axis=1) > _LEAST_TAIL)):
            low, high = sorted(
                [sign * float(signed[beyond[flag]].min()), sign * sys.float_info.max]
            )
            yield surprises[flag], _Rule(at, low, high, *common[flags[flag]])


def _chances(outcome: np.ndarray, witnesses: np.ndarray) -> np.ndarray:
    """Each row's probability of the outcome, by a logistic regression on the witnesses that bear
    most on it. They are standardised, and each weight's prior is a standard normal."""
    bearing = np.abs(witnesses @ (outcome - outcome.mean()))
    terms = np.vstack([witnesses[np.argsort(-bearing)[:_WITNESSES]], np.full(len(outcome), 10.0)])
    weights = np.zeros(len(terms))
    for _ in range(_NEWTON_STEPS):
        chances = expit(weights @ terms)
        information = (terms * (chances * (1 - chances))) @ terms.T + np.eye(len(terms))
        weights += np.linalg.solve(information, terms @ (outcome - chances) - weights)
    return expit(weights @ terms)


def _lone(rules: list[_Rule], cells: np.ndarray) -> list[_Rule]:
    """Without those whose cause has a twin: one that partly overlaps it, and shares two effects.
    Two signs of one cluster that both rule out two signs of another are like that."""
    causes = {rule[:3]: rule.applies(cells) for rule in rules}
    effects = {cause: {rule.effect for rule in rules if rule[:3] == cause} for cause in causes}
    twinned = set()
    for (a, one), (b, other) in combinations(causes.items(), 2):
        shared = effects[a] & effects[b]
        if len(shared) > 1 and 0 < np.sum(one & other) < _NESTED * min(one.sum(), other.sum()):
            twinned |= set(product((a, b), shared))
    return [rule for rule in rules if (rule[:3], rule.effect) not in twinned]


def _rules(sample: Sequence[Column], cells: np.ndarray) -> Iterator[_Rule]:
    """Clusters make candidates too, as when one disease has a sign that another never has. But then
    the rest of the table foretells it, and a rule must still be a surprise given the rest."""
    if len(common := [*_common_values(sample, cells)][:_MOST_VALUES]) < 2:
        return
    bar = _LEAST_SURPRISE + 2 * math.log(len(common))
    candidates = nlargest(_MOST_RULES, _candidates(sample, cells, common, bar))
    strongest = _lone([rule for _, rule in candidates], cells)
    ranks = np.array([*map(standardised_ranks, cells)]) if strongest else cells
    for rule in strongest:
        rows = ~np.isnan(cells[rule.effect])
        others = np.delete(ranks, [rule.cause, rule.effect], axis=0)[:, rows]
        chances = _chances(1.0 * (cells[rule.effect, rows] == rule.value), others)
        if -np.log(chances[rule.applies(cells)[rows]] + 1e-12).sum() > bar:
            yield rule


def _dummies(sample: Sequence[Column], cells: np.ndarray) -> Iterator[_Rule]:
    """Neighbouring flags of which no row has two. Rare ones show that together, not by pairs."""
    start, yeses = 0, cells == 1
    while start < len(sample):
        stop, taken, overlaps = start, np.zeros(cells.shape[1], bool), 0.0
        while stop < min(len(sample), start + _MOST_DUMMIES) and sample[stop].type == "binary":
            if np.any(taken & yeses[stop]):
                break
            overlaps += taken.sum() * yeses[stop].mean()  # that chance would give
            stop, taken = stop + 1, taken | yeses[stop]
        found = stop - start > 2 and overlaps > _LEAST_SURPRISE + 2 * math.log(len(sample))
        pairs = permutations(range(start, stop) if found else (), 2)
        yield from (_Rule(cause, 1.0, 1.0, effect, 0.0) for cause, effect in pairs)
        start = stop if found else start + 1


def _one_way(rules: list[_Rule], cells: np.ndarray) -> list[_Rule]:
    """A rule also holds backwards: insulin means diabetes. Only one way may be used, so the columns
    are put in order, and each is settled by earlier ones alone. Last go those that the others
    settle wholly, such as "any of these". Of the rest, those that settle most go first."""
    last = set[int]()
    for at in sorted({rule.effect for rule in rules}, reverse=True):
        settled = np.zeros(cells.shape[1], bool)
        for rule in rules:
            if rule.effect == at and rule.cause not in last:
                settled |= rule.applies(cells)
        counts = tallied(cells[at, ~settled])[1]
        if counts.sum() - counts.max(initial=0) <= _SLIPS * settled.sum():
            last.add(at)
    reach = Counter(cause for cause, _ in {(rule.cause, rule.effect) for rule in rules})

    def place(at: int) -> tuple[int, int, int]:
        return (1, 0, at) if at in last else (0, -reach[at], at)

    return [rule for rule in rules if place(rule.cause) < place(rule.effect)]


def find_skips(sample: Sequence[Column]) -> dict[str, tuple[Skip, ...]]:
    """For each column that has settled cells, where they are."""
    cells = np.array([with_nan_gaps(column) for column in sample], np.float64)
    if not (rules := _one_way([*_rules(sample, cells), *_dummies(sample, cells)], cells)):
        return {}
    # What is left may be settled in its turn, as anaemia is by sex between the two sexes' limits.
    left, settled = cells.copy(), {rule.effect for rule in rules}
    for rule in rules:
        left[rule.effect, rule.applies(cells)] = np.nan
    rules += [
        rule
        for rule in _rules(sample, left)
        if rule.effect in settled and rule.cause not in settled
    ]
    skips: dict[str, tuple[Skip, ...]] = {}
    for cause, low, high, effect, value in sorted(set(rules)):
        name = sample[effect].name
        skips[name] = (*skips.get(name, ()), Skip(sample[cause].name, low, high, value))
    return skips
