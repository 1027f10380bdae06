"""What a plan stores about each column and each block's prior."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from sampler._model.margins import Margin
from sampler.contract import Column, ColumnShape, ColumnType, has_levels, observed


class Reshaping(BaseModel):
    """What is done to a continuous column before it is standardised."""

    model_config = ConfigDict(frozen=True)

    bounds: tuple[float, float] | None = None  # values outside are treated as gaps
    spike: float | None = None  # whether a cell holds this value is modelled apart
    log_shift: float | None = None  # x becomes log(x + log_shift)
    curve: Margin | None = None  # and then its score under this

    @property
    def keeps_units(self) -> bool:
        """Whether the model's parameters describe the column as the user knows it."""
        return self.spike is None and self.log_shift is None and self.curve is None

    def without_outliers(self, values: np.ndarray) -> np.ndarray:
        if self.bounds is None:
            return values
        return np.where((values < self.bounds[0]) | (values > self.bounds[1]), np.nan, values)

    def apply(self, values: np.ndarray) -> np.ndarray:
        values = self.without_outliers(values)
        if self.spike is not None:
            values = np.where(values == self.spike, np.nan, values)
        if self.log_shift is not None:
            shifted = values + self.log_shift
            values = np.log(np.where(shifted > 0, shifted, np.nan))  # only new rows can fall short
        return values if self.curve is None else self.curve.scores(values)


class Skip(NamedTuple):
    """Where another column is from `low` to `high`, this one has the `value`. Levels count by
    their positions."""

    column: str
    low: float
    high: float
    value: float


class Encoding(BaseModel):
    """One column's way into the model, and the facts about it that priors use."""

    model_config = ConfigDict(frozen=True)

    name: str
    type: ColumnType
    levels: tuple[str, ...] = ()
    reshaping: Reshaping = Reshaping()
    centre: float = 0.0  # the mean, after reshaping
    scale: float = 1.0  # the kernels see (x - centre) / scale
    variance: float = 1.0  # of what they see
    extent: float = 0.0  # the furthest that a fitted value lies from the centre, on that scale
    within: float = 1.0  # the share of that variance which is left within rough clusters
    shares: tuple[float, ...] = ()  # of the levels, or off and on the spike; never 0
    margins: tuple[Margin, ...] = ()  # under the factor model
    skips: tuple[Skip, ...] = ()  # where its cells are settled, and count as gaps
    family: str | None = None  # the kind of its block, where that is not its type's
    modelled: bool = True  # false if it repeats another column, or has no bearing on the clusters

    @property
    def shape(self) -> ColumnShape:
        return ColumnShape(self.name, self.type, len(self.levels))

    def numbers(self, values: np.ndarray) -> np.ndarray:
        """The column as its margins read it, with NaN for a gap."""
        if has_levels(self.type):
            return np.where(values < 0, np.nan, values)
        return self.reshaping.apply(np.asarray(values, np.float64))


def skipped(columns: Sequence[Column], skips: Mapping[str, Sequence[Skip]]) -> list[Column]:
    """The columns with gaps for their settled cells, and for those that may be: the other column
    has a gap, and the cell holds the value that it would have settled."""
    by_name, found = {column.name: column for column in columns}, []
    for column in columns:
        if own := skips.get(column.name):
            settled = np.zeros(len(column.values), bool)
            for name, low, high, value in own:
                settled |= (by_name[name].values >= low) & (by_name[name].values <= high)
                settled |= ~observed(by_name[name]) & (column.values == value)
            gap = -1 if has_levels(column.type) else np.nan
            column = column._replace(values=np.where(settled, gap, column.values))
        found.append(column)
    return found


def as_modelled(encodings: Sequence[Encoding], columns: Sequence[Column]) -> list[Column]:
    return skipped(columns, {each.name: each.skips for each in encodings})


class Feature(NamedTuple):
    """What a family models of a column: mostly, all of it. `kind` names its block."""

    kind: str
    encoding: Encoding
    margin: Margin | None = None

    @property
    def marks_spike(self) -> bool:
        return self.kind == "binary" and self.encoding.reshaping.spike is not None

    @property
    def name(self) -> str:
        return f"{self.encoding.name}: spike" if self.marks_spike else self.encoding.name

    @property
    def n_cells(self) -> int:
        return 3 if self.margin and self.margin.binned else 1


class BlockPrior(BaseModel):
    """A block's resolved prior. Its family's module says what each number is."""

    model_config = ConfigDict(frozen=True)

    features: list[tuple[float, ...]]
    shared: tuple[float, ...] = ()


def smoothed_shares(counts: np.ndarray) -> tuple[float, ...]:
    return tuple(((counts + 0.5) / (counts + 0.5).sum()).tolist())
