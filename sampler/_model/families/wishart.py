"""The normal-inverse-Wishart algebra that full and tied covariance share.

The prior has 2 * shape + d - 1 degrees of freedom and the scale matrix 2 * diag(scale), so each
variance is InverseGamma(shape, scale), as in the diagonal model.

Statistics: d sums, then the lower triangle of the sum of x x', with rows padded to 8. With gaps
that sum is the symmetric part of the whole square, so that a new cell changes only one row of it.
Parameters: d means, d variances, d offsets -U mean, the log normaliser, the packed lower
triangle U, the d by d precision U'U, and d pulls U' offset, with 8 spare for loads that overrun.
The log density is the log normaliser less |U x + offset|^2 / 2.
"""

import math
from collections.abc import Sequence

import numpy as np

from sampler._model.encoding import BlockPrior, Feature
from sampler._model.families.diagonal import log_marginal_of_mean
from sampler._model.families.family import (
    Block,
    Layout,
    Named,
    stacked,
)
from sampler._model.families.gaussian import LOG_2PI, Gaussian, traced_moments
from sampler._model.families.triangles import row_start, solve_lower
from sampler._model.state import SIZE, Scratch
from sampler._simd.jit import inline, routine
from sampler._simd.lanes import (
    LANES,
    WIDE_LANES,
    element,
    if_equal,
    load,
    load_wide,
    padded,
    set_element,
    spread,
    store,
)
from sampler._simd.variates import gamma

_PLACES = np.arange(float(WIDE_LANES))


class Correlated(Gaussian):
    def empirical_shape(self, width: int) -> float:
        return 1.5

    def layout(self, features: Sequence[Feature], prior: BlockPrior) -> Layout:
        width = len(features)
        triangle = width * (width + 1) // 2
        return Layout(
            stacked(prior),
            (width + 1) * padded(width, WIDE_LANES),
            4 * width + 1 + triangle + width**2 + WIDE_LANES,
            traced_moments(features),
            {"mean": Named(0, width), "precision_root": Named(3 * width + 1, triangle)},
            WIDE_LANES * (triangle + width + LANES) + LANES * (width + 1),
        )

    def complete(self, values: np.ndarray, layout: Layout) -> None:
        width, (start, size, _) = layout.named["mean"].size, layout.named["precision_root"]
        root = np.zeros((len(values), width, width))
        root[:, *np.tril_indices(width)] = values[:, start : start + size]
        values[:, 2 * width : 3 * width] = -(root @ values[:, :width, None])[..., 0]
        values[:, 3 * width] = np.log(root.diagonal(0, 1, 2)).sum(axis=1) - width * LOG_2PI / 2
        precision = root.transpose(0, 2, 1) @ root
        pulls = -(values[:, None, :width] @ precision)
        joined = np.concatenate([precision, pulls], axis=1)
        values[:, start + size : -WIDE_LANES] = joined.reshape(len(values), -1)


@inline
def normaliser_at(block: Block) -> int:
    """The position of the log normaliser among the parameters. U follows it."""
    return block.parameter + 3 * block.width


@inline
def precision_at(block: Block) -> int:
    return normaliser_at(block) + 1 + row_start(block.width)


@inline
def pull_at(block: Block) -> int:
    return precision_at(block) + block.width * block.width


@inline
def _stride(block: Block) -> int:
    return (block.width + WIDE_LANES - 1) // WIDE_LANES * WIDE_LANES


@inline
def add(block: Block, statistics: np.ndarray, row: np.ndarray, sign: float) -> None:
    first, at, stride = block.first, block.statistic, _stride(block)
    for j in range(0, block.width, WIDE_LANES):
        store(statistics, at + j, load(statistics, at + j) + load_wide(row, first + j) * sign)
    for i in range(block.width):
        at += stride
        factor = sign * row[first + i]
        for j in range(0, block.width if block.gaps else i + 1, WIDE_LANES):
            store(statistics, at + j, load(statistics, at + j) + load_wide(row, first + j) * factor)


@inline
def replace(block: Block, statistics: np.ndarray, row: np.ndarray, column: int, new: float) -> None:
    """Change one cell of a row that the statistics hold."""
    first, line = block.first, block.statistic + (column + 1) * _stride(block)
    step, at = np.float64(new) - element(row, first + column), block.statistic + column
    set_element(statistics, at, element(statistics, at) + step)
    for j in range(0, block.width, WIDE_LANES):
        halfway = load_wide(row, first + j) + if_equal(load(_PLACES, 0), column - j, step / 2)
        store(statistics, line + j, load(statistics, line + j) + halfway * (2 * step))
    set_element(row, first + column, new)


@routine
def _posterior_root(
    block: Block, prior: np.ndarray, group: np.ndarray, root: np.ndarray
) -> tuple[float, float]:
    """Put in `root` the packed Cholesky factor of the posterior scale matrix of a covariance that
    the components of `group` (components, S) share. Return their rows and its log determinant."""
    width, stride = block.width, _stride(block)
    for at in range(row_start(width)):
        root[at] = 0.0
    rows = 0.0
    for k in range(len(group)):
        count, sums = group[k, SIZE], group[k, block.statistic :]
        if count == 0:
            continue
        rows += count
        inverse, shrinkage = 1 / count, prior[1] * count / (prior[1] + count)
        for i in range(width):
            products, line = sums[(i + 1) * stride :], root[row_start(i) :]
            average = sums[i] * inverse
            pull = shrinkage * (average - prior[4 * i])
            for j in range(i + 1):
                mirrored = element(sums, (j + 1) * stride + i) if block.gaps else products[j]
                scatter = (products[j] + mirrored) / 2 - average * sums[j]
                line[j] += scatter + pull * (sums[j] * inverse - prior[4 * j])
    log_determinant = 0.0
    for i in range(width):
        line = root[row_start(i) :]
        for j in range(i + 1):
            earlier, rest = root[row_start(j) :], line[j]
            for m in range(j):
                rest -= line[m] * earlier[m]
            if j < i:
                line[j] = rest / earlier[j]
            else:  # only rounding could make the data's share of the pivot negative
                pivot = 2 * prior[4 * i + 3] + max(rest, 0.0)
                line[i] = math.sqrt(pivot)
                log_determinant += math.log(pivot)
    return rows, log_determinant


