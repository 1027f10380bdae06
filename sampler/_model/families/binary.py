"""Independent yes/no columns under beta priors. A block's width counts its flags, not its cells."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from sampler._model import flags
from sampler._model.encoding import BlockPrior, Encoding, Feature
from sampler._model.families import moments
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
from sampler._simd.lanes import WIDE_LANES, element, load, store
from sampler._simd.variates import log_gamma


@routine
def _score(
    block: Block, parameters: Parameters, tile: np.ndarray, scores: np.ndarray, scratch: Scratch
) -> None:
    flags.unpack_tile(tile, block.first, block.width, block.gaps != 0, scratch.tile)
    moments.score_linear(block, parameters, scratch.tile, scores, scratch)


@inline
def _add(block: Block, statistics: np.ndarray, row: np.ndarray, sign: float) -> None:
    """As `moments.add`, but for the squares, which nothing reads."""
    at = block.statistic
    for first in range(0, block.width, flags.PER_CELL):
        cell = np.int64(element(row, block.first + first // flags.PER_CELL))
        if block.gaps:
            known = 1.0 - load(flags.BITS, (cell >> flags.PER_CELL) * WIDE_LANES)
            store(statistics, at, load(statistics, at) + known * sign)
        ones = load(flags.BITS, (cell & flags.GAP - 1) * WIDE_LANES)
        store(statistics, at + WIDE_LANES, load(statistics, at + WIDE_LANES) + ones * sign)
        at += 3 * WIDE_LANES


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
    for k in range(len(statistics)):
        for j in range(block.width):
            count, ones, _ = moments.read(block, statistics[k], j)
            odds = log_gamma(rng, prior[2 * j + 1] + ones)
            odds -= log_gamma(rng, prior[2 * j] + count - ones)
            odds = min(max(odds, -80.0), 80.0)  # so that slope and intercept cancel in float32
            log_zero = -math.log1p(math.exp(odds))
            at = block.parameter + j
            values[k, at] = math.exp(log_zero + odds)
            values[k, at + block.width] = odds
            values[k, at + 2 * block.width] = log_zero
            likelihood += count * log_zero + ones * odds
    return likelihood


@inline
def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


@routine
def _log_marginal(
    block: Block, prior: np.ndarray, statistics: np.ndarray, scratch: Scratch
) -> float:
    marginal = 0.0
    for j in range(block.width):
        marginal -= len(statistics) * _log_beta(prior[2 * j], prior[2 * j + 1])
        for k in range(len(statistics)):
            count, ones, _ = moments.read(block, statistics[k], j)
            marginal += _log_beta(prior[2 * j] + count - ones, prior[2 * j + 1] + ones)
    return marginal


def _codes(feature: Feature, values: np.ndarray) -> np.ndarray:
    if feature.marks_spike:
        return np.where(np.isnan(values), -1, values == feature.encoding.reshaping.spike)
    return values


class Binary(Levelled):
    least_levels = 2
    packs = True
    kernels = Kernels(_score, _add, _draw, _log_marginal)

    def cells(
        self, features: Sequence[Feature], columns: Mapping[str, np.ndarray]
    ) -> Iterator[np.ndarray]:
        codes = [_codes(feature, columns[feature.encoding.name]) for feature in features]
        for at in range(0, len(codes), flags.PER_CELL):
            yield flags.pack(codes[at : at + flags.PER_CELL])

    def layout(self, features: Sequence[Feature], prior: BlockPrior) -> Layout:
        width = len(features)
        traced = [Traced(feature.name, "probability", 1) for feature in features]
        named = {"log_odds": Named(width, width)}
        return Layout(stacked(prior), moments.n_statistics(width), 3 * width, traced, named)

    def complete(self, values: np.ndarray, layout: Layout) -> None:
        _, odds, log_zero = np.split(values, 3, axis=1)
        log_zero[:] = -np.log1p(np.exp(odds))

    def profiler(self, encoding: Encoding) -> Callable[[np.ndarray], Profiled] | None:
        return lambda traced: Profiled(shares=np.hstack([1 - traced, traced]))
