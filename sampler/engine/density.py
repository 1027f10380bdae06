"""The density of rows under a fitted mixture."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from sampler._chain.formats import stored_parameters
from sampler._chain.membership import evaluate
from sampler._chain.plan import Plan
from sampler._chain.scans.systematic import new_sweep
from sampler._model.encoding import Feature, as_modelled
from sampler._model.features import encode
from sampler._model.mixture import Arrangement, publish
from sampler._model.state import new_parameters, new_workspace
from sampler._summary.partitions import evenly
from sampler.contract import Arrays, Column, has_levels
from sampler.engine.prediction import matched

_DRAWS = 50


def _log_slope(feature: Feature, values: np.ndarray) -> np.ndarray:
    """Of the map from a measurement to its cell. A cell with a probability of its own has none."""
    _, encoding, margin = feature
    discrete = has_levels(encoding.type) or feature.kind == "count" or feature.marks_spike
    if discrete or (margin is not None and margin.binned):
        return np.zeros(len(values))
    step = 1e-9 * np.abs(values) + 1e-9 * encoding.scale
    ends = [encoding.numbers(values + sign * step) for sign in (-1, 1)]
    low, high = (margin.scores(each) if margin else each / encoding.scale for each in ends)
    slopes = np.log(np.maximum((high - low) / (2 * step), 1e-300))
    return np.where(np.isnan(slopes + encoding.numbers(values)), 0, slopes)


def log_density(plan: Plan, posterior: Arrays, columns: Sequence[Column]) -> np.ndarray:
    """(rows,), in the columns' own units. A gap drops out, but a wild value counts."""
    encodings, priors, start = plan.whole() if plan.whole else (plan.encodings, plan.priors, {})
    columns, _ = matched(encodings, columns)
    encodings = [
        each.model_copy(update={"reshaping": each.reshaping.model_copy(update={"bounds": None})})
        for each in encodings
    ]
    arrangement = Arrangement(encodings, plan.model, priors)
    named = {name: np.array([values], np.float64) for name, values in start.items()}
    draws = arrangement.values(named or stored_parameters(arrangement, posterior, "posterior/"))
    mixture = arrangement.mixture(encode(encodings, columns))
    tiles, size = new_sweep(mixture.rows).tiles, draws.shape[1]
    parameters, work, each = new_parameters(mixture, size), new_workspace(mixture, size), []
    for values in draws[evenly(len(draws), _DRAWS)]:
        publish(parameters, values)
        each.append(evaluate(mixture, parameters, tiles, work)[1][: len(mixture.rows)])
    density = logsumexp(np.array(each, np.float64), axis=0) - np.log(len(each))
    cells = {column.name: column.values for column in as_modelled(encodings, columns)}
    for _, family, features in arrangement.groups:
        for feature in features:
            values = cells[feature.encoding.name]
            density += _log_slope(feature, values)
            density[~np.isnan(values)] += family.likelihood_offsets(feature.encoding, values)
    return density
