"""A row's density with its factors integrated out, and the factors' distribution given the row.

Points update a Gaussian for the factors exactly. Each interval then updates it in turn by matching
moments (assumed density filtering), which is close but not exact. Gaps drop out. All of it runs on
32 rows at once, so each number below is a vector.
"""

from typing import Any

import numpy as np

from sampler._model.families.factor.layout import Places
from sampler._model.families.triangles import row_start
from sampler._model.margins import FAR
from sampler._simd import normal
from sampler._simd.elementary import inverse_root, log
from sampler._simd.jit import inline, routine
from sampler._simd.lanes import (
    LANES,
    differing_lanes,
    element,
    get,
    if_equal,
    maximum,
    minimum,
    put,
    zeros,
)
from sampler._simd.normal import CUT, MASS, MASSES_PER_LOG, UNIT

DENSITY, _MASSES, _DOUBT, _EXPECTED = -1, -2, -3, -4  # from the end of a belief


def _belief_size(at: Places) -> int:
    """A belief is the factors' mean less the component's centre, their covariance, room for one
    more vector of them, and four numbers."""
    return 2 * at.q + at.q * (at.q + 1) // 2 + 4


belief_size = _belief_size
compiled_belief_size = inline(_belief_size)


@inline
def interval(at: Places, tile: np.ndarray, first: int, j: int) -> tuple[Any, Any]:
    """The ends of feature j. A gap is the whole line."""
    low = first + at.d + j - at.p
    return maximum(get(tile, low), -FAR), minimum(get(tile, low + at.d - at.p), FAR)


@inline
def points_with_gaps(at: Places, tile: np.ndarray, first: int, found: np.ndarray) -> int:
    """List in `found` the points that have a gap in some row of the tile, and count them."""
    count = 0
    for j in range(at.p):
        found[count] = j
        count += differing_lanes(get(tile, first + j), get(tile, first + j)) != 0
    return count


@inline
def covariance_times(belief: np.ndarray, q: int, a: int, single: np.ndarray, start: int) -> Any:
    """Entry a of the belief's covariance times the q numbers from `start`."""
    product, line = zeros(), q + row_start(a)
    for b in range(a):
        product += get(belief, line + b) * element(single, start + b)
    for b in range(a, q):
        product += get(belief, q + row_start(b) + a) * element(single, start + b)
    return product


@routine
def _invert(matrix: np.ndarray, q: int, column: np.ndarray) -> Any:
    """Invert each lane's matrix by the sweep operator, and return its log determinant."""
    log_determinant = zeros()
    for pivot in range(q):
        for a in range(q):
            put(column, a, get(matrix, row_start(max(a, pivot)) + min(a, pivot)))
        diagonal = maximum(get(column, pivot), 1e-6)
        log_determinant += log(diagonal)
        reciprocal = 1.0 / diagonal
        for a in range(q):
            line, scaled = row_start(a), get(column, a) * reciprocal
            for b in range(a + 1):
                put(matrix, line + b, get(matrix, line + b) - scaled * get(column, b))
        for a in range(q):
            put(matrix, row_start(max(a, pivot)) + min(a, pivot), get(column, a) * reciprocal)
        put(matrix, row_start(pivot) + pivot, 0.0 - reciprocal)
    for entry in range(row_start(q)):
        put(matrix, entry, 0.0 - get(matrix, entry))
    return log_determinant


