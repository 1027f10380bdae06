"""Updating a row's component, factors and latent values together.

The filter's answer is a proposal for the component and the factors, and the latent values are drawn
given both. A Metropolis-Hastings step, with the latent values integrated out, accepts or rejects
them all. So no latent value holds a row in its component. Where the filter is exact, which is with
no factors or no intervals, nothing is rejected.

A row's latent values are y, then f, then its log density in its component when last updated.
"""

import math
from typing import Any

import numpy as np

from sampler._model.families.factor.filtering import (
    DENSITY,
    belief_size,
    compiled_belief_size,
    interval,
    points_with_gaps,
    take_row,
)
from sampler._model.families.factor.layout import Places, places
from sampler._model.families.factor.parameters import replace, replace_densities
from sampler._model.families.family import Block
from sampler._model.families.triangles import row_start
from sampler._model.state import Parameters, Scratch, State, Workspace
from sampler._simd import normal
from sampler._simd.elementary import inverse_root, log, sqrt, uniforms
from sampler._simd.jit import inline, routine
from sampler._simd.lanes import (
    LANES,
    WIDE_LANES,
    choose_if_less,
    differing_lanes,
    element,
    first_lane,
    get,
    if_equal,
    if_less,
    load,
    maximum,
    put,
    zeros,
)
from sampler._simd.normal import CUT, MASS, MASSES_PER_LOG

# The exact density has heavier tails than the filter's, so now and then a proposal is wider.
_WIDE_SHARE, _WIDE_SD = 0.05, 2.0


def n_vectors(at: Places) -> tuple[int, int]:
    """Scratch holds each component's belief, and then two proposals, the new latent values, and
    the cuts or the old values. `sliding` needs two numbers for each component and interval."""
    size, latents = belief_size(at), at.d + at.q + WIDE_LANES
    return 2 * size + 2 * latents + MASSES_PER_LOG * CUT, size + CUT + (at.d - at.p) // (LANES // 2)


@routine
def score(
    block: Block, parameters: Parameters, tile: np.ndarray, scores: np.ndarray, scratch: Scratch
) -> None:
    at, beliefs = places(block), scratch.vectors
    size = compiled_belief_size(at)
    gappy = scratch.features[: points_with_gaps(at, tile, block.first, scratch.features)]
    room = beliefs[len(scores) * size * LANES :]
    take_row(at, parameters.single, tile, block.first, gappy, beliefs, room, room[:0])
    for k in range(len(scores)):
        put(scores, k, get(scores, k) + get(beliefs, (k + 1) * size + DENSITY))


@inline
def _parameter(single: np.ndarray, position: int, labels: Any) -> Any:
    """In each lane, the parameter of that row's component."""
    value, k = zeros() + element(single, position), zeros()
    for at in range(position + single.shape[1], single.size, single.shape[1]):
        value, k = choose_if_less(k, labels, element(single, at), value), k + 1.0
    return value


@inline
def _believed(at: Places, room: np.ndarray, components: int, entry: int, labels: Any) -> Any:
    value, k = get(room, entry), zeros()
    for _ in range(1, components):
        entry += compiled_belief_size(at)
        value, k = choose_if_less(k, labels, get(room, entry), value), k + 1.0
    return value


@inline
def _expected(at: Places, single: np.ndarray, j: int, labels: Any, factors: np.ndarray) -> Any:
    """The mean of y[j], given the factors less their component's centre."""
    mean = _parameter(single, at.mean + j, labels)
    for a in range(at.q):
        mean += get(factors, a) * element(single, at.loadings + j * at.q + a)
    return mean


@routine
def _propose(
    at: Places,
    room: np.ndarray,
    components: int,
    labels: Any,
    width: Any,
    given: bool,
    lane_rng: np.ndarray,
    factors: np.ndarray,
) -> Any:
    """Draw `factors` from the lanes' beliefs, unless they are `given`, and return their log
    density under the proposal, less a constant. After them lies room for the noise and a Cholesky
    factor, with the reciprocals of its diagonal."""
    q, density = at.q, zeros()
    for a in range(q):
        line, rest = 2 * q + row_start(a), _believed(at, room, components, a, labels)
        entry = zeros()
        for b in range(a + 1):
            earlier = 2 * q + row_start(b)
            entry = _believed(at, room, components, q + row_start(a) + b, labels)
            for m in range(b):
                entry -= get(factors, line + m) * get(factors, earlier + m)
            if b < a:
                entry *= get(factors, earlier + b)
                rest += entry * get(factors, q + b)
                put(factors, line + b, entry)
        entry = sqrt(maximum(entry, 1e-10))
        put(factors, line + a, 1.0 / entry)
        if given:
            noise = (get(factors, a) - rest) / entry
        else:
            noise = normal.draw(uniforms(lane_rng)) * width
            put(factors, a, rest + noise * entry)
        put(factors, q + a, noise)
        density -= log(entry) + noise * noise * (0.5 / (width * width))
    return density


