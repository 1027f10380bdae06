"""What the families of columns with levels share. A prior is a concentration for each level."""

from collections.abc import Sequence

import numpy as np

from sampler._model.encoding import BlockPrior, Encoding, Feature, Reshaping, smoothed_shares
from sampler._model.families.family import Family
from sampler.contract import Column, ModelSpec, Prior

_FEW_LEVELS = 8  # a pass for each is quicker than one that counts them all


class Levelled(Family):
    least_levels = 1

    def encoding(self, column: Column, reshaping: Reshaping, standardize: bool) -> Encoding:
        n_levels = max(len(column.levels), self.least_levels)
        if n_levels <= _FEW_LEVELS:
            counts = np.array([np.count_nonzero(column.values == at) for at in range(n_levels)])
        else:
            counts = np.bincount(np.add(column.values, 1, dtype=np.intp), None, n_levels + 1)[1:]
        shares = smoothed_shares(counts)
        return Encoding(name=column.name, type=column.type, levels=column.levels, shares=shares)

    def resolve(self, features: Sequence[Feature], model: ModelSpec, prior: Prior) -> BlockPrior:
        def concentrations(shares: Sequence[float]) -> tuple[float, ...]:
            total = prior.level_concentration * len(shares)
            shares = shares if model.prior == "auto" else [1 / len(shares)] * len(shares)
            return tuple(total * share for share in shares)

        return BlockPrior(features=[concentrations(each.encoding.shares) for each in features])
