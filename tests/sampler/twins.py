"""Slow, obvious versions of the kernels' mathematics, and small tables to try them on."""

import itertools
from functools import cache

import numpy as np
from scipy import special, stats

from sampler import Column, ModelSpec, Prior, SamplerSpec
from sampler._chain.chain import Chain
from sampler.contract import as_columns
from sampler.engine import make_plan, prepare

PRIOR = Prior(
    mean=0.2,
    kappa=0.4,
    shape=2.0,
    scale=0.7,
    level_concentration=0.6,
    count_shape=1.5,
    count_rate=0.5,
)
FORMS = ("diagonal", "spherical", "tied", "full")


def exact_model(covariance="diagonal", components=3, **settings):
    defaults = {"prior": PRIOR, "standardize": False, "concentration": 2.0}
    return ModelSpec(components=components, covariance=covariance, **defaults | settings)


def chain_of(data, model, **settings):
    columns = as_columns(data)
    defaults = {"method": "ssg", "seed": 1, "iterations": 1000, "thin": 1, "init": "random"}
    return Chain(prepare(columns, make_plan(columns, model, SamplerSpec(**defaults | settings))), 0)


def mixed_table(n_rows, width, rng, gaps=0.0):
    """`width` correlated measurements, then two columns of each other type."""
    groups = rng.integers(3, size=n_rows)
    values = rng.normal(size=(n_rows, width)) + rng.normal(size=(n_rows, 1)) + groups[:, None]

    def holed(cells, gap):
        return np.where(rng.random(n_rows) < gaps, gap, cells)

    columns = [Column(f"x{j}", "continuous", holed(values[:, j], np.nan)) for j in range(width)]
    for j in range(2):
        levels = tuple("abcde"[: 3 + 2 * j])
        codes = (groups + rng.integers(2, size=n_rows)) % len(levels)
        ones = (rng.random(n_rows) < 0.2 + 0.3 * groups).astype(int)
        columns += [
            Column(f"level{j}", "categorical", holed(codes, -1), levels),
            Column(f"visits{j}", "count", holed(rng.poisson(1.0 + 2 * groups), np.nan)),
            Column(f"flag{j}", "binary", holed(ones, -1), ("no", "yes")),
        ]
    return columns


def measurements(columns):
    cells = [column.values for column in columns if column.type == "continuous"]
    return np.array(cells).reshape(-1, len(columns[0].values)).T


def _matrix_t(x, labels):
    """The log density of complete rows that share a covariance, with a mean for each label."""
    n, d = x.shape
    if n == 0 or d == 0:
        return 0.0
    among_rows = np.eye(n) + (labels[:, None] == labels) / PRIOR.kappa
    freedom, scale, x = 2 * PRIOR.shape + d - 1, 2 * PRIOR.scale * np.eye(d), x - PRIOR.mean
    return (
        special.multigammaln((freedom + n) / 2, d)
        - special.multigammaln(freedom / 2, d)
        - n * d / 2 * np.log(np.pi)
        - d / 2 * np.linalg.slogdet(among_rows)[1]
        + freedom / 2 * np.linalg.slogdet(scale)[1]
        - (freedom + n) / 2 * np.linalg.slogdet(scale + x.T @ np.linalg.solve(among_rows, x))[1]
    )


def _correlated(x, labels):
    """The same with nested gaps, as a product of each column given the fuller ones."""
    x = x[:, np.argsort(np.isnan(x).sum(axis=0), kind="stable")]
    density = 0.0
    for j in range(x.shape[1]):
        rows = ~np.isnan(x[:, j])
        assert not np.isnan(x[rows, :j]).any()
        density += _matrix_t(x[rows, : j + 1], labels[rows]) - _matrix_t(x[rows, :j], labels[rows])
    return density


def _spherical(x):
    known = ~np.isnan(x)
    if not known.any():
        return 0.0
    column = np.nonzero(known)[1]
    shape = (np.eye(len(column)) + (column[:, None] == column) / PRIOR.kappa) * PRIOR.scale
    t = stats.multivariate_t(shape=shape / PRIOR.shape, df=2 * PRIOR.shape)
    return t.logpdf(x[known] - PRIOR.mean)


def _urn(codes, n_levels, concentration):
    counts, density = np.full(n_levels, concentration), 0.0
    for code in codes[codes >= 0]:
        density += np.log(counts[code] / counts.sum())
        counts[code] += 1
    return density


def _counts(values):
    values = values[~np.isnan(values)]
    shapes = PRIOR.count_shape + np.cumsum(values) - values
    rates = PRIOR.count_rate + np.arange(len(values))
    return stats.nbinom.logpmf(values, shapes, rates / (rates + 1)).sum()


