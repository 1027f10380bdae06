"""A split-merge move in the manner of Jain and Neal, with the parameters integrated out.

Two anchor rows are drawn. A short two-component Gibbs run on a sample of their components' rows,
which never looks at how those rows are divided now, gives launch parameters. Under those, each row
picks an anchor independently: that is the proposal for a split, and the reverse of a merge. The
move leaves the posterior of the partition invariant, so parameters must be redrawn after it.
"""

import math
from typing import NamedTuple

import numpy as np

from sampler._chain.gibbs import add_row, clear, draw_parameters, log_joint, score_tile
from sampler._model import flags
from sampler._model.state import SIZE, Mixture, Parameters, State, Workspace, new_parameters
from sampler._simd.jit import inline, routine
from sampler._simd.lanes import LANES, aligned_zeros
from sampler._simd.tiles import gather
from sampler._simd.variates import index

_LAUNCH_ROWS = 128
_LAUNCH_ROUNDS = 3


class Moves(NamedTuple):
    accepted: np.ndarray  # splits, merges
    members: np.ndarray  # (n,) int32: the anchors' components' other rows
    sides: np.ndarray  # (n,) bool: which anchor each goes with
    sample: np.ndarray  # int32
    pair: np.ndarray  # (2, S) statistics
    launch: Parameters
    proposed: np.ndarray  # (K, S) statistics


def new_moves(mixture: Mixture, components: int, n_rows: int) -> Moves:
    return Moves(
        np.zeros(2, np.int64),
        np.zeros(n_rows, np.int32),
        np.zeros(n_rows, np.bool_),
        np.zeros(_LAUNCH_ROWS, np.int32),
        aligned_zeros((2, mixture.n_statistics), np.float64),
        new_parameters(mixture, 2),
        aligned_zeros((components, mixture.n_statistics), np.float64),
    )


@inline
def _distance(mixture: Mixture, a: np.ndarray, b: np.ndarray) -> float:
    distance = 0.0
    for feature in range(len(a)):
        difference = abs(a[feature] - b[feature])
        if mixture.packed[feature]:
            distance += flags.differences(a[feature], b[feature])
        elif difference > 0:  # and so no gap
            distance += 1.0 if mixture.nominal[feature] else difference * difference
    return distance


@routine
def _add(mixture: Mixture, state: State, statistics: np.ndarray, row: int) -> None:
    add_row(mixture, statistics, state.filled[row], 1.0)


@routine
def _choose_sides(
    mixture: Mixture, state: State, moves: Moves, rows: np.ndarray, floor: float, work: Workspace
) -> float:
    """Draw `moves.sides` under the launch parameters, and return their log probability.

    With a finite `floor` the sides are given, and the sum stops once it falls below the floor.
    """
    scores, log_probability = work.scores[:2], 0.0
    for first in range(0, len(rows), LANES):
        gather(state.filled, rows[first:], work.tile)
        score_tile(mixture, moves.launch, work.tile, scores, work.scratch)
        probability = 1.0
        for lane in range(min(LANES, len(rows) - first)):
            # Bounded odds keep a tile's product within range, and every merge possible.
            odds = math.exp(min(max(np.float64(scores[1, lane] - scores[0, lane]), -20.0), 20.0))
            if floor == -math.inf:
                moves.sides[first + lane] = state.rng.random() * (1 + odds) < odds
            probability *= (odds if moves.sides[first + lane] else 1.0) / (1 + odds)
        log_probability += math.log(probability)
        if log_probability < floor:
            break
    return log_probability


@routine
def _tally_sides(
    mixture: Mixture, state: State, moves: Moves, anchors: tuple[int, int], rows: np.ndarray
) -> None:
    for side in range(2):
        clear(moves.pair[side])
        _add(mixture, state, moves.pair[side], anchors[side])
    for at in range(len(rows)):
        _add(mixture, state, moves.pair[int(moves.sides[at])], np.int64(rows[at]))