@routine
def _draw_covariance(
    block: Block,
    prior: np.ndarray,
    group: np.ndarray,
    values: np.ndarray,
    rng: np.random.Generator,
    scratch: Scratch,
) -> float:
    """Draw U by Bartlett's method into one component's `values`. Return the trace of the precision
    times what the data added to the scale matrix."""
    width, root = block.width, scratch.doubles
    rows, _ = _posterior_root(block, prior, group, root)
    factor = values[normaliser_at(block) + 1 :]
    trace, normaliser = 0.0, -width * LOG_2PI / 2
    for i in range(width):
        line = factor[row_start(i) :]
        for j in range(i):
            line[j] = rng.standard_normal()
        line[i] = math.sqrt(2 * gamma(rng, prior[2] + (rows + i) / 2))
        for j in range(i + 1):
            trace += line[j] * line[j]
        for j in range(i, -1, -1):  # U = Bartlett's triangle times root^-1
            earlier = root[row_start(j) :]
            line[j] = entry = line[j] / earlier[j]
            trace -= 2 * prior[4 * j + 3] * entry * entry
            for m in range(j):
                line[m] -= entry * earlier[m]
        normaliser += math.log(line[i])
    values[normaliser_at(block)] = normaliser
    _derive(block, values, scratch)
    return trace


@routine
def _derive(block: Block, values: np.ndarray, scratch: Scratch) -> None:
    """Fill in the precision and the variances from U."""
    width = block.width
    factor, precision = values[normaliser_at(block) + 1 :], values[precision_at(block) :]
    for a in range(width):
        for j in range(0, a + 1, WIDE_LANES):  # lanes past the diagonal go unused
            entries = spread(0.0)
            for i in range(a, width):
                entries += load(factor, row_start(i) + j) * factor[row_start(i) + a]
            store(scratch.doubles, j, entries)
        for b in range(a + 1):
            precision[a * width + b] = precision[b * width + a] = scratch.doubles[b]
    variances, column = values[block.parameter + width :], scratch.doubles[:width]
    for j in range(width):
        variances[j] = 0.0
    for j in range(width):  # the row sums of squares of U^-1
        for i in range(j, width):
            column[i] = i == j
        solve_lower(factor, column, j)
        for i in range(j, width):
            variances[i] += column[i] * column[i]


@routine
def _draw_mean(
    block: Block,
    prior: np.ndarray,
    statistics: np.ndarray,
    values: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Draw one component's mean given U. Return its share of the rows' squared distances."""
    width, kappa = block.width, prior[1]
    weight = kappa + statistics[SIZE]
    factor = values[normaliser_at(block) + 1 :]
    mean = values[block.parameter : block.parameter + width]
    distances, pulls = 0.0, values[pull_at(block) :]
    for i in range(width):
        noise = rng.standard_normal()
        distances += noise * noise
        mean[i] = noise / math.sqrt(weight)
    solve_lower(factor, mean, np.int64(0))
    for i in range(width):
        mean[i] += (kappa * prior[4 * i] + statistics[block.statistic + i]) / weight
        line, whitened, from_prior = factor[row_start(i) :], 0.0, 0.0
        for j in range(i + 1):
            whitened += line[j] * mean[j]
            from_prior += line[j] * (mean[j] - prior[4 * j])
        values[block.parameter + 2 * width + i] = -whitened
        distances -= kappa * from_prior * from_prior
        pulls[i] = 0.0
        for j in range(i + 1):
            pulls[j] -= line[j] * whitened
    return distances


@routine
def draw(
    block: Block,
    prior: np.ndarray,
    group: np.ndarray,
    values: np.ndarray,
    rng: np.random.Generator,
    scratch: Scratch,
) -> float:
    """Draw one covariance for the components of `group`, and a mean for each.

    Completing the square gives the rows' squared distances from the variates themselves, which
    saves multiplying the precision by the scatter matrix.
    """
    likelihood = -_draw_covariance(block, prior, group, values[0], rng, scratch) / 2
    for k in range(len(group)):
        if k > 0:
            for at in range(block.parameter + block.width, pull_at(block)):
                values[k, at] = values[0, at]
        likelihood += group[k, SIZE] * values[k, normaliser_at(block)]
        likelihood -= _draw_mean(block, prior, group[k], values[k], rng) / 2
    return likelihood


@routine
def log_marginal(block: Block, prior: np.ndarray, group: np.ndarray, scratch: Scratch) -> float:
    """The marginal likelihood of the components of `group`, which share one covariance."""
    width, shape = block.width, prior[2]
    rows, log_determinant = _posterior_root(block, prior, group, scratch.doubles)
    freedom = 2 * shape + width - 1
    marginal = rows * width * math.log(2) / 2 - (freedom + rows) / 2 * log_determinant
    for j in range(width):
        marginal += freedom / 2 * math.log(2 * prior[4 * j + 3])
        marginal += math.lgamma(shape + (rows + j) / 2) - math.lgamma(shape + j / 2)
    for k in range(len(group)):
        marginal += width * log_marginal_of_mean(prior[1], group[k, SIZE])
    return marginal
