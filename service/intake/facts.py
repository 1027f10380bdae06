"""What the rules of inference know of a column."""

from typing import NamedTuple

import numpy as np
import polars as pl

from service.intake.cells import Cells

_LONG = 10_000  # values, past which polars' sort repays the cost of calling it
_GLANCE, _FEW = 200, 4  # if so many values hold so few, only the others are sorted


class Facts(NamedTuple):
    name: str
    numbers: np.ndarray
    """The cells that are numbers, in the table's order."""
    values: np.ndarray
    """The distinct numbers, ascending."""
    n_distinct: int
    """Distinct numbers and words."""
    is_alone: bool
    """The table has no other column."""
    n_words: int = 0
    """Cells that are neither numbers nor gaps."""
    n_dates: int = 0
    n_codes: int = 0
    """Cells whose digits have a leading zero, or are too many for a float."""
    n_lettered: int = 0
    """Words such as V45.8."""
    n_phrases: int = 0
    """Words that hold a space."""
    n_numbered: int = 0
    """Words that hold a digit."""

    @property
    def n_observed(self) -> int:
        return len(self.numbers) + self.n_words

    @property
    def is_whole(self) -> bool:
        return bool((np.floor(self.values) == self.values).all())


def gather_facts(cells: Cells, is_alone: bool = False) -> Facts:
    is_number = ~np.isnan(cells.numbers)
    numbers = cells.numbers if is_number.all() else cells.numbers[is_number]
    values = distinct(numbers)
    if cells.spellings is None:
        return Facts(cells.name, numbers, values, len(values), is_alone)

    spellings, counts, is_word = cells.spellings, cells.counts, cells.is_word
    unlabelled = values
    if (cells.has_label & ~is_word).any():
        unlabelled = distinct(cells.numbers[is_number & ~cells.rows(cells.has_label)])
    return Facts(
        name=cells.name,
        numbers=numbers,
        values=values,
        n_distinct=len(unlabelled) + len(distinct(spellings.word[cells.has_label])),
        is_alone=is_alone,
        n_words=int(counts[is_word].sum()),
        n_dates=int(counts[is_word & spellings.is_date].sum()),
        n_codes=int(counts[spellings.is_code].sum()),
        n_lettered=int(counts[is_word & spellings.is_lettered].sum()),
        n_numbered=int(counts[is_word & spellings.has_digit].sum()),
        n_phrases=int(counts[is_word & spellings.has_space].sum()),
    )


def distinct(values: np.ndarray) -> np.ndarray:
    """As np.unique, whose hash table is slower than this sort on a long column."""
    if len(values) > _LONG and len(few := np.unique(values[:_GLANCE])) <= _FEW:
        values = np.append(few, values[np.all(values != few[:, None], axis=0)])
    ordered = pl.Series(values).sort().to_numpy() if len(values) > _LONG else np.sort(values)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) else ordered
