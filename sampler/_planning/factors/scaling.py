"""Learning the latent scale, and laying the pilot rows out on it.

A scale is a (d, M) array: each margin's first threshold, and then each segment's log rise.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sampler._cores import in_parts
from sampler._model.families.triangles import cholesky, row_start, solve_lower, solve_upper
from sampler._model.margins import FAR
from sampler._planning.factors.estimate import FactorEstimate
from sampler._simd import normal
from sampler._simd.jit import inline, kernel, routine
from sampler._simd.lanes import (
    LANES,
    choose_if_less,
    element,
    get,
    load,
    maximum,
    set_element,
    store,
    total,
    zeros,
)

_LONGEST_STEP = 0.7  # in log slope
_SETTLED = 0.01  # a margin's last step
BINS = 2 * LANES
_SPAN = BINS + 1


class Histograms(NamedTuple):
    """What the margins are fitted to. Knots and edges that a feature lacks are never read."""

    n_knots: np.ndarray  # (d,)
    n_edges: np.ndarray  # (d,)
    edges: np.ndarray  # (d, M, BINS) float32: each as a sum of the first threshold and the rises
    counts: np.ndarray  # (d, BINS) float32: in the bin below each edge, and then above the last
    widths: np.ndarray  # (d, M - 1): each segment's log width
    stiffness: np.ndarray  # (d, M - 2): the prior precision of each change in log slope


@routine
def _at_edges(
    table: Histograms,
    j: int,
    start: float,
    weights: np.ndarray,
    room: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Fill `lines` with the mixture's mass below each edge, its mass above, and the first one's
    derivative by each number of the scale. A line starts with the edge at minus infinity."""
    size, means, sds, rises, terms = table.n_knots[j], room[0], room[1], room[2], table.edges[j]
    for line in range(size + 2):
        lines[line * _SPAN] = line == 1
    for first in range(0, table.n_edges[j] + 1, LANES):
        edge, below = zeros() + start, zeros()
        for a in range(1, size):
            edge += load(terms, a * BINS + first) * rises[a]
        edge, above, height = choose_if_less(load(terms, first), 0.5, FAR, edge), below, below
        for k in range(len(weights)):
            z = (edge - means[k]) * (1 / sds[k])
            tail, density = normal.tail_and_density(z)
            below += choose_if_less(z, 0.0, tail, 1.0 - tail) * weights[k]
            above += choose_if_less(z, 0.0, 1.0 - tail, tail) * weights[k]
            height += density * (weights[k] / sds[k])
        store(lines, first + 1, below)
        store(lines, first + 1 + _SPAN, above)
        for a in range(size):
            slope = load(terms, a * BINS + first) * height * rises[a]
            store(lines, first + 1 + (a + 2) * _SPAN, slope)


@inline
def _in_bins(lines: np.ndarray, line: int, first: int) -> Any:
    return load(lines, line * _SPAN + first + 1) - load(lines, line * _SPAN + first)


@routine
def _refit(
    table: Histograms,
    j: int,
    scale: np.ndarray,
    weights: np.ndarray,
    room: np.ndarray,
    lines: np.ndarray,
) -> float:
    """One step of Fisher scoring, towards latent values that follow the mixture with these weights
    and the means and sds that `room` starts with. Returns its length."""
    size, rises, information = table.n_knots[j], room[2], room[4]
    step, counts = room[3, :size], table.counts[j]
    for a in range(size):
        rises[a], step[a] = math.exp(scale[a]) if a else 1.0, 0.0
        for b in range(a + 1):
            information[row_start(a) + b] = 0.1 * (a == b)
    _at_edges(table, j, scale[0], weights, room, lines)
    rows = total(get(counts, 0) + get(counts, 1))
    for first in range(0, table.n_edges[j] + 1, LANES):
        rising, falling = _in_bins(lines, 0, first), 0.0 - _in_bins(lines, 1, first)
        share = maximum(choose_if_less(load(lines, first), 0.5, rising, falling), 1e-9)
        observed = load(counts, first) / share
        weight = maximum(observed, rows) / share
        for a in range(size):
            slope = _in_bins(lines, a + 2, first)
            step[a] += total(observed * slope)
            for b in range(a + 1):
                information[row_start(a) + b] += total(
                    weight * slope * _in_bins(lines, b + 2, first)
                )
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
    lines: np.ndarray,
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
        if free[j] and _refit(table, j, scale, weights, room, lines) > _SETTLED:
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

    def of_features(part: slice) -> None:
        knots = old.scale.shape[1]
        room = np.empty((5, max(old.size, knots**2))), np.empty((knots + 2) * _SPAN, np.float32)
        _rescale(new, table, free, part.start, part.stop, *room)

    in_parts(of_features, len(free), np.count_nonzero(free) * 2e-6)
    return new


@kernel
def lay_out(
    scale: np.ndarray,
    n_knots: np.ndarray,
    places: np.ndarray,
    along: np.ndarray,
    order: np.ndarray,
    first: int,
    last: int,
    ends: np.ndarray,
    tiles: np.ndarray,
) -> None:
    """A point lies `along` the segment at its place. An interval's place is its bin, counted from
    2, or 0 for a gap. `ends` is room for the ends of one feature's bins, after two NaNs."""
    d, p = len(scale), len(along)
    for j in range(first, last):
        ends[2], ends[3], ends[n_knots[j] + 3] = -FAR, scale[j, 0], FAR
        for a in range(1, n_knots[j]):
            ends[a + 3] = ends[a + 2] + math.exp(scale[j, a])
        cells = j * len(order)
        for t in range(len(tiles)):
            rows, tile = order[t * LANES :], tiles[t]
            for lane in range(LANES if j < p else 0):
                at = cells + element(rows, lane)
                place = element(places, at)
                low, high = element(ends, place + 3), element(ends, place + 4)
                set_element(tile, j * LANES + lane, low + (high - low) * element(along, at))
            for lane in range(0 if j < p else LANES):
                place = element(places, cells + element(rows, lane))
                set_element(tile, (d + j - p) * LANES + lane, element(ends, place))
                set_element(tile, (2 * (d - p) + j) * LANES + lane, element(ends, place + 1))
