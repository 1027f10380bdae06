"""The E step of the factor model: each row's probabilities, and each component's expected sums."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sampler._cores import in_parts
from sampler._model.families.factor.filtering import (
    DENSITY,
    belief_size,
    compiled_belief_size,
    covariance_times,
    points_with_gaps,
    take_row,
)
from sampler._model.families.factor.layout import Places, derive_all
from sampler._model.families.triangles import row_start
from sampler._simd.elementary import exp, log
from sampler._simd.jit import kernel, routine
from sampler._simd.lanes import (
    LANES,
    aligned_zeros,
    differing_lanes,
    element,
    get,
    if_equal,
    load,
    maximum,
    put,
    store,
    total,
    zeros,
)
from sampler._simd.normal import CUT

_NEGLIGIBLE = 1e-3  # rows of a component in a tile
_SECONDS = 2e-9  # roughly, for one product on a tile


class Expected(NamedTuple):
    """With f a row's factors less its component's centre, and e a feature's own noise. Each sum
    is over rows, weighted by their probabilities."""

    probabilities: np.ndarray  # (K, n padded to 32) float32, times the row's weight
    density: np.ndarray  # (n padded to 32,) float32: each row's log density
    scores: np.ndarray  # (q, n padded to 32) float32: each row's expected factors
    errors: np.ndarray  # (d, n padded to 32) float32: its expected noise, in standard deviations
    factors: np.ndarray  # (K, q + triangle): the sums of f and of f f'
    noise: np.ndarray  # (K, d, 3 + q): the sums of the share of e that is seen, e, e^2 and e f


@routine
def _tally(
    at: Places,
    single: np.ndarray,
    tile: np.ndarray,
    share: Any,
    room: np.ndarray,
    sites: np.ndarray,
    factors: np.ndarray,
    noise: np.ndarray,
    errors: np.ndarray,
    place: int,
) -> None:
    """What the factors' covariance adds to a point's noise is left to `_with_doubt`, which takes it
    from the covariances' sum. So only a gap, which gives its part back, or an interval needs it."""
    q, mass = at.q, total(share)
    for a in range(q):
        weighted = share * get(room, a)
        factors[a] += total(weighted)
        for b in range(a + 1):
            entry = q + row_start(a) + b
            factors[entry] += total(weighted * get(room, b))
            factors[entry + row_start(q)] += total(share * get(room, entry))
    for j in range(at.d):
        variance, loadings, sums = single[at.variance + j], at.loadings + j * q, noise[j]
        if j < at.p:
            x = get(tile, j)
            seen, error = if_equal(x, x, 1.0), if_equal(x, x, x - single[at.mean + j])
        else:
            seen, error = get(sites, 2 * j) * variance, get(sites, 2 * j + 1) * variance
        explained = doubt = zeros()
        for a in range(q):
            explained += get(room, a) * element(single, loadings + a)
        error -= seen * explained
        weighted, rest = share * error, share * (seen - np.float32(j < at.p))
        partly = differing_lanes(rest, 0.0) != 0
        for a in range(q):
            cross = weighted * get(room, a)
            if partly:
                product = covariance_times(room, q, a, single, loadings) * rest
                doubt += product * element(single, loadings + a)
                cross -= product
            sums[np.uint64(3 + a)] += total(cross)
        if len(errors):
            store(errors[j], place, load(errors[j], place) + weighted * (1 / np.sqrt(variance)))
        observed = total(share * seen) if partly or j >= at.p else mass
        sums[0] += observed
        sums[1] += total(weighted)
        sums[2] += total(weighted * error + (doubt if j < at.p else doubt * seen))
        sums[2] += variance * (mass - observed)


