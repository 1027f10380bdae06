"""The M step for the intercepts, loadings and shifts, and for which of them each feature earns."""

import math

import numpy as np

from sampler._model.families.factor import priors
from sampler._model.families.triangles import cholesky, row_start, solve_lower, solve_upper
from sampler._planning.factors.estimate import FactorEstimate
from sampler._simd.jit import inline, routine

_LEAST_SEEN = 0.02  # of a latent value, as a floor on Newton's curvature
_LARGE = 1e100
_SHIFTED, _LOADED, OPTIONS = 1, 2, 4  # the bits of a feature's option
# What an option holds. Its terms are the intercept and the loadings, and the shifts follow them.
_EVIDENCE, _COST, TERMS = range(3)


@inline
def seen_share(sizes: np.ndarray, noise: np.ndarray, k: int, j: int) -> float:
    return min(max(noise[k, j, 0] / sizes[k], _LEAST_SEEN), 1.0)


@routine
def select(log_factors: np.ndarray, chosen: np.ndarray) -> float:
    """Mark the columns that earn their parameters, under a uniform prior on the share of such
    columns, and return what the choice costs. The share starts from that of those `chosen` before.
    A column whose log Bayes factor is NaN takes no part."""
    size, before, count, cost = 0, 0, 0, 0.0
    for j in range(len(chosen)):
        size += not math.isnan(log_factors[j])
        before += chosen[j]
    for j in range(len(chosen)):
        odds = log_factors[j] + math.log((before + 1) / (size - before + 1))
        chosen[j] = odds > 0
        count += odds > 0
        cost -= 0.0 if math.isnan(odds) else math.log1p(math.exp(-abs(odds)))
    cost += math.lgamma(size + 2.0) - math.lgamma(count + 1.0) - math.lgamma(size - count + 1.0)
    return max(cost, 0.0)


@routine
def _regression(
    products: np.ndarray,
    pulls: np.ndarray,
    reach: float,
    option: int,
    information: np.ndarray,
    found: np.ndarray,
) -> None:
    """One feature's Bayesian regression. For each component, `pulls` holds the terms' products with
    the feature times its precision, and then that precision."""
    most, of_shift = products.shape[1], priors.SHIFT * reach * (option & _SHIFTED)
    size, evidence, cost = most if option & _LOADED else 1, 0.0, 0.0
    terms, volume = found[TERMS : TERMS + size], 1.0
    for a in range(size):
        variance = reach * (priors.LOADING if a else priors.INTERCEPT)
        volume *= variance
        for b in range(a + 1):
            information[row_start(a) + b] = (a == b) / variance
    for k in range(len(pulls)):
        pull, precision, own = pulls[k], pulls[k, most], products[k]
        doubt = of_shift / (1 + of_shift * precision * own[0, 0])
        volume *= 1 + of_shift * precision * own[0, 0]
        if volume > _LARGE or k == len(pulls) - 1:  # one log serves many factors
            cost, volume = cost + math.log(volume) / 2, 1.0
        evidence += pull[0] * pull[0] * doubt / 2
        for a in range(size):
            line, shrunk = information[row_start(a) :], precision * own[0, a] * doubt
            terms[a] += pull[a] - shrunk * pull[0]
            for b in range(a + 1):
                line[b] += precision * (own[a, b] - shrunk * own[0, b])
    cost += cholesky(information, size) / 2
    evidence -= cost
    solve_lower(information, terms, np.int64(0))
    for a in range(size):
        evidence += terms[a] * terms[a] / 2
    solve_upper(information, terms)
    for a in range(size):
        cost += terms[a] * terms[a] / (2 * reach * (priors.LOADING if a else priors.INTERCEPT))
    for k in range(len(pulls) if of_shift else 0):
        rest, precision = pulls[k, 0], pulls[k, most]
        for a in range(size):
            rest -= precision * products[k, 0, a] * terms[a]
        shift = found[TERMS + most + k] = rest / (1 / of_shift + precision * products[k, 0, 0])
        cost += shift * shift / (2 * of_shift)
    found[_EVIDENCE], found[_COST] = evidence, cost


@inline
def _either(options: np.ndarray, option: int) -> float:
    """The evidence of an option with shifts or without."""
    a, b = options[option, _EVIDENCE], options[option + _SHIFTED, _EVIDENCE]
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@routine
def regress(
    estimate: FactorEstimate,
    flags: np.ndarray,
    sizes: np.ndarray,
    products: np.ndarray,
    noise: np.ndarray,
    pulls: np.ndarray,
    options: np.ndarray,
    gains: np.ndarray,
    room: np.ndarray,
) -> float:
    """A Newton step. Returns what the evidence charges. `options` (d, 4, ...) starts as zeros."""
    (d, q), size, cost = estimate.loadings.shape, len(sizes), 0.0
    for j in range(d):
        for k in range(size):
            variance, level = (
                estimate.variances[k, j],
                estimate.intercepts[j] + estimate.shifts[k, j],
            )
            precision = pulls[k, q + 1] = seen_share(sizes, noise, k, j) / variance
            for a in range(q + 1):
                fitted, gradient = level * products[k, a, 0], noise[k, j, 1]
                for b in range(q):
                    fitted += estimate.loadings[j, b] * products[k, a, b + 1]
                if a:
                    gradient = gradient * estimate.centres[k, a - 1] + noise[k, j, 2 + a]
                pulls[k, a] = fitted * precision + gradient / variance
        for option in range(OPTIONS if q else _LOADED):
            _regression(products, pulls, 1.0 + flags[j], option, room, options[j, option])
        gains[j] = _either(options[j], _LOADED) - _either(options[j], 0) if q else math.nan
    cost += select(gains, estimate.loaded)
    turns = 0
    for j in range(d):
        turns, plain = min(turns + estimate.loaded[j], q), _LOADED * estimate.loaded[j]
        gain = options[j, plain + _SHIFTED, _EVIDENCE] - options[j, plain, _EVIDENCE]
        gains[j] = gain if size > 1 else math.nan
    cost += select(gains, estimate.included)
    rows = 0.0
    for k in range(size):
        rows += sizes[k]
    # A rotation of the factors changes nothing, and is free.
    cost -= turns * (turns - 1) / 4 * math.log1p(rows * priors.LOADING)
    for j in range(d):
        found = options[j, _LOADED * estimate.loaded[j] + _SHIFTED * estimate.included[j]]
        cost += found[_COST]
        estimate.intercepts[j] = found[TERMS]
        for a in range(q):
            estimate.loadings[j, a] = found[TERMS + 1 + a]
        for k in range(size):
            estimate.shifts[k, j] = found[TERMS + q + 1 + k]
    return cost