@routine
def _launch(
    mixture: Mixture, state: State, moves: Moves, anchors: tuple[int, int], work: Workspace
) -> int:
    """List the members, fit the launch parameters, and return how many members there are."""
    allocations, count = state.allocations, 0
    one, other = allocations[anchors[0]], allocations[anchors[1]]
    for row in range(len(mixture.rows)):
        moves.members[count] = row
        inside = (allocations[row] == one) | (allocations[row] == other)
        count += inside & (row != anchors[0]) & (row != anchors[1])
    sample = moves.sample[: min(count, len(moves.sample))]
    for at in range(len(sample)):
        sample[at] = moves.members[at if count == len(sample) else index(state.rng, count)]
        cells = state.filled[sample[at]]
        to_first = _distance(mixture, cells, state.filled[anchors[0]])
        moves.sides[at] = _distance(mixture, cells, state.filled[anchors[1]]) < to_first
    for turn in range(_LAUNCH_ROUNDS):
        if turn > 0:
            _choose_sides(mixture, state, moves, sample, -math.inf, work)
        _tally_sides(mixture, state, moves, anchors, sample)
        draw_parameters(mixture, moves.pair, moves.launch, state.rng, work.scratch)
    return count


@routine
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@routine
def _split(
    mixture: Mixture,
    state: State,
    moves: Moves,
    anchors: tuple[int, int],
    empty: int,
    hurdle: float,
    work: Workspace,
) -> bool:
    members = moves.members[: _launch(mixture, state, moves, anchors, work)]
    log_proposal = _choose_sides(mixture, state, moves, members, -math.inf, work)
    _tally_sides(mixture, state, moves, anchors, members)
    leaving = int(moves.pair[1, SIZE] < moves.pair[0, SIZE])  # the larger side keeps its label
    _copy(moves.pair[leaving], moves.proposed[empty])
    _copy(moves.pair[1 - leaving], moves.proposed[state.allocations[anchors[0]]])
    if not log_joint(mixture, moves.proposed, work.scratch) - log_proposal > hurdle:
        return False
    state.allocations[anchors[leaving]] = empty
    for at in range(len(members)):
        if moves.sides[at] == leaving:
            state.allocations[members[at]] = empty
    return True


@routine
def _merge(
    mixture: Mixture,
    state: State,
    moves: Moves,
    anchors: tuple[int, int],
    hurdle: float,
    work: Workspace,
) -> bool:
    allocations, proposed = state.allocations, moves.proposed
    one, other = allocations[anchors[0]], allocations[anchors[1]]
    stays, goes = (one, other) if proposed[one, SIZE] >= proposed[other, SIZE] else (other, one)
    for at in range(proposed.shape[1]):
        proposed[stays, at] += proposed[goes, at]
        proposed[goes, at] = 0.0
    floor = hurdle - log_joint(mixture, proposed, work.scratch)
    if not -math.inf < floor < 0:  # no reverse proposal is likely enough, so skip the launch
        return False
    members = moves.members[: _launch(mixture, state, moves, anchors, work)]
    for at in range(len(members)):
        moves.sides[at] = allocations[members[at]] == other
    if not _choose_sides(mixture, state, moves, members, floor, work) > floor:
        return False
    for row in range(len(mixture.rows)):
        if allocations[row] == goes:
            allocations[row] = stays
    return True


@routine
def step(mixture: Mixture, state: State, moves: Moves, work: Workspace) -> None:
    n_rows, statistics = len(mixture.rows), state.statistics
    if n_rows < 2:
        return
    first = index(state.rng, n_rows)
    anchors = first, (first + 1 + index(state.rng, n_rows - 1)) % n_rows
    n_empty, empty = 0, len(statistics)
    for k in range(len(statistics)):
        _copy(statistics[k], moves.proposed[k])
        if statistics[k, SIZE] == 0:
            n_empty, empty = n_empty + 1, k
    merging = state.allocations[anchors[0]] != state.allocations[anchors[1]]
    if not merging and n_empty == 0:
        return
    hurdle = log_joint(mixture, statistics, work.scratch) + math.log1p(-state.rng.random())
    # A split partition has as many times more labellings as the merged one has empty components.
    if merging:
        accepted = _merge(mixture, state, moves, anchors, hurdle + math.log(n_empty + 1), work)
    else:
        accepted = _split(mixture, state, moves, anchors, empty, hurdle - math.log(n_empty), work)
    if accepted:
        moves.accepted[int(merging)] += 1
        for k in range(len(statistics)):
            _copy(moves.proposed[k], statistics[k])
