"""The Gibbs updates that every scan is made of: allocations, then weights and parameters."""

import math
from typing import Any

import numpy as np

from sampler._model import families
from sampler._model.state import (
    HOME,
    LOG_WEIGHT,
    RATE,
    RATE_STEPS,
    SIZE,
    Mixture,
    Parameters,
    Scratch,
    State,
    Workspace,
)
from sampler._simd.elementary import exp, uniforms
from sampler._simd.jit import inline, kernel, routine
from sampler._simd.lanes import (
    LANES,
    choose_if_less,
    differing_lanes,
    element,
    first_lane,
    get,
    if_equal,
    if_less,
    load,
    maximum,
    minimum,
    put,
    spread,
    store,
    zeros,
)
from sampler._simd.tiles import gather, prefetch_row
from sampler._simd.variates import (
    LEAST_RELAXED_SHAPE,
    gamma,
    log_gamma,
    normalise_logs,
    relaxed_gamma,
)

_LOG_RATES = np.log(np.arange(1, RATE_STEPS + 1) / RATE_STEPS).astype(np.float32)


@inline
def score_tile(
    mixture: Mixture, parameters: Parameters, tile: np.ndarray, scores: np.ndarray, scratch: Scratch
) -> None:
    """Fill `scores` (K, 32) with log(weight * density)."""
    for k in range(len(scores)):
        store(scores, k * LANES, spread(parameters.single[k, LOG_WEIGHT]))
    for block in mixture.blocks:
        families.score(block.family, block, parameters, tile, scores, scratch)


@inline
def highest(scores: np.ndarray) -> Any:
    peak = load(scores, 0)
    for k in range(1, len(scores)):
        peak = maximum(load(scores, k * LANES), peak)
    return peak


@inline
def exponentiate(scores: np.ndarray) -> Any:
    """Turn log scores into unnormalised probabilities, and return the vector of their sums."""
    peak, mass = highest(scores), spread(np.float32(0))
    for k in range(len(scores)):
        probability = exp(load(scores, k * LANES) - peak)
        store(scores, k * LANES, probability)
        mass += probability
    return mass


@inline
def _drawn(scores: np.ndarray, target: Any) -> Any:
    """The labels at which the running sums of the scores pass the target."""
    below = label = zeros()
    for k in range(len(scores) - 1):
        below += get(scores, k)
        label += if_less(below, target, 1.0)
    return label


@inline
def _restless(scores: np.ndarray, mass: Any, previous: Any, uniform: Any) -> Any:
    """Labels that leave their component as often as exactness allows (Liu, 1996). Where the
    parameters are over-relaxed too, that doubles the pace at which a boundary moves."""
    staying = below = label = zeros()
    for k in range(len(scores)):
        staying += if_equal(previous, k, get(scores, k))
    for k in range(len(scores)):
        other = get(scores, k) - if_equal(previous, k, get(scores, k))
        below += other / (mass - minimum(staying, other))
        label += if_less(below, uniform, 1.0)
    return choose_if_less(below, uniform, previous, label)


@inline
def add_row(mixture: Mixture, statistics: np.ndarray, row: np.ndarray, sign: float) -> None:
    """Add a row to one component's statistics, or with sign -1 remove it."""
    statistics[SIZE] += sign
    for block in mixture.blocks:
        families.add(block.family, block, statistics, row, sign)


@inline
def _move(state: State, rows: np.ndarray, lanes: int, work: Workspace, count: int) -> int:
    """Move the rows whose bits are set in `lanes` to the components in `work.lanes`. They join the
    `count` in `work.moved`, whose cells arrive from memory while later tiles are scored."""
    statistics = state.statistics
    while lanes:
        lane = first_lane(lanes)
        lanes &= lanes - 1
        row, entry = np.uint32(element(rows, lane)), work.moved[np.uint32(count)]
        prefetch_row(state.filled, row)
        source, target = state.allocations[row], np.uint8(element(work.lanes, lane))
        entry[0], entry[1], entry[2] = row, source, target
        state.allocations[row] = target
        statistics[source, SIZE] -= 1
        statistics[target, SIZE] += 1
        count += 1
    return count


