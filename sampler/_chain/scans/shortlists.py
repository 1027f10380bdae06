"""`auto`'s frozen scan under the factor model, where scoring a component is what costs.

Rows that could belong to the same few components share a tile, and most of its visits weigh only
that shortlist. A row that is in another component sits such a visit out. That is a Gibbs step given
whether the row is within the shortlist, so it is exact. The other visits weigh every component.
"""

from typing import NamedTuple

import numpy as np

from sampler._chain.gibbs import clear, update_allocations
from sampler._chain.scans.systematic import Sweep
from sampler._model.state import Mixture, Parameters, State, Workspace
from sampler._simd.jit import inline, routine
from sampler._simd.lanes import LANES, aligned_zeros, first_lane

_MOST_COMPONENTS = 32  # a shortlist has a bit for each
_LIKELY = 0.001
_VISITS_PER_WHOLE = 4
_OTHER_WORK = 2.0  # the rest of a visit costs about as much as scoring this many components
_WORTHWHILE_GAIN = 1.5


class Shortlists(NamedTuple):
    tiles: np.ndarray  # (T, 4) each one's start and stop in the sweep's order, tier and shortlist
    rows: np.ndarray  # (32,) int32: room for a visit's rows,
    single: np.ndarray  # (K, P) its components' parameters,
    changes: np.ndarray  # (K, S) and what it adds to their statistics


def suit(mixture: Mixture, components: int) -> bool:
    """A visit renumbers only `Parameters.single`, so the one block must read nothing else."""
    return mixture.n_latent > 0 and len(mixture.blocks) == 1 and components <= _MOST_COMPONENTS


def likely_components(probabilities: np.ndarray) -> np.ndarray:
    """(K, n) probabilities as a shortlist for each row."""
    bits = np.uint32(1) << np.arange(len(probabilities), dtype=np.uint32)
    return np.bitwise_or.reduce(bits[:, None] * (probabilities > _LIKELY))


def _starts(*keys: np.ndarray) -> np.ndarray:
    """Where tiles start, if each holds up to 32 neighbours whose keys are equal."""
    places = np.arange(len(keys[0]))
    is_first = np.any([np.diff(key, prepend=key[0]) != 0 for key in keys], axis=0)
    return np.flatnonzero((places - np.maximum.accumulate(places * is_first)) % LANES == 0)


def pooled(lists: np.ndarray, tiers: np.ndarray, components: int) -> np.ndarray:
    """Each row's shortlist, widened to be shared by a whole tile. Empty if too little is saved."""
    order = np.lexsort((lists, tiers))
    starts, shared = _starts(tiers[order]), np.empty_like(lists)
    unions = np.bitwise_or.reduceat(lists[order], starts)
    shared[order] = np.repeat(unions, np.diff(starts, append=len(order)))
    length = np.average(np.bitwise_count(shared), weights=0.5**tiers)
    cost = _OTHER_WORK + length + (components - length) / _VISITS_PER_WHOLE
    return shared if cost * _WORTHWHILE_GAIN < _OTHER_WORK + components else shared[:0]


def new_shortlists(
    mixture: Mixture, components: int, sweep: Sweep, lists: np.ndarray | None = None
) -> Shortlists:
    """For a sweep whose order keeps equal `lists` together. Without any, there are no tiles."""
    tiles = np.zeros((0, 4), np.int64)
    if lists is not None:
        keys = sweep.tiers()[sweep.order], lists[sweep.order]
        starts = _starts(*keys)
        tiles = np.column_stack([starts, [*starts[1:], len(lists)], *(key[starts] for key in keys)])
    return Shortlists(
        tiles,
        np.zeros(LANES, np.int32),
        aligned_zeros((components, mixture.n_parameters), np.float32),
        aligned_zeros((components, mixture.n_statistics), np.float64),
    )


@inline
def _member(shortlist: int, place: int) -> int:
    for _ in range(place):
        shortlist &= shortlist - 1
    return first_lane(shortlist)


@routine
def _exchange(state: State, lists: Shortlists, old: int, new: int) -> int:
    """Hand back one shortlist's changes, take up another's parameters, and return its length."""
    size = 0
    for k in range(len(state.statistics)):
        if old >> k & 1:
            changes, statistics = lists.changes[size], state.statistics[k]
            for at in range(len(changes)):
                statistics[at] += changes[at]
            clear(changes)
            size += 1
    size = 0
    for k in range(len(state.statistics)):
        if new >> k & 1:
            for at in range(lists.single.shape[1]):
                lists.single[size, at] = state.parameters.single[k, at]
            size += 1
    return size


@routine
def step(
    mixture: Mixture, state: State, sweep: Sweep, lists: Shortlists, iteration: int, work: Workspace
) -> None:
    """A visit runs on a smaller model of the shortlist alone, whose numbers its rows borrow."""
    held, size, labels = np.int64(0), np.int64(0), state.allocations
    for at in range(len(lists.tiles)):
        start, stop, tier, shortlist = lists.tiles[at]
        if (iteration + at) % (1 << tier):
            continue
        if ((iteration + at) >> tier) % _VISITS_PER_WHOLE == 0:
            rows = sweep.order[start:stop]
            update_allocations(mixture, state, rows, sweep.tiles[:0], np.int64(0), len(rows), work)
            continue
        if shortlist != held:
            held, size = shortlist, _exchange(state, lists, held, shortlist)
        count = np.int64(0)
        for row in sweep.order[start:stop]:
            for place in range(size):
                if _member(shortlist, place) == labels[row]:
                    lists.rows[count], labels[row] = row, place
                    count += 1
                    break
        values, _, across, lines = state.parameters
        parameters = Parameters(values, lists.single[:size], across, lines)
        rows = lists.rows[:count]
        few = State(labels, lists.changes[:size], parameters, *state[3:])
        update_allocations(mixture, few, rows, sweep.tiles[:0], np.int64(0), count, work)
        for row in rows:
            labels[row] = _member(shortlist, labels[row])
    _exchange(state, lists, held, np.int64(0))
