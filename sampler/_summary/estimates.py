"""The three point estimates, each with its membership probabilities."""

import numpy as np

from sampler._chain.workload import Workload
from sampler._summary.losses import LOSSES, minimise
from sampler._summary.partitions import by_size, cross_tabulate, evenly
from sampler._summary.relabel import Clustering, match, membership_of, own_probability
from sampler.contract import Arrays, Check

_LOSS_CELLS = 400_000  # rows times draws
_LEAST_LOSS_DRAWS, _MOST_LOSS_DRAWS = 64, 4000
_SMALL_TABLE = 300  # rows, up to which the search also starts from some of the draws
_LARGE_TABLE = 20_000  # rows, from which those that are nearly sure are left in place
_NEARLY_SURE = 0.9


def _arrays(name: str, labels: np.ndarray, by_row: np.ndarray) -> Arrays:
    return {
        f"{name}/cluster": labels.astype(np.int16) + 1,
        f"{name}/probability": own_probability(by_row, labels),
        f"{name}/membership": by_row,
    }


def _membership(
    workload: Workload,
    clustering: Clustering,
    labels: np.ndarray,
    n_clusters: int,
    check: Check,
) -> np.ndarray:
    """(n, clusters), as the `map` estimate's is. Mostly it is that very array."""
    components, by_row = workload.components, clustering.membership
    renaming = match(labels[None], clustering.labels, components)[0, :n_clusters]
    if n_clusters == clustering.n_clusters and renaming.max() < n_clusters:
        return by_row if np.all(renaming == np.arange(n_clusters)) else by_row.take(renaming, 1)
    # A component left over by the matching goes to the cluster that holds most of its rows.
    drawn = clustering.allocations[clustering.scored]
    groups, tables = match(drawn, labels, components), cross_tabulate(drawn, labels, components)
    groups = np.where((groups >= n_clusters) & tables.any(axis=2), tables.argmax(axis=2), groups)
    if clustering.joined:
        groups = np.take_along_axis(groups, clustering.groups[clustering.scored], axis=1)
    return membership_of(workload, clustering.values, groups, n_clusters, check)


def point_estimates(workload: Workload, clustering: Clustering, check: Check) -> Arrays:
    arrays = _arrays("map", clustering.labels, clustering.membership)
    n_rows, components = workload.n_rows, workload.components
    most = _LOSS_CELLS // max(n_rows, components**2)
    chosen = evenly(len(clustering.allocations), np.clip(most, _LEAST_LOSS_DRAWS, _MOST_LOSS_DRAWS))
    draws = clustering.allocations[chosen]
    starts = [clustering.labels, *(draws[evenly(len(draws), 4)] if n_rows <= _SMALL_TABLE else ())]
    sure = _NEARLY_SURE if n_rows > _LARGE_TABLE else np.inf
    movable = np.flatnonzero(clustering.probability < sure)
    for name, loss in LOSSES.items():
        labels = minimise(loss, draws, components, starts, movable, check)
        numbering, n_clusters = by_size(labels, components)
        labels = numbering[labels]
        arrays |= _arrays(
            name, labels, _membership(workload, clustering, labels, n_clusters, check)
        )
    return arrays
