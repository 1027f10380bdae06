"""Gaps in correlated Gaussian columns.

A row is scored on its observed cells alone, so a sampled cell never holds it in its component. Its
gaps are then drawn given the new component, which keeps the parameters' update conjugate.

With P the precision, M the gaps, r = x - mean with x at 0 in M, L L' = P[M, M] and
w = L^-1 (P r)[M], the observed cells' squared distance is r'P r - |w|^2, and the gaps are
L'^-1 (noise - w). Rows differ in their gaps, so L and w are vectorised over components. All rows'
first gaps are taken, then all second ones, and so on, so that no branch depends on a single row.

The two terms nearly cancel for collinear columns. A tile where they do is redone in float64.
"""

from typing import Any, NamedTuple

import numpy as np

from sampler._model.families import wishart
from sampler._model.families.family import Block
from sampler._model.families.gaussian import LOG_2PI
from sampler._model.families.triangles import row_start
from sampler._model.families.wishart import normaliser_at, precision_at, pull_at
from sampler._model.state import Parameters, Scratch, State, Workspace
from sampler._simd import normal
from sampler._simd.elementary import inverse_root, log, uniforms
from sampler._simd.jit import inline, routine
from sampler._simd.lanes import (
    LANES,
    LINE,
    WIDE_LANES,
    choose_if_less,
    count_at_most,
    differing_lanes,
    element,
    first_lane,
    get,
    if_equal,
    load,
    load_line,
    load_wide,
    maximum,
    minimum,
    narrow,
    put,
    set_element,
    spread,
    store,
    zeros,
)
from sampler._simd.tiles import transpose

_NO_GAP = 1e9
_GAPS_PER_LOG, _MOST_VOLUME = 6, 1e30
_MOST_LOSS = 4096.0  # times float32's rounding: about 0.001 in a log density


class _Room(NamedTuple):
    """The parts of `Scratch.vectors`, which keeps them from scoring a tile to drawing its gaps."""

    terms: np.ndarray  # (2, 32, 16) two parts of what a row's gaps add to twice its log densities
    spare: np.ndarray  # a vector for each column
    columns: np.ndarray  # vector a holds the column of each row's gap a; a last one holds none
    roots: np.ndarray  # by 16 components, by row and by gap: its line of L, and then its w


@inline
def _room(block: Block, scratch: Scratch) -> _Room:
    spare = scratch.vectors[2 * LINE * LANES :]
    columns = spare[block.width * LANES :]
    return _Room(scratch.vectors, spare, columns, columns[(block.width + 1) * LANES :])


def _entries(gaps: int) -> int:
    """How many numbers L and w hold."""
    return gaps * (gaps + 3) >> 1


_before = inline(_entries)


@inline
def _start(k: int, lane: int, entries: int) -> int:
    """Where a row's roots start for component k, if each row has room for so many entries."""
    return ((k & -LINE) * LANES + lane * LINE) * entries + (k & LINE - 1)


@inline
def _having(columns: np.ndarray, gap: int) -> int:
    """A bit for each row that has this gap, counted from 0."""
    return differing_lanes(get(columns, gap), _NO_GAP)


@inline
def _most_gaps(columns: np.ndarray) -> int:
    count = 0
    while _having(columns, count):
        count += 1
    return count


@inline
def _column(columns: np.ndarray, gap: int, lane: int) -> Any:
    return np.int64(element(columns, gap * LANES + lane))


@routine
def find(block: Block, tile: np.ndarray, cells: np.ndarray, scratch: Scratch) -> None:
    """Note where the gaps are, and copy the block's cells with 0 in their place."""
    _, marks, columns, _ = _room(block, scratch)
    place = zeros()
    for j in range(block.width):
        x = get(tile, block.first + j)
        put(cells, j, if_equal(x, x, x))
        put(marks, j, place - if_equal(x, x, place + 1.0))
        place += 1.0
    last = zeros() - 1.0
    for gap in range(block.width + 1):
        column = zeros() + _NO_GAP
        for j in range(block.width):
            column = minimum(column, choose_if_less(last, get(marks, j), get(marks, j), _NO_GAP))
        put(columns, gap, last := column)
        if not _having(columns, gap):
            break


