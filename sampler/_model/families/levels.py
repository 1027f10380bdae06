"""What the families of columns with levels share. A prior is a concentration for each level."""

from collections.abc import Sequence

import numpy as np

from sampler._model.encoding import BlockPrior, Encoding, Feature, Reshaping, smoothed_shares
from sampler._model.families.family import Family
from sampler.contract import Column, ModelSpec, Prior


def level_cells(codes: np.ndarray, first: int = 0) -> np.ndarray:
    cells = np.add(codes, first, dtype=np.float32)
    cells[codes < 0] = np.nan
    return cells


class Levelled(Family):
    least_levels = 1

    def encoding(self, column: Column, reshaping: Reshaping, standardize: bool) -> Encoding:
        n_levels = max(len(column.levels), self.least_levels)
        counts = np.bincount(np.add(column.values, 1, dtype=np.intp), minlength=n_levels + 1)[1:]
        shares = smoothed_shares(counts)
        return Encoding(name=column.name, type=column.type, levels=column.levels, shares=shares)

    def resolve(self, features: Sequence[Feature], model: ModelSpec, prior: Prior) -> BlockPrior:
        def concentrations(shares: Sequence[float]) -> tuple[float, ...]:
            total = prior.level_concentration * len(shares)
            shares = shares if model.prior == "auto" else [1 / len(shares)] * len(shares)
            return tuple(total * share for share in shares)

        return BlockPrior(features=[concentrations(each.encoding.shares) for each in features])
