"""Gaussian columns with one covariance matrix for all components."""

import numpy as np

from sampler._model.families import correlated_gaps, wishart
from sampler._model.families.family import (
    Block,
    Kernels,
)
from sampler._model.state import Parameters, Scratch
from sampler._simd.jit import routine
from sampler._simd.lanes import LANES, load, spread, store


@routine
def _score(
    block: Block, parameters: Parameters, tile: np.ndarray, scores: np.ndarray, scratch: Scratch
) -> None:
    width, cells = block.width, tile[block.first :]
    if block.gaps:
        cells = scratch.tile[width:]
        correlated_gaps.find(block, tile, cells, scratch)
    for i in range(width):  # whiten the tile once, for all components
        factor = parameters.single[0, wishart.normaliser_at(block) + 1 + wishart.row_start(i) :]
        whitened = spread(np.float32(0))
        for j in range(i + 1):
            whitened += load(cells, j * LANES) * factor[j]
        store(scratch.tile, i * LANES, whitened)
    if block.gaps and not correlated_gaps.integrate(
        block, parameters, cells, scores, scratch, np.bool_(True)
    ):
        return
    for k in range(len(scores)):
        offsets = parameters.single[k, block.parameter + 2 * width :]
        distance = spread(np.float32(0))
        for i in range(width):
            whitened = load(scratch.tile, i * LANES) + offsets[i]
            distance += whitened * whitened
        store(scores, k * LANES, load(scores, k * LANES) + offsets[width] - distance * 0.5)


class Tied(wishart.Correlated):
    own_variances = False
    kernels = Kernels(_score, wishart.add, wishart.draw, wishart.log_marginal, correlated_gaps.draw)
    vectors_for_gaps = staticmethod(correlated_gaps.n_vectors)