@inline
def _pull(block: Block, across: np.ndarray, k: int, cells: np.ndarray, lane: int, j: int) -> Any:
    """(P r)[j] of one row, for the components from k."""
    stride = across.shape[1]
    at, x = (precision_at(block) + j * block.width) * stride + k, lane
    one = load_line(across, (pull_at(block) + j) * stride + k)
    two = one * 0.0
    for _ in range(block.width >> 1):  # two sums, so that neither waits
        one += load_line(across, at) * element(cells, x)
        two += load_line(across, at + stride) * element(cells, x + LANES)
        at, x = at + 2 * stride, x + 2 * LANES
    if block.width & 1:
        one += load_line(across, at) * element(cells, x)
    return one + two


@inline
def _eliminate(
    block: Block,
    across: np.ndarray,
    k: int,
    columns: np.ndarray,
    gap: int,
    lane: int,
    pull: Any,
    roots: np.ndarray,
    start: int,
    size: int,
) -> tuple[Any, Any, Any]:
    """Add one gap to the L and w at `start`, with the reciprocal on L's diagonal. Return its w
    squared, its precision given all else, and its variance given all but the earlier gaps."""
    stride, j = across.shape[1], _column(columns, gap, lane)
    source, line = (precision_at(block) + j * block.width) * stride + k, start + _before(gap) * size
    diagonal = load_line(across, source + j * stride)
    pivot = diagonal + if_equal(diagonal, 0.0, 1.0)  # in a lane with no component
    for b in range(gap):
        entry = load_line(across, source + _column(columns, b, lane) * stride)
        earlier = start + _before(b) * size
        for m in range(b):
            entry -= load_line(roots, line + m * size) * load_line(roots, earlier + m * size)
        entry *= load_line(roots, earlier + b * size)
        store(roots, line + b * size, entry)
        pivot -= entry * entry
        pull -= entry * load_line(roots, earlier + (b + 1) * size)
    reciprocal = inverse_root(maximum(pivot, 1e-37))
    pull *= reciprocal
    store(roots, line + gap * size, reciprocal)
    store(roots, line + (gap + 1) * size, pull)
    return pull * pull, diagonal, reciprocal * reciprocal


@routine
def _roughly(
    block: Block, across: np.ndarray, k: int, cells: np.ndarray, room: _Room, tied: bool
) -> bool:
    """Fill in the terms and roots of 16 components. Return whether float32 was enough."""
    terms, shared, columns, roots = room
    most, stride, volumes = _most_gaps(columns), across.shape[1], terms[LINE * LANES :]
    for at in range(LINE):
        put(terms, at, zeros())
        put(volumes, at, zeros() + 1.0)
    doubtful = load_line(terms, 0)
    for gap in range(most):
        lanes = _having(columns, gap)
        while lanes:
            lane, lanes = first_lane(lanes), lanes & (lanes - 1)
            j, start = _column(columns, gap, lane), _start(k, lane, _before(most))
            if tied:
                pull = load_line(across, (pull_at(block) + j) * stride + k)
                pull += element(shared, j * LANES + lane)
            else:
                pull = _pull(block, across, k, cells, lane, j)
            square, precision, variance = _eliminate(
                block, across, k, columns, gap, lane, pull, roots, start, LINE
            )
            doubtful += choose_if_less(
                (square + 1.0) * (precision * variance), _MOST_LOSS, 0.0, 1.0
            )
            store(terms, lane * LINE, load_line(terms, lane * LINE) + (square + LOG_2PI))
            store(volumes, lane * LINE, load_line(volumes, lane * LINE) * variance)
        for at in range(LINE if (most - 1 - gap) % _GAPS_PER_LOG == 0 else 0):
            volume = get(volumes, at)
            if differing_lanes(volume, minimum(maximum(volume, 1 / _MOST_VOLUME), _MOST_VOLUME)):
                return False
            put(terms, at, get(terms, at) + log(volume))
            put(volumes, at, zeros() + 1.0)
    return not differing_lanes(doubtful, 0.0)


@inline
def _whiten(block: Block, values: np.ndarray, cells: np.ndarray, whitened: np.ndarray) -> None:
    for i in range(block.width):
        line = normaliser_at(block) + 1 + row_start(i)
        for lane in range(0, LANES, 2 * WIDE_LANES):
            one = two = spread(0.0)
            for j in range(i + 1):
                one += load_wide(cells, j * LANES + lane) * element(values, line + j)
                two += load_wide(cells, j * LANES + lane + WIDE_LANES) * element(values, line + j)
            store(whitened, i * LANES + lane, one)
            store(whitened, i * LANES + lane + WIDE_LANES, two)


