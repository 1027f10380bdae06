"""Learning the latent scale, and laying the pilot rows out on it.

A scale is a (d, M) array: each margin's first threshold, and then each segment's log rise.
"""

import math
from typing import NamedTuple

import numpy as np

from sampler._cores import in_parts
from sampler._model.families.triangles import cholesky, row_start, solve_lower, solve_upper
from sampler._model.margins import FAR
from sampler._planning.factors.estimate import FactorEstimate
from sampler._simd.jit import kernel, routine
from sampler._simd.lanes import LANES

_LONGEST_STEP = 0.7  # in log slope
_SETTLED = 0.01  # a margin's last step


class Histograms(NamedTuple):
    """What the margins are fitted to. Knots and edges that a feature lacks are never read."""

    n_knots: np.ndarray  # (d,)
    n_edges: np.ndarray  # (d,)
    edges: np.ndarray  # (d, E, M): each edge as a sum of the first threshold and the rises
    counts: np.ndarray  # (d, E + 1)
    widths: np.ndarray  # (d, M - 1): each segment's log width
    stiffness: np.ndarray  # (d, M - 2): the prior precision of each change in log slope


@routine
def _refit(
    table: Histograms, j: int, scale: np.ndarray, weights: np.ndarray, room: np.ndarray
) -> float:
    """One step of Fisher scoring, towards latent values that follow the mixture with these weights
    and the means and sds that `room` starts with. Returns its length."""
    size, means, sds = table.n_knots[j], room[0], room[1]
    rises, earlier, slopes, step, information = room[2], room[3], room[4], room[5, :size], room[6]
    for a in range(size):
        rises[a], earlier[a], step[a] = math.exp(scale[a]) if a else 1.0, 0.0, 0.0
        for b in range(a + 1):
            information[row_start(a) + b] = 0.1 * (a == b)
    total = passed = 0.0
    for count in table.counts[j]:
        total += count
    for e in range(table.n_edges[j] + 1):
        terms, below, height = table.edges[j, min(e, table.n_edges[j] - 1)], 1.0, 0.0
        if e < table.n_edges[j]:
            edge, below = scale[0], 0.0
            for a in range(1, size):
                edge += terms[a] * rises[a]
            for k in range(len(weights)):
                z = (edge - means[k]) / (sds[k] * math.sqrt(2))
                below += weights[k] * math.erfc(-z) / 2
                height += weights[k] * math.exp(-z * z) / (sds[k] * math.sqrt(2 * math.pi))
        share, passed = max(below - passed, 1e-9), below
        observed = table.counts[j, e] / share
        for a in range(size):
            term = terms[a] * rises[a] * height
            slopes[a], earlier[a] = term - earlier[a], term
            step[a] += observed * slopes[a]
            line, weighted = information[row_start(a) :], slopes[a] * max(observed, total) / share
            for b in range(a + 1 if weighted else 0):
                line[b] += weighted * slopes[b]
    for a in range(2, size):
        stiffness = table.stiffness[j, a - 2]
        bend = scale[a] - table.widths[j, a - 1] - scale[a - 1] + table.widths[j, a - 2]
        step[a], step[a - 1] = step[a] - stiffness * bend, step[a - 1] + stiffness * bend
        information[row_start(a) + a] += stiffness
        information[row_start(a) + a - 1] -= stiffness
        information[row_start(a) - 1] += stiffness
    cholesky(information, size)
    solve_lower(information, step, np.int64(0))
    solve_upper(information, step)
    length = 0.0
    for a in range(size):
        length = max(length, abs(step[a]))
    for a in range(size):
        scale[a] += step[a] / max(length / _LONGEST_STEP, 1.0)
    return length


@kernel
def _rescale(
    estimate: FactorEstimate,
    table: Histograms,
    free: np.ndarray,
    first: int,
    last: int,
    room: np.ndarray,
) -> None:
    q, weights, means, sds = estimate.loadings.shape[1], estimate.weights, room[0], room[1]
    for j in range(first, last):
        if table.n_knots[j] == 1:
            continue
        loadings, scale, mean, square = estimate.loadings[j], estimate.scale[j], 0.0, 0.0
        for k in range(len(weights)):
            means[k], variance = (
                estimate.intercepts[j] + estimate.shifts[k, j],
                estimate.variances[k, j],
            )
            for a in range(q):
                means[k] += loadings[a] * estimate.centres[k, a]
                for b in range(q):
                    variance += loadings[a] * loadings[b] * estimate.spreads[k, a, b]
            sds[k], mean = math.sqrt(variance), mean + weights[k] * means[k]
            square += weights[k] * (variance + means[k] * means[k])
        if free[j] and _refit(table, j, scale, weights, room) > _SETTLED:
            estimate.unsettled[j] = True
        sd = math.sqrt(square - mean * mean)
        scale[0], estimate.intercepts[j] = (
            (scale[0] - mean) / sd,
            (estimate.intercepts[j] - mean) / sd,
        )
        for a in range(1, len(scale)):
            scale[a] -= math.log(sd)
        for a in range(q):
            loadings[a] /= sd
        for k in range(len(weights)):
            estimate.shifts[k, j] /= sd
            estimate.variances[k, j] /= sd * sd


def rescaled(old: FactorEstimate, table: Histograms) -> FactorEstimate:
    """Refit the margins, and give each latent value the mean 0 and the variance 1."""
    mixed = old.included | old.own_variances | (old.loaded & (old.size > 1))
    free = (mixed | old.unsettled) & (table.n_knots > 1)
    if not free.any():
        return old
    new = old.copy()._replace(scale=old.scale.copy(), unsettled=mixed)

    def refit(part: slice) -> None:
        room = np.empty((7, max(old.size, old.scale.shape[1] ** 2)))
        _rescale(new, table, free, part.start, part.stop, room)

    in_parts(refit, len(free), np.count_nonzero(free) * (3 + old.size) * 1e-6)
    return new


@kernel
def lay_out(
    scale: np.ndarray,
    n_knots: np.ndarray,
    places: np.ndarray,
    along: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
    tiles: np.ndarray,
) -> None:
    """A point lies `along` the segment at its place. An interval's place is its bin, counted from
    2, or 0 for a gap. `ends` is room for the ends of one feature's bins, after two NaNs."""
    d, p = len(scale), len(along)
    for j in range(d):
        ends[2], ends[3], ends[n_knots[j] + 3] = -FAR, scale[j, 0], FAR
        for a in range(1, n_knots[j]):
            ends[a + 3] = ends[a + 2] + math.exp(scale[j, a])
        for at in range(len(order)):
            row, tile, lane = (
                np.uint32(order[at]),
                tiles[np.uint32(at // LANES)],
                np.uint32(at % LANES),
            )
            if j < p:
                low, high = ends[np.uint32(places[j, row] + 3)], ends[np.uint32(places[j, row] + 4)]
                tile[j, lane] = low + (high - low) * along[j, row]
            else:
                tile[d + j - p, lane] = ends[places[j, row]]
                tile[2 * (d - p) + j, lane] = ends[np.uint32(places[j, row] + 1)]
