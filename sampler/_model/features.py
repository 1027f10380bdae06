"""From columns to features, in blocks by family, and to the cells that the kernels see."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sampler._model import flags
from sampler._model.encoding import Encoding, Feature, Reshaping, as_modelled
from sampler._model.families import FAMILIES, Family
from sampler._simd.lanes import aligned_zeros
from sampler.contract import DEFAULT, INDEPENDENT, Column

CONTINUOUS = "continuous"  # the kind of block whose family the model's covariance names
_ALIASES = {"ordinal": "categorical"}  # only the factor model uses the order of levels
_KINDS = (CONTINUOUS, *FAMILIES)
_ROWS_AT_ONCE = 2**13  # so that the work stays in the processor's cache


class Group(NamedTuple):
    """The features of one block."""

    kind: str
    family: Family
    features: list[Feature]

    @property
    def width(self) -> int:
        return sum(feature.n_cells for feature in self.features)

    @property
    def n_cells(self) -> int:
        return -(-self.width // flags.PER_CELL) if self.family.packs else self.width


def family_of(kind: str, covariance: str) -> Family:
    """When the factor model has no factors, its continuous columns are just independent."""
    if kind == CONTINUOUS:
        return FAMILIES[INDEPENDENT if covariance in (DEFAULT, "auto") else covariance]
    return FAMILIES[_ALIASES.get(kind, kind)]


def features_of(encoding: Encoding) -> list[Feature]:
    """A column with a spike has two, both independent of the other columns."""
    if not encoding.modelled:
        return []
    if encoding.margins:
        return [Feature(DEFAULT, encoding, margin) for margin in encoding.margins]
    if encoding.reshaping.spike is not None:
        return [Feature(INDEPENDENT, encoding), Feature("binary", encoding)]
    return [Feature(encoding.family or _ALIASES.get(encoding.type, encoding.type), encoding)]


def groups(encodings: Sequence[Encoding], covariance: str = "auto") -> list[Group]:
    found = [feature for encoding in encodings for feature in features_of(encoding)]
    found.sort(key=lambda each: (_KINDS.index(each.kind), bool(each.margin and each.margin.binned)))
    return [
        Group(kind, family_of(kind, covariance), list(members))
        for kind, members in groupby(found, lambda feature: feature.kind)
    ]


def fit_encoding(column: Column, reshaping: Reshaping, standardize: bool) -> Encoding:
    return family_of(column.type, "auto").encoding(column, reshaping, standardize)


def encode_cells(blocks: Sequence[Group], columns: Sequence[Column]) -> np.ndarray:
    """The (F, n) float32 cells. Values are centred and scaled in float64, and only then rounded."""
    by_name = {column.name: column.values for column in columns}
    by_cell = np.empty((sum(each.n_cells for each in blocks), len(columns[0].values)), np.float32)
    cells = (each for block in blocks for each in block.family.cells(block.features, by_name))
    for place, values in zip(by_cell, cells, strict=True):
        place[:] = values
    return by_cell


def encode(encodings: Sequence[Encoding], columns: Sequence[Column]) -> np.ndarray:
    """The same as (n, F) rows."""
    blocks, columns = groups(encodings), as_modelled(encodings, columns)
    rows = aligned_zeros((len(columns[0].values), sum(each.n_cells for each in blocks)), np.float32)
    for at in range(0, len(rows), _ROWS_AT_ONCE):
        part = slice(at, at + _ROWS_AT_ONCE)
        few = [column._replace(values=column.values[part]) for column in columns]
        rows[part] = encode_cells(blocks, few).T
    return rows


def likelihood_offset(encodings: Sequence[Encoding], columns: Sequence[Column]) -> float:
    by_name = {column.name: column.values for column in columns}
    return sum(
        float(
            np.sum(
                block.family.likelihood_offsets(feature.encoding, by_name[feature.encoding.name])
            )
        )
        for block in groups(encodings)
        for feature in block.features
    )