@routine
def update_allocations(
    mixture: Mixture,
    state: State,
    order: np.ndarray,
    tiles: np.ndarray,
    start: int,
    stop: int,
    work: Workspace,
) -> None:
    """Redraw the allocations of the distinct rows `order[start:stop]`, with statistics in step.

    `tiles` holds the first rows in that order, and the others are gathered. The last tile's
    unnormalised probabilities stay in `work.scores`, and its allocations in `work.lanes`.
    """
    scores, moved = work.scores[: len(state.statistics)], np.int64(0)
    batch = 1 if mixture.n_latent else len(work.moved) - LANES
    for first in range(start - start % LANES, stop, LANES):
        rows, low, high = order[first:], max(start - first, 0), min(stop - first, LANES)
        for lane in range(high):
            work.previous[lane] = state.allocations[np.uint32(rows[lane])]
        for lane in range(high if mixture.imputes else 0):
            prefetch_row(state.filled, rows[lane])
        if first < len(tiles) * LANES:
            tile = tiles[first // LANES]
        else:
            tile = work.tile
            gather(mixture.rows, rows, tile)
        score_tile(mixture, state.parameters, tile, scores, work.scratch)
        for lane in range(high if state.homes.size else 0):
            row = np.uint32(rows[lane])
            scores[state.homes[HOME, row], np.uint32(lane)] += _LOG_RATES[state.homes[RATE, row]]
        mass, uniform = exponentiate(scores), uniforms(state.lane_rng)
        previous = load(work.previous, 0)
        if mixture.n_latent or state.homes.size:
            put(work.lanes, 0, _restless(scores, mass, previous, uniform))
        else:
            put(work.lanes, 0, _drawn(scores, mass * uniform))
        if mixture.n_latent or mixture.imputes:
            for block in mixture.blocks:
                families.draw_latents(block.family, block, state, tile, rows[:high], low, work)

        # Most rows stay. Find the others first, so that no branch depends on a single row.
        moving = differing_lanes(get(work.lanes, 0), previous) & ((1 << high) - (1 << low))
        moved = _move(state, rows, moving, work, moved)
        if moved >= batch or first + LANES >= stop:
            for block in mixture.blocks:
                families.move(
                    block.family, block, state.statistics, state.filled, work.moved[:moved]
                )
            moved = np.int64(0)


@routine
def publish(parameters: Parameters) -> None:
    """Derive the scoring forms of the parameters from their values."""
    values = parameters.values
    for k in range(values.shape[0]):
        for at in range(values.shape[1]):
            parameters.single[k, at] = values[k, at]
        for at in range(len(parameters.across)):
            parameters.across[at, k] = values[k, at]
        for at in range(len(parameters.lines)):
            parameters.lines[at, k] = values[k, at]


@routine
def clear(statistics: np.ndarray) -> None:
    for at in range(len(statistics)):
        statistics[at] = 0.0


@routine
def draw_parameters(
    mixture: Mixture,
    statistics: np.ndarray,
    parameters: Parameters,
    rng: np.random.Generator,
    scratch: Scratch,
) -> float:
    """Draw the weights and parameters, and return the complete log-likelihood under them."""
    values = parameters.values
    whole = mixture.concentration * len(statistics) + len(mixture.rows)
    whole = gamma(rng, whole) if mixture.n_latent else 0.0  # turns the weights into gamma draws
    for k in range(len(statistics)):
        if statistics[k, SIZE] == 0:
            clear(statistics[k])  # of the rounding that its last rows left behind
        shape = mixture.concentration + statistics[k, SIZE]
        if mixture.n_latent and shape >= LEAST_RELAXED_SHAPE:
            old = whole * math.exp(values[k, LOG_WEIGHT])
            values[k, LOG_WEIGHT] = math.log(relaxed_gamma(rng, shape, old))
        else:
            values[k, LOG_WEIGHT] = log_gamma(rng, shape)
    normalise_logs(values[:, LOG_WEIGHT])
    likelihood = 0.0
    for k in range(len(statistics)):
        likelihood += statistics[k, SIZE] * values[k, LOG_WEIGHT]
    for block in mixture.blocks:
        prior = mixture.prior[block.prior :]
        likelihood += families.draw(block.family, block, prior, statistics, values, rng, scratch)
    publish(parameters)
    return likelihood


@routine
def rebuild_statistics(mixture: Mixture, state: State) -> None:
    for k in range(len(state.statistics)):
        clear(state.statistics[k])
    for row in range(len(mixture.rows)):
        add_row(mixture, state.statistics[state.allocations[row]], state.filled[row], 1.0)


@routine
def log_joint(mixture: Mixture, statistics: np.ndarray, scratch: Scratch) -> float:
    """log p(data, allocations), with the weights and parameters integrated out."""
    concentration, rows, joint = mixture.concentration, 0.0, 0.0
    for k in range(len(statistics)):
        rows += statistics[k, SIZE]
        joint += math.lgamma(concentration + statistics[k, SIZE]) - math.lgamma(concentration)
    mass = concentration * len(statistics)
    joint += math.lgamma(mass) - math.lgamma(mass + rows)
    for block in mixture.blocks:
        prior = mixture.prior[block.prior :]
        joint += families.log_marginal(block.family, block, prior, statistics, scratch)
    return joint


@kernel
def fill_tiles(rows: np.ndarray, order: np.ndarray, tiles: np.ndarray) -> None:
    for at in range(len(tiles)):
        gather(rows, order[at * LANES :], tiles[at])


@kernel
def log_joints(mixture: Mixture, candidates: np.ndarray, scratch: Scratch) -> np.ndarray:
    """`log_joint` of each set of statistics in `candidates` (sets, K, S)."""
    joints = np.empty(len(candidates))
    for at in range(len(candidates)):
        joints[at] = log_joint(mixture, candidates[at], scratch)
    return joints