@routine
def _visit(
    at: Places,
    single: np.ndarray,
    tile: np.ndarray,
    first: int,
    labels: Any,
    factors: np.ndarray,
    cuts: np.ndarray,
    lane_rng: np.ndarray,
    latents: np.ndarray,
) -> Any:
    """Draw the intervals' y into `latents`, unless that is empty. Where the filter is inexact,
    return the exact log density of the observed cells and the factors, less a constant."""
    weighed, density = at.q > 0 and at.p < at.d, _parameter(single, at.constant, labels)
    for a in range(at.q if weighed else 0):
        for b in range(a + 1):
            entry = _parameter(single, at.prior_information + row_start(a) + b, labels)
            density -= entry * get(factors, a) * get(factors, b) * (0.5 if a == b else 1.0)
    for j in range(at.p if weighed else 0):
        x = get(tile, first + j)
        residual = x - _expected(at, single, j, labels, factors)
        precision = _parameter(single, at.precision + j, labels)
        density -= if_equal(x, x, residual * residual * precision * 0.5)
        if differing_lanes(x, x):
            density -= (1.0 - if_equal(x, x, 1.0)) * _parameter(single, at.normaliser + j, labels)
    for start in range(at.p, at.d, MASSES_PER_LOG):
        count = min(MASSES_PER_LOG, at.d - start)
        for i in range(count):
            low, high = interval(at, tile, first, start + i)
            unit = inverse_root(_parameter(single, at.variance + start + i, labels))
            mean = _expected(at, single, start + i, labels, factors)
            normal.place(cuts, i * CUT, low, high, mean, unit)
        normal.cut(cuts, count)
        if weighed:
            masses = zeros() + 1.0
            for i in range(count):
                masses *= get(cuts, i * CUT + MASS)
                density += normal.log_scale(cuts, i * CUT)
            density += log(masses)
        if len(latents):
            for i in range(count):
                put(latents, start + i, uniforms(lane_rng))
            normal.draw_between(cuts, count, latents[start * LANES :])
    return density


@routine
def _fill_points(
    at: Places,
    single: np.ndarray,
    cells: np.ndarray,
    labels: np.ndarray,
    factors: np.ndarray,
    noise: np.ndarray,
    lane_rng: np.ndarray,
    latents: np.ndarray,
) -> None:
    """Copy the points into `latents`, and draw their gaps, which are mostly few, one by one."""
    unused = 0
    for j in range(at.p):
        x = get(cells, j)
        put(latents, j, x)
        gaps = differing_lanes(x, x)
        while gaps:
            lane, gaps = first_lane(gaps), gaps & (gaps - 1)
            if unused == 0:
                unused = LANES
                put(noise, 0, normal.draw(uniforms(lane_rng)))
            unused, own = unused - 1, single[np.uint32(element(labels, lane))]
            y = element(own, at.mean + j)
            y += element(noise, unused) * math.sqrt(element(own, at.variance + j))
            for a in range(at.q):
                y += element(factors, a * LANES + lane) * element(own, at.loadings + j * at.q + a)
            latents[np.uint64(j * LANES + lane)] = y


@routine
def draw(
    block: Block, state: State, tile: np.ndarray, rows: np.ndarray, low: int, work: Workspace
) -> None:
    at, single, room = places(block), state.parameters.single, work.scratch.vectors
    d, q, size, components = at.d, at.q, compiled_belief_size(at), len(single)
    new, rng = room[components * size * LANES :], state.lane_rng
    old, latents = new[size * LANES :], new[2 * size * LANES :]
    cuts = latents[(d + q + 1) * LANES :]
    labels, inexact, width = load(work.lanes, 0), q > 0 and at.p < d, zeros() + 1.0
    if q == 0 and at.p == d and not block.gaps:  # the latent values are the cells themselves
        put(latents, d, _believed(at, room, components, size + DENSITY, labels) - 1e-30)
        if replace_densities(block, state, rows, low, latents[d * LANES :]):
            return
    if inexact:
        width += if_less(uniforms(rng), _WIDE_SHARE, _WIDE_SD - 1)
    odds = 0.0 - _propose(at, room, components, labels, width, np.bool_(False), rng, new)
    odds += _visit(at, single, tile, block.first, labels, new, cuts, rng, latents)
    _fill_points(at, single, tile[block.first :], work.lanes, new, cuts, rng, latents)
    for a in range(q):
        put(latents, d + a, get(new, a) + _parameter(single, at.centre + a, labels))
    filtered = _believed(at, room, components, size + DENSITY, labels)
    if inexact:
        before = load(work.previous, 0)
        for lane in range(len(rows)):
            row = state.filled[np.uint32(rows[lane])]
            for a in range(q + 1):
                old[np.uint64(a * LANES + lane)] = element(row, block.latent + d + a)
        # A row that was never updated has no density, and nothing to go back to.
        hurdle = log(uniforms(rng)) - if_equal(get(old, q), 0.0, 1e30)
        for a in range(q):
            put(old, a, get(old, a) - _parameter(single, at.centre + a, before))
        earlier = _believed(at, room, components, size + DENSITY, before)
        odds += (
            _propose(at, room, components, before, width, inexact, rng, old) + earlier - filtered
        )
        odds -= _visit(at, single, tile, block.first, before, old, cuts, rng, latents[:0])
        put(work.lanes, 0, choose_if_less(odds, hurdle, before, labels))
        filtered = choose_if_less(odds, hurdle, earlier, filtered)
        rejected = differing_lanes(if_less(odds, hurdle, 1.0), 0.0)
        for lane in range(len(rows)):
            for j in range(d + q if rejected >> lane & 1 else 0):
                latents[j * LANES + lane] = state.filled[rows[lane], block.latent + j]
    put(latents, d + q, filtered - 1e-30)
    replace(block, state, rows, low, latents, cuts)