@routine
def _finely(
    block: Block,
    parameters: Parameters,
    cells: np.ndarray,
    scores: np.ndarray,
    scratch: Scratch,
    tied: bool,
) -> None:
    """Add the whole log densities, and leave the roots as `_roughly` would."""
    (_, _, columns, roots), across = _room(block, scratch), parameters.across
    size, distances, terms = _before(_most_gaps(columns)), scratch.doubles, scratch.doubles[LANES:]
    whitened = terms[LANES * WIDE_LANES :]
    fine, offsets = whitened[LANES * block.width :], normaliser_at(block) - block.width
    for k in range(len(scores)):
        for lane in range(0 if k % WIDE_LANES else LANES):
            gap, term = 0, spread(0.0)
            while _having(columns, gap) >> lane & 1:
                pull = _pull(block, across, k, cells, lane, _column(columns, gap, lane))
                square, _, variance = _eliminate(
                    block, across, k, columns, gap, lane, pull, fine, 0, WIDE_LANES
                )
                gap, term = gap + 1, term + square + LOG_2PI + log(variance)
            store(terms, lane * WIDE_LANES, term)
            for at in range(_before(gap)):
                line = _start(k, lane, size) + at * LINE
                store(roots, line, narrow(load(fine, at * WIDE_LANES)))
        values = parameters.values[k]
        if k == 0 or not tied:
            _whiten(block, values, cells, whitened)
        for lane in range(0, LANES, WIDE_LANES):
            distance = spread(-2 * element(values, normaliser_at(block)))
            for i in range(block.width):
                x = load(whitened, i * LANES + lane) + element(values, offsets + i)
                distance += x * x
            store(distances, lane, distance)
        for lane in range(LANES):
            twice = element(terms, lane * WIDE_LANES + k % WIDE_LANES) - element(distances, lane)
            scores[np.uint64(k), np.uint64(lane)] += twice / 2


@routine
def integrate(
    block: Block,
    parameters: Parameters,
    cells: np.ndarray,
    scores: np.ndarray,
    scratch: Scratch,
    tied: bool,
) -> bool:
    """After `find`: add what turns the log densities of `cells` into those of the observed ones,
    and return True. Or else add the latter themselves. If `tied`, `scratch.tile` holds U x."""
    room, root = _room(block, scratch), normaliser_at(block) + 1
    if not _having(room.columns, 0):
        return True
    for j in range(block.width if tied else 0):
        pull = zeros()
        for i in range(j, block.width):
            pull += get(scratch.tile, i) * element(parameters.single, root + row_start(i) + j)
        put(room.spare, j, pull)
    gains = room.roots[(len(scores) + LINE) * LANES * _before(_most_gaps(room.columns)) :]
    for k in range(0, len(scores), LINE):
        if not _roughly(block, parameters.lines, k, cells, room, tied):
            _finely(block, parameters, cells, scores, scratch, tied)
            return False
        transpose(room.terms, LINE, gains[k * LANES :])
    for k in range(len(scores)):
        put(scores, k, get(scores, k) + get(gains, k) * 0.5)
    return True


@routine
def draw(
    block: Block, state: State, tile: np.ndarray, rows: np.ndarray, low: int, work: Workspace
) -> None:
    _, noise, columns, roots = _room(block, work.scratch)
    most, unused = _most_gaps(columns) if block.gaps else 0, 0
    for gap in range(most):
        unused += count_at_most(get(columns, gap), block.width)
    for at in range((unused + LANES - 1) // LANES):
        put(noise, at, normal.draw(uniforms(state.lane_rng)))
    for gap in range(most - 1, -1, -1):
        lanes = _having(columns, gap) & ((1 << len(rows)) - (1 << low))
        while lanes:
            lane, lanes = first_lane(lanes), lanes & (lanes - 1)
            unused, k = unused - 1, np.int64(element(work.lanes, lane))
            start = _start(k, lane, _before(most))
            line = start + _before(gap) * LINE
            value = element(noise, unused) - element(roots, line + (gap + 1) * LINE)
            value *= element(roots, line + gap * LINE)
            for b in range(gap):
                at = start + (_before(b) + b + 1) * LINE
                set_element(roots, at, element(roots, at) + value * element(roots, line + b * LINE))
            row = np.uint32(element(rows, lane))
            statistics = state.statistics[state.allocations[row]]
            wishart.replace(
                block, statistics, state.filled[row], _column(columns, gap, lane), value
            )


def n_vectors(width: int, most_gaps: int) -> tuple[int, int]:
    size = _entries(most_gaps) + 1
    return 2 * LINE + 2 * width + 1 + LINE * size, size
