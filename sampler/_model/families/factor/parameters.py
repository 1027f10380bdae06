"""Gibbs updates of the factor family's parameters, given the rows' latent values.

With v a row's latent values, a component's statistics are the moments of the scores, and then the
sums of v, of each factor times v, and of v squared, each padded to 8.
"""

import math
from typing import NamedTuple

import numpy as np

from sampler._model.families import moments
from sampler._model.families.factor import priors
from sampler._model.families.factor.layout import Places, derive, places
from sampler._model.families.family import Block, extent
from sampler._model.families.triangles import cholesky, row_start, solve_lower, solve_upper
from sampler._model.state import SIZE, Scratch, State
from sampler._simd.jit import inline, routine
from sampler._simd.lanes import WIDE_LANES, element, load, load_eight, load_wide, store
from sampler._simd.tiles import scatter
from sampler._simd.variates import gamma, relaxed_gamma, relaxed_normal

_MANY_FEATURES = 100


class Sums(NamedTuple):
    start: int
    stride: int


@inline
def sums_of(block: Block) -> Sums:
    d, q = block.sizes[0], block.sizes[2]
    start = block.statistic + 3 * ((d + WIDE_LANES - 1) // WIDE_LANES * WIDE_LANES)
    return Sums(start, (d + q + WIDE_LANES) // WIDE_LANES * WIDE_LANES)


@inline
def _with_term(sums: Sums, statistics: np.ndarray, term: int, value: int) -> float:
    """The sum of a latent value times a regression's term: 1, and then each factor."""
    return element(statistics, sums.start + term * sums.stride + value)


@inline
def _product(sums: Sums, statistics: np.ndarray, d: int, a: int, b: int) -> float:
    """The sum of the product of the terms a and b, with b at most a."""
    return statistics[SIZE] if a == 0 else _with_term(sums, statistics, b, d + a - 1)


@routine
def add(block: Block, statistics: np.ndarray, row: np.ndarray, sign: float) -> None:
    (start, stride), d, q = sums_of(block), block.sizes[0], block.sizes[2]
    moments.add(extent(block, d), statistics, row, sign)
    for j in range(0, stride, WIDE_LANES):
        values, at = load_wide(row, block.latent + j), start + j
        signed = values * sign
        store(statistics, at, load(statistics, at) + signed)
        for a in range(q):
            at += stride
            factor = row[np.uint64(block.latent + d + a)]
            store(statistics, at, load(statistics, at) + signed * factor)
        store(statistics, at + stride, load(statistics, at + stride) + signed * values)


@routine
def replace(
    block: Block, state: State, rows: np.ndarray, low: int, new: np.ndarray, old: np.ndarray
) -> None:
    """Give `rows[low:]` their lanes of the `new` latent values. `old` is room for as many. There
    are three passes because a vector load must wait for any scalar store just made to its cells."""
    (start, stride), d, q, first = sums_of(block), block.sizes[0], block.sizes[2], block.latent
    for lane in range(low, len(rows)):
        row = state.filled[np.uint32(rows[lane])]
        for j in range(0, stride, WIDE_LANES):
            store(old, lane * stride + j, load_eight(row, first + j))
    scatter(new, state.filled, rows, low, first, d + q + 1)
    for lane in range(low, len(rows)):
        row, was = state.filled[np.uint32(rows[lane])], lane * stride
        statistics = state.statistics[state.allocations[np.uint32(rows[lane])]]
        for j in range(0, stride, WIDE_LANES):
            now, before, at = load_wide(row, first + j), load_wide(old, was + j), start + j
            store(statistics, at, load(statistics, at) + (now - before))
            for a in range(d, d + q):
                at += stride
                change = now * element(row, first + a) - before * element(old, was + a)
                store(statistics, at, load(statistics, at) + change)
            at += stride
            store(statistics, at, load(statistics, at) + (now * now - before * before))


@inline
def replace_densities(
    block: Block, state: State, rows: np.ndarray, low: int, densities: np.ndarray
) -> bool:
    """`replace`, where there are no factors and only the densities change. It returns False at a
    row that has no latent values yet."""
    (start, stride), d = sums_of(block), block.sizes[0]
    for lane in range(low, len(rows)):
        row, place = np.uint32(rows[lane]), block.latent + d
        now, before = np.float64(densities[lane]), np.float64(state.filled[row, place])
        if before == 0:
            return False
        state.filled[row, place], sums = now, state.statistics[state.allocations[row], start:]
        sums[d] += now - before
        sums[stride + d] += now * now - before * before
    return True


@routine
def log_likelihood(
    block: Block, prior: np.ndarray, statistics: np.ndarray, scratch: Scratch
) -> float:
    """The sum of the rows' log densities, each as of its last update."""
    likelihood = 0.0
    for k in range(len(statistics)):
        likelihood += statistics[k, sums_of(block).start + block.sizes[0] + block.sizes[2]]
    return likelihood


@inline
def _relaxes(at: Places) -> bool:
    """Over-relaxed draws are slow to forget their squares. Where many features have no latent
    values, those squares are all that moves the CLL, and nothing else holds the chain back."""
    return at.q > 0 or at.p < at.d or at.d < _MANY_FEATURES


@inline
def _normal(at: Places, rng: np.random.Generator, old: float) -> float:
    return relaxed_normal(rng, old) if _relaxes(at) else rng.standard_normal()


@routine
def _draw_gaussian(
    at: Places, information: np.ndarray, pull: np.ndarray, old: np.ndarray, rng: np.random.Generator
) -> None:
    """Turn `pull` into the draw after `old`, from the Gaussian with this precision whose mean is
    the precision's inverse times `pull`."""
    cholesky(information, len(pull))
    solve_lower(information, pull, np.int64(0))
    for a in range(len(pull)):
        noise = -pull[a]
        for b in range(a, len(pull)):
            noise += information[row_start(b) + a] * old[b]
        pull[a] += _normal(at, rng, noise)
    solve_upper(information, pull)


@inline
def _summed(
    at: Places, sums: Sums, j: int, statistics: np.ndarray, values: np.ndarray, fixed: bool
) -> float:
    """The sum of feature j's latent values, less what its loadings explain if those are fixed."""
    summed = _with_term(sums, statistics, 0, j)
    for a in range(at.q if fixed else 0):
        summed -= values[at.loadings + j * at.q + a] * _with_term(sums, statistics, 0, at.d + a)
    return summed


@routine
def _draw_regression(
    at: Places,
    sums: Sums,
    j: int,
    prior: np.ndarray,
    statistics: np.ndarray,
    values: np.ndarray,
    rng: np.random.Generator,
    room: np.ndarray,
) -> None:
    """Feature j's intercept and loadings with the shifts integrated out, and then the shifts."""
    d, q, of_shift = at.d, at.q, prior[priors.OF_SHIFT]
    size = 1 + q * (prior[priors.OF_LOADING] > 0)
    terms, old, information = room[:size], room[size:], room[2 * size :]
    for a in range(size):
        terms[a], old[a] = 0.0, values[0, at.loadings + j * q + a - 1 if a else at.intercept + j]
        for b in range(a):
            information[row_start(a) + b] = 0.0
        information[row_start(a) + a] = 1 / prior[priors.OF_LOADING if a else priors.OF_INTERCEPT]
    for k in range(len(statistics)):
        own, precision = statistics[k], 1 / values[k, at.variance + j]
        doubt = of_shift / (1 + of_shift * precision * own[SIZE])  # the shift's posterior variance
        summed = _summed(at, sums, j, own, values[k], size == 1)
        for a in range(size):
            line, link = (
                information[row_start(a) :],
                doubt * precision * _product(sums, own, d, a, 0),
            )
            terms[a] += precision * ((_with_term(sums, own, a, j) if a else summed) - link * summed)
            line[0] += precision * (_product(sums, own, d, a, 0) - link * own[SIZE])
            for b in range(a):
                product = _with_term(sums, own, a, d + b) - link * _with_term(sums, own, 0, d + b)
                line[np.uint64(b + 1)] += precision * product
    _draw_gaussian(at, information, terms, old, rng)
    for k in range(len(statistics)):
        own, precision = statistics[k], 1 / values[k, at.variance + j]
        rest = before = _summed(at, sums, j, own, values[k], size == 1)
        for a in range(size):
            rest -= terms[a] * _product(sums, own, d, a, 0)
            before -= old[a] * _product(sums, own, d, a, 0)
            values[k, at.loadings + j * q + a - 1 if a else at.intercept + j] = terms[a]
        if of_shift > 0:
            doubt = of_shift / (1 + of_shift * precision * own[SIZE])
            noise = (values[k, at.shift + j] - doubt * precision * before) / math.sqrt(doubt)
            noise = _normal(at, rng, noise)
            values[k, at.shift + j] = doubt * precision * rest + math.sqrt(doubt) * noise


@routine
def _squares(at: Places, sums: Sums, j: int, statistics: np.ndarray, values: np.ndarray) -> float:
    """A component's sum of squares of feature j's own noise."""
    level, loadings = values[at.intercept + j] + values[at.shift + j], at.loadings + j * at.q - 1
    squares = _with_term(sums, statistics, at.q + 1, j)
    for a in range(at.q + 1):
        term = values[loadings + a] if a else level
        rest = term * _product(sums, statistics, at.d, a, a) - 2 * _with_term(
            sums, statistics, a, j
        )
        rest += 2 * level * _product(sums, statistics, at.d, a, 0) * (a > 0)
        for b in range(1, a):
            rest += (
                2 * element(values, loadings + b) * _with_term(sums, statistics, a, at.d + b - 1)
            )
        squares += term * rest
    return max(squares, 0.0)


@routine
def _draw_variances(
    at: Places,
    sums: Sums,
    j: int,
    prior: np.ndarray,
    statistics: np.ndarray,
    values: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """The prior stops at a floor, so a draw below it is rejected."""
    step = 1 if prior[priors.OWN] else len(values)
    for first in range(0, len(values), step):
        rows, squares = prior[priors.FREEDOM], prior[priors.FREEDOM] * prior[priors.GUESS]
        for k in range(first, first + step):
            rows += statistics[k, SIZE]
            squares += _squares(at, sums, j, statistics[k], values[k])
        old = squares / 2 / values[first, at.variance + j]
        drawn = relaxed_gamma(rng, rows / 2, old) if _relaxes(at) else gamma(rng, rows / 2)
        variance = squares / 2 / drawn
        for k in range(first, first + step * (variance >= prior[priors.FLOOR])):
            values[k, at.variance + j] = variance


@routine
def _draw_factors(
    at: Places,
    sums: Sums,
    prior: np.ndarray,
    statistics: np.ndarray,
    values: np.ndarray,
    rng: np.random.Generator,
    room: np.ndarray,
) -> None:
    """One component's centre, and then its spread if it has its own, by Bartlett's method."""
    d, q, rows, size = at.d, at.q, statistics[SIZE], row_start(at.q)
    centre, inverse = values[at.centre : at.centre + q], values[at.prior_information :]
    old = room[size:]
    for a in range(q):
        old[a], centre[a] = centre[a], 0.0
        for b in range(q):
            total = _with_term(sums, statistics, 0, d + b)
            centre[a] += inverse[row_start(max(a, b)) + min(a, b)] * total
        for b in range(a + 1):
            entry = row_start(a) + b
            room[entry] = rows * inverse[entry] + (a == b) / prior[priors.OF_CENTRE]
    _draw_gaussian(at, room, centre, old, rng)
    freedom = prior[priors.SPREAD_FREEDOM]
    if freedom == 0:
        return
    scale, bartlett, columns = room, room[size:], room[2 * size :]
    for a in range(q):
        for b in range(a + 1):
            entry, squares = row_start(a) + b, _with_term(sums, statistics, a + 1, d + b)
            squares += centre[a] * (rows * centre[b] - _with_term(sums, statistics, 0, d + b))
            squares -= centre[b] * _with_term(sums, statistics, 0, d + a)
            scale[entry] = squares + freedom * prior[priors.SPREAD + entry]
    cholesky(scale, q)
    for a in range(q):  # the last spread's triangle is the root of scale' spread^-1 scale
        for m in range(q):
            columns[m] = 0.0
            for b in range(a, q):
                columns[m] += inverse[row_start(max(m, b)) + min(m, b)] * scale[row_start(b) + a]
        for b in range(a + 1):
            bartlett[row_start(a) + b] = 0.0
            for m in range(b, q):
                bartlett[row_start(a) + b] += columns[m] * scale[row_start(m) + b]
    cholesky(bartlett, q)
    for a in range(q):
        line, shape = bartlett[row_start(a) :], (freedom + rows - a) / 2
        for b in range(a):
            line[b] = relaxed_normal(rng, line[b])
        line[a] = math.sqrt(2 * relaxed_gamma(rng, shape, line[a] ** 2 / 2))
    for a in range(q):  # the spread is B'B, where B is bartlett^-1 scale'
        column = columns[a * q : (a + 1) * q]
        for m in range(q):
            column[m] = scale[row_start(a) + m] if m <= a else 0.0
        solve_lower(bartlett, column, np.int64(0))
        for b in range(a + 1):
            product = 0.0
            for m in range(q):
                product += column[m] * columns[b * q + m]
            values[at.spread + row_start(a) + b] = product


@inline
def _draw_score(
    block: Block, j: int, statistics: np.ndarray, values: np.ndarray, rng: np.random.Generator
) -> None:
    """The mean of a feature's score among a component's rows, with one more row of variance 1/4 at
    0 for a prior. Beside it goes the variance itself."""
    count, summed, squares = moments.read(block, statistics, j)
    mean = summed / (count + 1)
    variance = max(squares + 0.25 - summed * mean, 0.25) / (count + 1)
    values[block.parameter + j] = mean + math.sqrt(variance / (count + 1)) * rng.standard_normal()
    values[block.parameter + block.sizes[0] + j] = variance


@routine
def draw(
    block: Block,
    prior: np.ndarray,
    statistics: np.ndarray,
    values: np.ndarray,
    rng: np.random.Generator,
    scratch: Scratch,
) -> float:
    at, sums, room = places(block), sums_of(block), scratch.doubles
    for j in range(at.d):
        own = prior[priors.SPREAD + row_start(at.q) + j * priors.PER_FEATURE :]
        _draw_regression(at, sums, j, own, statistics, values, rng, room)
        if own[priors.FREEDOM] > 0:
            _draw_variances(at, sums, j, own, statistics, values, rng)
    for k in range(len(values)):
        _draw_factors(at, sums, prior, statistics[k], values[k], rng, room)
        derive(at, values[k], room)
        for j in range(at.d):
            _draw_score(block, j, statistics[k], values[k], rng)
    return log_likelihood(block, prior, statistics, scratch)
