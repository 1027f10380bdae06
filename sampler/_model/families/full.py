"""Gaussian columns with a full covariance matrix for each component."""

import numpy as np

from sampler._model.families import correlated_gaps, wishart
from sampler._model.families.family import (
    Block,
    Kernels,
)
from sampler._model.state import SIZE, Parameters, Scratch
from sampler._simd.jit import routine
from sampler._simd.lanes import LANES, load, spread, store


@routine
def _score(
    block: Block, parameters: Parameters, tile: np.ndarray, scores: np.ndarray, scratch: Scratch
) -> None:
    width, cells = block.width, tile[block.first :]
    if block.gaps:
        cells = scratch.tile
        correlated_gaps.find(block, tile, cells, scratch)
        if not correlated_gaps.integrate(
            block, parameters, cells, scores, scratch, np.bool_(False)
        ):
            return
    for k in range(len(scores)):
        offsets = parameters.single[k, block.parameter + 2 * width :]
        distance, at = spread(np.float32(0)), width + 1
        for i in range(width):
            whitened = spread(offsets[i])
            factor = offsets[at:]
            for j in range(i + 1):
                whitened += load(cells, j * LANES) * factor[j]
            distance += whitened * whitened
            at += i + 1
        store(scores, k * LANES, load(scores, k * LANES) + offsets[width] - distance * 0.5)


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
        likelihood += wishart.draw(
            block, prior, statistics[k : k + 1], values[k : k + 1], rng, scratch
        )
    return likelihood


@routine
def _log_marginal(
    block: Block, prior: np.ndarray, statistics: np.ndarray, scratch: Scratch
) -> float:
    marginal = 0.0
    for k in range(len(statistics)):
        if statistics[k, SIZE] > 0:
            marginal += wishart.log_marginal(block, prior, statistics[k : k + 1], scratch)
    return marginal


class Full(wishart.Correlated):
    kernels = Kernels(_score, wishart.add, _draw, _log_marginal, correlated_gaps.draw)
    vectors_for_gaps = staticmethod(correlated_gaps.n_vectors)