@routine
def _take_points(
    at: Places,
    single: np.ndarray,
    tile: np.ndarray,
    first: int,
    gappy: np.ndarray,
    belief: np.ndarray,
    cells: np.ndarray,
) -> Any:
    q, size = at.q, row_start(at.q)
    covariance, pull = belief[q * LANES :], belief[(q + size) * LANES :]
    density, squares = zeros() + single[at.constant], zeros()
    for j in range(at.p):
        x = get(tile, first + j)
        residual = if_equal(x, x, x - element(single, at.mean + j))
        weighted = residual * element(single, at.precision + j)
        squares += residual * weighted
        put(cells, j, weighted)
    for a in range(0, q, 4):  # four sums, so that none waits; spare ones are overwritten later
        one = two = three = four = zeros()
        for j in range(at.p):
            weighted, loading = get(cells, j), at.loadings + j * q + a
            one += weighted * element(single, loading)
            two += weighted * element(single, loading + 1)
            three += weighted * element(single, loading + 2)
            four += weighted * element(single, loading + 3)
        put(pull, a, one)
        put(pull, a + 1, two)
        put(pull, a + 2, three)
        put(pull, a + 3, four)
    for entry in range(0 if len(gappy) else size):
        put(covariance, entry, zeros() + element(single, at.covariance + entry))
    for i in range(len(gappy)):  # a gap gives back what its point would have told
        x, j = get(tile, first + gappy[i]), gappy[i]
        absent = 1.0 - if_equal(x, x, 1.0)
        density -= absent * element(single, at.normaliser + j)
        put(cells, i, absent * element(single, at.precision + j))
    for a in range(q if len(gappy) else 0):
        for b in range(0, a + 1, 2):  # two sums, so that neither waits
            entry = row_start(a) + b
            one = zeros() + element(single, at.information + entry)
            two = zeros() + element(single, at.information + entry + 1)
            for i in range(len(gappy)):
                loadings = at.loadings + element(gappy, i) * q
                lost = get(cells, i) * element(single, loadings + a)
                one -= lost * element(single, loadings + b)
                two -= lost * element(single, loadings + b + 1)
            put(covariance, entry, one)
            if b < a:
                put(covariance, entry + 1, two)
    squares += (
        _invert(covariance, q, belief) if len(gappy) else zeros() + single[at.log_determinant]
    )
    for a in range(q):
        mean = zeros()
        for b in range(q):
            mean += get(covariance, row_start(max(a, b)) + min(a, b)) * get(pull, b)
        put(belief, a, mean)
        squares -= mean * get(pull, a)
    return density - squares * 0.5


@routine
def take_row(
    at: Places,
    single: np.ndarray,
    tile: np.ndarray,
    first: int,
    gappy: np.ndarray,
    beliefs: np.ndarray,
    room: np.ndarray,
    sites: np.ndarray,
) -> None:
    """Fill `beliefs` under each component's parameters, one after another, with the log densities.

    `room` holds a vector for each point, or a cut for each component. Unless `sites` is empty, it
    gets the Gaussian observation of loadings . f that each interval stood for, by component and
    feature: its precision, and that times its value.
    """
    q, gain, size = at.q, at.q + row_start(at.q), compiled_belief_size(at)
    for k in range(len(single)):
        belief = beliefs[k * size * LANES :]
        put(belief, size + DENSITY, _take_points(at, single[k], tile, first, gappy, belief, room))
        put(belief, size + _MASSES, zeros() + 1.0)
    for j in range(at.p, at.d):
        loadings = at.loadings + j * q
        low, high = interval(at, tile, first, j)
        for k in range(len(single)):
            belief, own = beliefs[np.uint64(k * size * LANES) :], single[np.uint64(k)]
            expected = doubt = zeros()
            for a in range(q):
                product = covariance_times(belief, q, a, own, loadings)
                put(belief, gain + a, product)
                doubt += product * element(own, loadings + a)
                expected += get(belief, a) * element(own, loadings + a)
            doubt = maximum(doubt, 0.0)
            if len(sites):
                put(belief, size + _DOUBT, doubt)
                put(belief, size + _EXPECTED, expected)
            unit = inverse_root(doubt + element(own, at.variance + j))
            normal.place(room, k * CUT, low, high, expected + element(own, at.mean + j), unit)
        normal.cut(room, len(single))
        due = (at.d - 1 - j) % MASSES_PER_LOG == 0
        for k in range(len(single)):
            belief, unit = beliefs[np.uint64(k * size * LANES) :], get(room, k * CUT + UNIT)
            density = get(belief, size + DENSITY) + normal.log_scale(room, k * CUT)
            masses = get(belief, size + _MASSES) * get(room, k * CUT + MASS)
            if due:
                density, masses = density + log(masses), zeros() + 1.0
            put(belief, size + DENSITY, density)
            put(belief, size + _MASSES, masses)
            if q == 0 and len(sites) == 0:
                continue
            step, narrowing = normal.moments(room, k * CUT)
            step, narrowing = step * unit, narrowing * unit * unit
            if len(sites):
                doubt, site = get(belief, size + _DOUBT), 2 * (k * at.d + j)
                precision = narrowing / maximum(1.0 - narrowing * doubt, 1e-6)
                put(sites, site, precision)
                put(
                    sites,
                    site + 1,
                    precision * (get(belief, size + _EXPECTED) + step * doubt) + step,
                )
            for a in range(q):
                line, product = q + row_start(a), get(belief, gain + a)
                put(belief, a, get(belief, a) + product * step)
                product *= narrowing
                for b in range(a + 1):
                    put(belief, line + b, get(belief, line + b) - product * get(belief, gain + b))
