"""From the search's solution to the encodings, priors and start that the chains run with."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from sampler._chain.plan import Handover
from sampler._model.encoding import BlockPrior, Encoding, Feature, as_modelled
from sampler._model.families.factor import priors
from sampler._model.features import CONTINUOUS, fit_encoding, groups
from sampler._model.priors import resolve_priors
from sampler._planning.factors.estimate import FactorEstimate
from sampler._planning.factors.survey import PILOT_ROWS, Solution
from sampler.contract import DEFAULT, Column, ModelSpec, has_levels

# With more, the table hardly settles how a column's variance divides between factors and noise, and
# chains creep along that ridge for thousands of iterations. So loadings and noise stay as fitted.
_MOST_FREE_FACTORS = 5
_MOST_FREE_LOADINGS = 100  # the same in a table longer than its pilot, where chains creep slowest


def _independent(
    columns: Sequence[Column],
    encodings: Sequence[Encoding],
    within: dict[str, float],
    model: ModelSpec,
) -> Handover:
    """The conjugate families, for the columns in `within`: the shares left within components."""
    handed = []
    for column, encoding in zip(as_modelled(encodings, columns), encodings, strict=True):
        curve = next((margin for margin in encoding.margins if not margin.binned), None)
        update: dict[str, object] = {"margins": (), "skips": encoding.skips}
        update["modelled"] = column.name in within
        if column.name in within and not has_levels(column.type):
            reshaping = encoding.reshaping.model_copy(update={"curve": curve})
            encoding = fit_encoding(column._replace(type="continuous"), reshaping, True)
            update |= {"type": column.type, "within": within[column.name], "family": CONTINUOUS}
        handed.append(encoding.model_copy(update=update))
    return Handover(handed, resolve_priors(model, handed), {})


def _start(estimate: FactorEstimate, kept: np.ndarray) -> dict[str, list]:
    parts = {
        "intercept": estimate.intercepts[None, kept],
        "loadings": estimate.loadings[kept].reshape(1, -1),
        "shift": estimate.shifts[:, kept],
        "variance": estimate.variances[:, kept],
        "centre": estimate.centres,
        "spread": estimate.spreads[:, *np.tril_indices(estimate.factors)],
    }
    named = {f"{DEFAULT}/{name}": part.tolist() for name, part in parts.items()}
    return {"log_weight": np.log(estimate.weights).tolist(), **named}


def _features(found: Solution) -> list[Feature]:
    [block] = groups([encoding for encoding in found.encodings if encoding.margins])
    return block.features


def one_cluster(
    columns: Sequence[Column], encodings: Sequence[Encoding], model: ModelSpec
) -> Handover:
    """There is nothing to sample, so one column is enough to run on."""
    plain = [encoding.model_copy(update={"margins": ()}) for encoding in encodings]
    first = max(encodings, key=lambda encoding: bool(encoding.margins))
    return _independent(columns, plain, {first.name: 1.0}, model)


def hand_over(
    columns: Sequence[Column], found: Solution, model: ModelSpec, sampled: bool
) -> Handover:
    """Features that neither differ between components nor follow the factors cannot move a row,
    and are left out. `sampled` says that the table is longer than its pilot."""
    estimate = found.estimate
    kept = estimate.included | estimate.own_variances | estimate.loaded
    kept = kept if kept.any() else ~kept
    features, pooled = [*compress(_features(found), kept)], estimate.weights @ estimate.variances
    conjugate = all(
        has_levels(each.type) or (margin and not margin.binned) for _, each, margin in features
    )
    if sampled and conjugate and estimate.factors == 0:
        # With so many rows those families fit as well, and they are several times faster.
        within = {
            each.encoding.name: min(share, 1.0)
            for each, share in zip(features, pooled[kept], strict=True)
        }
        return _independent(columns, found.encodings, within, model)

    return with_factors(found, kept)


def with_factors(found: Solution, kept: np.ndarray | None = None) -> Handover:
    """The factor family, for the `kept` features or for all."""
    estimate = found.estimate
    kept = np.ones(len(estimate.intercepts), bool) if kept is None else kept
    features, pooled = (
        [*compress(every := _features(found), kept)],
        estimate.weights @ estimate.variances,
    )
    margins: dict[str, tuple] = {}
    for _, encoding, margin in features:
        margins[encoding.name] = (*margins.get(encoding.name, ()), margin)
    encodings = [
        each.model_copy(
            update={"margins": margins.get(each.name, ()), "modelled": each.name in margins}
        )
        for each in found.encodings
    ]
    binned = np.array([each.n_cells > 1 for each in every])
    floors = priors.least_variances(estimate.factors, binned)
    floors = np.minimum(floors, estimate.variances.min(axis=0))
    loadings = estimate.factors * estimate.loaded.sum() * (len(found.rows) > PILOT_ROWS)
    free = bool(estimate.factors <= _MOST_FREE_FACTORS and loadings <= _MOST_FREE_LOADINGS)
    prior = BlockPrior(
        features=[
            priors.feature_prior(
                bool(feature.margin and feature.margin.is_flag),
                estimate.loaded[j] and free,
                estimate.included[j],
                estimate.own_variances[j],
                free,
                pooled[j],
                floors[j],
            )
            for j, feature in zip(np.flatnonzero(kept), features, strict=True)
        ],
        shared=priors.shared_prior(
            np.tensordot(estimate.weights, estimate.spreads, 1), estimate.own_spreads
        ),
    )
    return Handover(encodings, {DEFAULT: prior}, _start(estimate, kept))