@kernel
def _expect(
    at: Places,
    single: np.ndarray,
    tiles: np.ndarray,
    first: int,
    last: int,
    weights: np.ndarray,
    forced: bool,
    output: Expected,
    beliefs: np.ndarray,
    found: np.ndarray,
) -> None:
    """Here `output.factors` ends with two triangles, which f f' is the sum of: the products of the
    factors' means, and their covariances."""
    q, size, stride = at.q, compiled_belief_size(at), len(tiles)
    sites = beliefs[len(single) * size * LANES :]
    room, shares = sites[len(single) * 2 * at.d * (at.p < at.d) * LANES :], output.probabilities
    for t in range(first, last):
        gappy = found[: points_with_gaps(at, tiles[t], np.int64(0), found)]
        peak, mass = zeros() - 1e30, zeros()
        wanted = sites[: len(sites) * (total(get(weights, t)) > 0)]
        take_row(at, single, tiles[t], np.int64(0), gappy, beliefs, room, wanted)
        for k in range(len(single)):
            score = get(beliefs, (k + 1) * size + DENSITY)
            score = log(get(shares, k * stride + t)) if forced else score + single[k, 0]
            put(shares, k * stride + t, score)
            peak = maximum(score, peak)
        for k in range(len(single)):
            put(shares, k * stride + t, exp(maximum(get(shares, k * stride + t) - peak, -30.0)))
            mass += get(shares, k * stride + t)
        put(output.density, t, peak + log(mass))
        for k in range(len(single)):
            share = get(shares, k * stride + t) / mass
            for a in range(q):
                score = share * (get(beliefs, k * size + a) + single[k, at.centre + a])
                put(output.scores, a * stride + t, get(output.scores, a * stride + t) + score)
            share *= get(weights, t)
            put(shares, k * stride + t, share)
            if total(share) > _NEGLIGIBLE:
                _tally(
                    at,
                    single[k],
                    tiles[t],
                    share,
                    beliefs[k * size * LANES :],
                    sites[k * 2 * at.d * LANES :],
                    output.factors[k],
                    output.noise[k],
                    output.errors,
                    t * LANES,
                )


def _with_doubt(at: Places, values: np.ndarray, sums: Expected) -> Expected:
    q, end = at.q, at.q * (at.q + 3) // 2
    if q == 0:
        return sums
    factors, covariances = sums.factors[:, :end].copy(), sums.factors[:, end:]
    factors[:, q:] += covariances
    loadings = values[0, at.loadings :][: at.p * q].reshape(at.p, q)
    products = loadings @ covariances[:, _squared(q)]
    sums.noise[:, : at.p, 2] += np.einsum("kja,ja->kj", products, loadings)
    sums.noise[:, : at.p, 3:] -= products
    return sums._replace(factors=factors)


@cache
def _squared(q: int) -> np.ndarray:
    """(q, q): where each entry of a symmetric matrix lies in its packed triangle."""
    row, column = np.sort(np.indices((q, q)), axis=0)[::-1]
    return row * (row + 1) // 2 + column


def expect(
    at: Places,
    values: np.ndarray,
    tiles: np.ndarray,
    weights: np.ndarray,
    forced: np.ndarray | None,
    errors: bool,
) -> Expected:
    """`values` (K, P) starts with each log weight. `weights` are the rows', padded with zeros.

    `forced` (K, n) gives probabilities to use in place of the model's own. Without `errors`, those
    stay empty.
    """
    size, d, q = len(values), at.d, at.q
    derive_all(at, values, np.empty((q + 1) ** 2))
    single = values.astype(np.float32)
    by_row = (
        np.full((size, len(weights)), 1e-20, np.float32),
        np.empty(len(weights), np.float32),
        np.zeros((q, len(weights)), np.float32),
        np.zeros((d * errors, len(weights)), np.float32),
    )
    if forced is not None:
        by_row[0][:, : forced.shape[1]] += forced

    def of_tiles(part: slice) -> Expected:
        sums = Expected(*by_row, np.zeros((size, q * (q + 2))), np.zeros((size, d, 3 + q)))
        n_vectors = size * (belief_size(at) + 2 * d * (at.p < d) + CUT) + at.p
        room = aligned_zeros((n_vectors * LANES,), np.float32), np.empty(at.p, np.int64)
        _expect(at, single, tiles, part.start, part.stop, weights, forced is not None, sums, *room)
        return sums

    cost = size * (at.p * (3 + q) + (d - at.p) * (30 + q * q)) + 2 * d * (10 + 4 * q)
    sums, *others = in_parts(of_tiles, len(tiles), len(tiles) * cost * _SECONDS)
    for other in others:
        sums.factors[:] += other.factors
        sums.noise[:] += other.noise
    return _with_doubt(at, values, sums)
