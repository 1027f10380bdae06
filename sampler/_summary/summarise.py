"""All that is kept of a finished run."""

from collections.abc import Sequence

import numpy as np

from sampler._chain.draws import Draws
from sampler._chain.formats import FORMAT_VERSION, as_stored
from sampler._chain.loop import SCALARS
from sampler._chain.workload import Workload
from sampler._cores import both, side_by_side
from sampler._model.features import CONTINUOUS
from sampler._model.priors import numeric_prior
from sampler._planning.planner import holds_groups
from sampler._summary.contrasts import Contrasts
from sampler._summary.diagnose import Review, diagnose, parameter_name
from sampler._summary.estimates import point_estimates
from sampler._summary.partitions import evenly, similarity
from sampler._summary.profiles import occupied_components, profile
from sampler._summary.relabel import Clustering
from sampler._summary.structure import structure
from sampler.contract import (
    DEFAULT,
    Arrays,
    Column,
    FittedModel,
    Notice,
    Result,
    Summary,
)

WHOLE_PSM_ROWS = 2000
_PSM_PAIRS = 10**9  # rows squared times draws, for the whole matrix
_LEAST_PSM_DRAWS, _MOST_PSM_DRAWS = 1000, 20_000


def _fitted_model(workload: Workload) -> FittedModel:
    plan = workload.plan
    assert plan.model.covariance != "auto"
    prior = numeric_prior(plan.model, plan.encodings).model_dump(exclude_none=True)
    has_form = CONTINUOUS in plan.priors or plan.model.covariance == DEFAULT
    return FittedModel(
        components=workload.components,
        covariance=plan.model.covariance if has_form else None,
        factors=plan.factors,
        prior=None if plan.model.prior == "auto" else prior,
        transforms=plan.transforms,
        choice=plan.choice,
    )


def _trace_arrays(workload: Workload, draws: Draws) -> Arrays:
    trace, plan = draws.trace, workload.plan
    size = plan.model.clusters
    arrays = {name: trace.scalars[..., at].copy() for at, name in enumerate(SCALARS)}
    arrays["n_occupied"] = arrays["n_occupied"].astype(np.int16)
    if plan.sampler.dig is None:
        del arrays["lambda"]
    if not plan.model.standardize:  # the kernels' columns are centred even so
        centres = {each.name: each.centre for each in plan.encodings if each.type == "continuous"}
        trace.parameters[...] += np.array(
            [centres.get(each.feature, 0) * (each.statistic == "mean") for each in workload.traced]
        )
    arrays |= {
        "iteration": trace.iteration,
        "warmup": trace.iteration <= workload.warmup,
        "weights": trace.weights[:, :, :size],
        "occupancy": trace.occupancy[:, :, :size],
        "parameters": trace.parameters[:, :, :size],
    }
    return {f"trace/{name}": array for name, array in arrays.items()}


def _similarity_arrays(clustering: Clustering) -> Arrays:
    n_draws, n_rows = clustering.allocations.shape
    chosen = evenly(n_draws, np.clip(_PSM_PAIRS // n_rows**2, _LEAST_PSM_DRAWS, _MOST_PSM_DRAWS))
    by_row = np.empty((n_rows, len(chosen)), np.uint8)

    def transpose(at: int) -> None:
        """In blocks, as that is slow outside the cache."""
        by_row[at : at + 2000] = clustering.allocations[chosen, at : at + 2000].T

    side_by_side(transpose, range(0, n_rows, 2000), by_row.size * 1e-9)
    if n_rows > WHOLE_PSM_ROWS:
        return {"allocation_draws": by_row}
    return {"allocation_draws": by_row, "psm": similarity(by_row, by_row)}


def summarise(review: Review, columns: Sequence[Column], described: Sequence[Column]) -> Summary:
    workload, draws, check = review.workload, review.draws, review.check
    clustering, (diagnostics, warnings) = review.clustering, diagnose(review)
    if clustering.n_clusters < (workload.plan.model.clusters or 0):
        message = (
            f"Of the model's {workload.plan.model.clusters} clusters, only {clustering.n_clusters} "
            "are the most probable one for any row. The table does not hold more apart."
        )
        warnings.append(Notice(code="fewer_clusters", message=message))

    def describe() -> Result:
        contrasts = Contrasts(columns, workload.plan.encodings, clustering)
        return Result(
            n_rows=workload.n_rows,
            n_clusters=clustering.n_clusters,
            structure=structure(
                clustering.n_clusters,
                contrasts.overlapping_pairs(check),
                workload.plan.holds_groups,
                lambda: holds_groups(columns, check),
            ),
            **profile(
                workload, columns, described, draws, clustering, contrasts.inclusion(), check
            )._asdict(),
            occupied_components=occupied_components(draws),
            model=_fitted_model(workload),
        )

    def estimate() -> Arrays:
        return point_estimates(workload, clustering, check) | _similarity_arrays(clustering)

    result, estimates = both(describe, estimate)
    arrays = {
        **estimates,
        **_trace_arrays(workload, draws),
        "posterior/version": np.array(FORMAT_VERSION),
        **as_stored(clustering.parameters, "posterior/"),
        "posterior/groups": clustering.groups[clustering.scored],
        "posterior/n_clusters": np.array(clustering.n_clusters),
    }
    names = [parameter_name(workload, traced) for traced in workload.traced]
    return Summary(result, diagnostics, warnings, names, arrays)
