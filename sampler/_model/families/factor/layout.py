"""Where the factor family keeps its parameters.

Of d features, the first p hold points, and the others intervals.
With q factors f, a row of component k has the latent values

    y[j] = intercept[j] + shift[k, j] + loadings[j] . f + Normal(0, variance[k, j])
    f ~ Normal(centre[k], spread[k])

A point is y[j] itself, and an interval says where y[j] lies. Every component's run of parameters
holds a copy of those that are shared. Triangles are packed by row.
"""

import math
from typing import NamedTuple

import numpy as np

from sampler._model.families.family import Block
from sampler._model.families.gaussian import LOG_2PI
from sampler._model.families.triangles import cholesky, invert, row_start
from sampler._simd.jit import inline, kernel, routine


class Places(NamedTuple):
    """The sizes, and where each parameter starts. The traced ones come before them."""

    d: int
    p: int
    q: int
    intercept: int
    loadings: int  # (d, q)
    shift: int
    variance: int
    centre: int
    spread: int  # a triangle
    # Derived, for scoring:
    mean: int  # of y
    precision: int  # 1 / variance
    normaliser: int  # of each point's density
    information: int  # about f, from its prior and every point: a triangle
    covariance: int  # the inverse of that
    constant: int  # the sum of the points' normalisers, less half the log determinant of `spread`
    log_determinant: int  # of `information`
    prior_information: int  # the inverse of `spread`
    end: int


def _places(start: int, d: int, p: int, q: int) -> Places:
    triangle = q * (q + 1) // 2
    loadings = start + 3 * d
    shift = loadings + d * q
    spread = shift + 2 * d + q
    mean = spread + triangle
    information = mean + 3 * d
    constant = information + 2 * triangle
    return Places(
        d,
        p,
        q,
        start + 2 * d,
        loadings,
        shift,
        shift + d,
        shift + 2 * d,
        spread,
        mean,
        mean + d,
        mean + 2 * d,
        information,
        information + triangle,
        constant,
        constant + 1,
        constant + 2,
        constant + 2 + triangle,
    )


places_from = _places
_compiled_places = inline(_places)


@inline
def places(block: Block) -> Places:
    return _compiled_places(block.parameter, block.sizes[0], block.sizes[1], block.sizes[2])


@routine
def derive(at: Places, values: np.ndarray, room: np.ndarray) -> None:
    """Fill in one component's derived parameters. `room` holds a triangle and a column."""
    q, size = at.q, row_start(at.q)
    for entry in range(size):
        room[entry] = values[at.spread + entry]
    constant = -cholesky(room, q) / 2
    invert(room, q, values[at.prior_information :])
    for entry in range(size):
        room[entry] = values[at.prior_information + entry]
    for j in range(at.d):
        loadings, variance = values[at.loadings + j * q :], values[at.variance + j]
        mean = values[at.intercept + j] + values[at.shift + j]
        for a in range(q):
            mean += loadings[a] * values[at.centre + a]
        values[at.mean + j], values[at.precision + j] = mean, 1 / variance
        if j < at.p:
            values[at.normaliser + j] = -(LOG_2PI + math.log(variance)) / 2
            constant += values[at.normaliser + j]
            for a in range(q):
                line, weighted = room[row_start(a) :], loadings[a] / variance
                for b in range(a + 1):
                    line[b] += weighted * loadings[b]
    for entry in range(size):
        values[at.information + entry] = room[entry]
    values[at.constant], values[at.log_determinant] = constant, cholesky(room, q)
    invert(room, q, values[at.covariance :])


@kernel
def derive_all(at: Places, values: np.ndarray, room: np.ndarray) -> None:
    for k in range(len(values)):
        derive(at, values[k], room)
