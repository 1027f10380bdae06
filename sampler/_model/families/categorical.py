"""Independent categorical columns under Dirichlet priors.

The columns' levels are numbered end to end, and a cell holds its level's number. The prior is
each column's first level, the total L, and then L concentrations. The parameters are L
probabilities, then their logs.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from sampler._model.encoding import BlockPrior, Encoding, Feature
from sampler._model.families.family import (
    Block,
    Kernels,
    Layout,
    Named,
    Profiled,
    Traced,
    stacked,
)
from sampler._model.families.levels import Levelled
from sampler._model.state import Parameters, Scratch
from sampler._simd.jit import inline, routine
from sampler._simd.lanes import LANES, WIDE_LANES, load, padded, spread, store
from sampler._simd.variates import log_gamma, normalise_logs


@routine
def _score(
    block: Block, parameters: Parameters, tile: np.ndarray, scores: np.ndarray, scratch: Scratch
) -> None:
    """A table look-up does not vectorise over rows, so the lanes hold components."""
    across, stride = parameters.across, parameters.across.shape[1]
    logs = (block.parameter + block.traced) * stride
    for lane in range(LANES):
        for chunk in range(0, len(scores), WIDE_LANES):
            density = spread(0.0)
            for feature in range(block.first, block.first + block.width):
                level = tile[feature, lane]
                if not math.isnan(level):
                    density += load(across, logs + int(level) * stride + chunk)
            store(scratch.doubles, 0, density)
            for k in range(chunk, min(chunk + WIDE_LANES, len(scores))):
                scores[k, lane] += scratch.doubles[k - chunk]


@inline
def _add(block: Block, statistics: np.ndarray, row: np.ndarray, sign: float) -> None:
    for feature in range(block.first, block.first + block.width):
        if not math.isnan(row[feature]):
            statistics[block.statistic + int(row[feature])] += sign


@routine
def _draw(
    block: Block,
    prior: np.ndarray,
    statistics: np.ndarray,
    values: np.ndarray,
    rng: np.random.Generator,
    scratch: Scratch,
) -> float:
    likelihood = 0.0
    concentrations = prior[block.width + 1 :]
    for k in range(len(statistics)):
        counts = statistics[k, block.statistic :]
        logs = values[k, block.parameter + block.traced :]
        for level in range(block.traced):
            logs[level] = log_gamma(rng, concentrations[level] + counts[level])
        for j in range(block.width):
            normalise_logs(logs[int(prior[j]) : int(prior[j + 1])])
        for level in range(block.traced):
            values[k, block.parameter + level] = math.exp(logs[level])
            likelihood += counts[level] * logs[level]
    return likelihood


@routine
def _log_marginal(
    block: Block, prior: np.ndarray, statistics: np.ndarray, scratch: Scratch
) -> float:
    marginal = 0.0
    concentrations = prior[block.width + 1 :]
    for k in range(len(statistics)):
        for j in range(block.width):
            mass, rows = 0.0, 0.0
            for level in range(int(prior[j]), int(prior[j + 1])):
                concentration, count = concentrations[level], statistics[k, block.statistic + level]
                mass += concentration
                rows += count
                if count > 0:
                    marginal += math.lgamma(concentration + count) - math.lgamma(concentration)
            marginal += math.lgamma(mass) - math.lgamma(mass + rows)
    return marginal


class Categorical(Levelled):
    nominal = True
    kernels = Kernels(_score, _add, _draw, _log_marginal)

    def cells(
        self, features: Sequence[Feature], columns: Mapping[str, np.ndarray]
    ) -> Iterator[np.ndarray]:
        first = 0
        for _, encoding, _ in features:
            cells = np.add(codes := columns[encoding.name], first, dtype=np.float32)
            cells[codes < 0] = np.nan
            yield cells
            first += len(encoding.shares)

    def layout(self, features: Sequence[Feature], prior: BlockPrior) -> Layout:
        traced = [
            Traced(feature.name, "probability", level)
            for feature in features
            for level in range(len(feature.encoding.shares))
        ]
        return Layout(
            np.concatenate([np.cumsum([0, *map(len, prior.features)]), stacked(prior)]),
            padded(len(traced), WIDE_LANES),
            2 * len(traced),
            traced,
            {"log_probability": Named(len(traced), len(traced))},
            n_scratch=WIDE_LANES,
        )

    def complete(self, values: np.ndarray, layout: Layout) -> None:
        """Scoring reads only the named parameters."""

    def profiler(self, encoding: Encoding) -> Callable[[np.ndarray], Profiled] | None:
        return lambda traced: Profiled(shares=traced)
