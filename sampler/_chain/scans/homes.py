"""`auto`'s frozen scan under a conjugate model, whose cost goes with the rows that move.

Each row has a home, the component that the warm-up left it likely to be in, and a rate a. An
iteration visits it for sure if it is away, and with probability a if it is at home. A visit
multiplies the home's weight by a. So with a(k) the chance of a visit in component k, the flow from
j to k is p(j) a(j) p(k) a(k) over a sum that is the same both ways, and the step is exact for any
homes and rates. Where a is about the odds of being away, nearly every visit moves its row.

Spare components can wander, and leave the homes behind. So while the weights are far from those
that the homes were made for, an iteration is a whole sweep. That choice is exact too, as it depends
only on parameters, which hold still while rows move.
"""

import math

import numpy as np

from sampler._chain.gibbs import update_allocations
from sampler._chain.scans import systematic
from sampler._model.state import (
    HOME,
    LOG_WEIGHT,
    RATE,
    RATE_STEPS,
    Mixture,
    State,
    Workspace,
    new_homes,
)
from sampler._simd.elementary import random_bytes
from sampler._simd.jit import inline, routine
from sampler._simd.lanes import bytes_at_most, differing_bytes, first_lane, load_bytes, set_element
from sampler._simd.tiles import prefetch_row
from sampler._simd.vectors import BYTE_LANES

BATCH = 1024  # rows
_MARGIN = 0.6  # a row's doubt is about twice its odds of being away
_LEAST_VISITS = 250  # an iteration's other work costs more than these
_COST_OF_A_VISIT = 1.5  # against a row of a whole sweep, allowing for the better mixing
_DRIFT = 3.0  # times sqrt(K / n): how far the weights may move, as a sum of differences


def choose_homes(labels: np.ndarray, doubt: np.ndarray, least: np.ndarray) -> np.ndarray:
    """`State.homes`, from each row's home, its mean 1 - sum(p^2) and its `least` rate. It is empty
    where whole sweeps do about as well."""
    n_rows = len(doubt)
    odds = _MARGIN * doubt / np.maximum(1 - doubt, 1e-6)
    rates = np.clip(np.maximum(odds, least), max(_LEAST_VISITS / n_rows, 1 / RATE_STEPS), 1)
    visits = rates.sum() + (1 - rates) @ doubt / 2
    if _COST_OF_A_VISIT * (visits + _LEAST_VISITS) > n_rows:
        return new_homes(0)
    homes = new_homes(n_rows)
    homes[HOME, :n_rows], homes[RATE, :n_rows] = labels, np.ceil(rates * RATE_STEPS) - 1
    return homes


def _have_drifted(values: np.ndarray, weights: np.ndarray, n_rows: int) -> bool:
    distance = 0.0
    for k in range(len(weights)):
        distance += abs(math.exp(values[k, LOG_WEIGHT]) - weights[k])
    return distance > _DRIFT * math.sqrt(len(weights) / n_rows)


_compiled_have_drifted = inline(_have_drifted)


def visited_share(state: State, weights: np.ndarray, n_rows: int) -> float:
    """The share of the rows that the next iteration is expected to visit."""
    if _have_drifted(state.parameters.values, weights, n_rows):
        return 1.0
    home, rate = state.homes[:, :n_rows]
    rate = np.maximum(rate, (state.allocations[:n_rows] != home) * np.uint8(RATE_STEPS - 1))
    return float(rate.sum() / n_rows + 1) / RATE_STEPS


@inline
def _due(state: State, first: int) -> int:
    """A bit for each of the 64 rows from `first` that is to be visited."""
    home, rate = load_bytes(state.homes[HOME], first), load_bytes(state.homes[RATE], first)
    away = differing_bytes(load_bytes(state.allocations, first), home)
    return away | bytes_at_most(random_bytes(state.lane_rng), rate)


@routine
def step(
    mixture: Mixture,
    state: State,
    sweep: systematic.Sweep,
    weights: np.ndarray,
    rows: np.ndarray,
    work: Workspace,
) -> None:
    """`weights` are those that the homes were made for. `rows` is room for a batch of visits."""
    n_rows, count, lanes = len(mixture.rows), np.int64(0), 0
    if _compiled_have_drifted(state.parameters.values, weights, n_rows):
        homeless = State(*state[:-1], state.homes[:0])
        systematic.step(mixture, homeless, sweep, np.int64(0), work)
        return
    for end in range(0, n_rows + BYTE_LANES, BYTE_LANES):
        ahead = _due(state, end) if end < n_rows else 0  # early, so that no branch waits for it
        while lanes:
            row, lanes = end - BYTE_LANES + first_lane(lanes), lanes & (lanes - 1)
            set_element(rows, count, np.int32(row))
            prefetch_row(mixture.rows, row)
            count += row < n_rows
        if count > len(rows) - BYTE_LANES or end >= n_rows:
            batch = rows[:count]
            update_allocations(mixture, state, batch, sweep.tiles[:0], np.int64(0), count, work)
            count = np.int64(0)
        lanes = ahead