def log_joint_function(columns, model):
    """A function from allocations to log p(data, allocations), under `PRIOR`."""
    x = measurements(columns)

    @cache
    def of_component(rows):
        rows, density = list(rows), 0.0
        for column in columns:
            if column.type == "count":
                density += _counts(column.values[rows])
            elif column.levels:
                density += _urn(column.values[rows], len(column.levels), PRIOR.level_concentration)
        if model.covariance == "full":
            return density + _correlated(x[rows], np.zeros(len(rows)))
        parts = {"spherical": [x[rows]], "diagonal": x[rows].T[..., None], "tied": []}
        return density + sum(_spherical(part) for part in parts[model.covariance])

    def log_joint(labels):
        joint = _urn(labels, model.components, model.concentration / model.components)
        joint += sum(of_component(tuple(np.flatnonzero(labels == k))) for k in set(labels))
        return joint + (_correlated(x, labels) if model.covariance == "tied" else 0.0)

    return log_joint


def partitions(n_rows, most):
    """Every partition into at most `most` clusters, once."""
    every = np.array(list(itertools.product(range(most), repeat=n_rows)))
    highest = np.maximum.accumulate(every, axis=1)
    return every[(every[:, 0] == 0) & (np.diff(highest, axis=1) <= 1).all(axis=1)]


def exact_posterior(columns, model):
    """All partitions, and their probabilities."""
    every, log_joint = (
        partitions(len(columns[0].values), model.components),
        log_joint_function(columns, model),
    )
    labellings = special.perm(model.components, every.max(axis=1) + 1)
    return every, special.softmax([log_joint(labels) for labels in every] + np.log(labellings))


def together(labels):
    """(..., n) labels to (..., n, n) indicators."""
    return labels[..., :, None] == labels[..., None, :]


def components_of(chain):
    """Each component's weight, its parameters by name, and its Gaussian's mean and covariance."""
    workload, values = chain.workload, chain.state.parameters.values
    blocks = workload.mixture.blocks
    traced = np.concatenate([block["parameter"] + np.arange(block["traced"]) for block in blocks])
    gaussian = [each for each in workload.plan.encodings if each.type == "continuous"]
    width = len(gaussian)
    for row in values:
        named = dict(zip(workload.traced, row[traced], strict=True))
        mean = np.array([named[each.name, "mean", -1] + each.centre for each in gaussian])
        covariance = np.diag([named[each.name, "variance", -1] for each in gaussian])
        if workload.plan.model.covariance in ("tied", "full"):
            factor, start = np.zeros((width, width)), blocks[0]["parameter"] + 3 * width + 1
            factor[np.tril_indices(width)] = row[start : start + width * (width + 1) // 2]
            root = np.linalg.inv(factor)  # to invert the precision would square its condition
            covariance = root @ root.T
        yield np.exp(row[0]), named, mean, covariance


def log_scores(chain, columns):
    """(K, n): log(weight * density of the observed cells) under the chain's current draw."""
    x, scores = measurements(columns), []
    patterns, which = np.unique(~np.isnan(x), axis=0, return_inverse=True)
    for weight, named, mean, covariance in components_of(chain):
        score = np.full(len(x), np.log(weight))
        for at, known in enumerate(patterns):
            if known.any():
                normal = stats.multivariate_normal(mean[known], covariance[np.ix_(known, known)])
                score[which == at] += normal.logpdf(x[which == at][:, known])
        for name, kind, cells, levels in columns:
            if kind == "count":
                score += np.nan_to_num(stats.poisson.logpmf(cells, named[name, "mean", -1]))
            elif levels:
                shares = [
                    named[name, "probability", at] for at in range(kind == "binary", len(levels))
                ]
                shares = [1 - shares[0], *shares] if kind == "binary" else shares
                score += np.log([*shares, 1.0])[cells]
        scores.append(score)
    return np.array(scores)


def assert_within_monte_carlo_error(draws, expected, precision, batches=40):
    """The mean of `draws` (draws, ...) is within 5 standard errors, which are below `precision`."""
    means = np.array([batch.mean(axis=0) for batch in np.array_split(draws, batches)])
    error = np.maximum(means.std(axis=0, ddof=1) / np.sqrt(batches), 1 / len(draws))
    if draws.dtype == bool:  # a rare event's few occurrences say little about their own variance
        error = np.maximum(error, np.sqrt(np.abs(expected * (1 - expected)) / len(draws)))
    assert error.max() < precision, "too noisy to show anything"
    assert (np.abs(draws.mean(axis=0) - expected) / error).max() < 5
