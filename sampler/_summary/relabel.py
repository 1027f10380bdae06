"""Undoing label switching, and the `map` clusters that follow."""

from typing import NamedTuple

import numpy as np

from sampler._chain.draws import Draws
from sampler._chain.membership import mean_membership, pooled
from sampler._chain.workload import Workload
from sampler._summary.partitions import by_size, cross_tabulate, evenly, majority
from sampler._summary.tails import fold_tails
from sampler.contract import Arrays, Check

_TABLE_CELLS = 2**22
_MEMBERSHIP_CELLS = 2_000_000  # rows times draws; a large table's parameters hardly vary
_LEAST_MEMBERSHIP_DRAWS, _MOST_MEMBERSHIP_DRAWS = 32, 1000
_MOST_FILTERED_DRAWS = 250  # under the factor model, where each costs half a sweep
_FULLY_SCORED_ROWS = _MEMBERSHIP_CELLS // _MOST_MEMBERSHIP_DRAWS


class Clustering(NamedTuple):
    """D snapshots, chain after chain, aligned so that label c is `map` cluster c + 1."""

    allocations: np.ndarray  # (D, n) the drawn components, or their clusters if some are joined
    renamings: np.ndarray  # (D, K) from those labels to the aligned ones
    groups: np.ndarray  # (D, K) from a drawn component to its aligned label
    joined: bool
    n_clusters: int  # aligned labels from here on are no row's most probable
    labels: np.ndarray  # (n,)
    membership: np.ndarray  # (n, n_clusters)
    probability: np.ndarray  # (n,) of each row's own cluster
    scored: np.ndarray  # which snapshots gave the membership
    parameters: Arrays  # theirs, by name
    values: np.ndarray  # (scored, K, P) the same, as the kernels want them


def match(draws: np.ndarray, reference: np.ndarray, components: int) -> np.ndarray:
    """(draws, K): for each draw, the renaming that agrees with the reference on the most rows."""
    step = max(1, _TABLE_CELLS // components**2)
    renamings = np.empty((len(draws), components), np.uint8)
    for at in range(0, len(draws), step):
        tables = cross_tabulate(draws[at : at + step], reference, components)
        renamings[at : at + step] = greedy = tables.argmax(axis=2)
        has_tie = np.sum(tables == tables.max(axis=2, keepdims=True), axis=(1, 2)) > components
        for draw in np.flatnonzero(has_tie | (np.diff(np.sort(greedy)) == 0).any(axis=1)):
            from scipy.optimize import linear_sum_assignment  # slow to load, and seldom needed

            renamings[at + draw] = linear_sum_assignment(tables[draw], maximize=True)[1]
    return renamings


def membership_of(
    workload: Workload, values: np.ndarray, groups: np.ndarray, n_clusters: int, check: Check
) -> np.ndarray:
    """(n, n_clusters) probabilities, given that a row is in one of the groups below that."""
    sums = mean_membership(workload.mixture, workload.sweep.tiles, values, groups, check)
    return pooled(sums, np.arange(workload.components), n_clusters)


def own_probability(membership: np.ndarray, labels: np.ndarray) -> np.ndarray:
    places = np.arange(0, membership.size, membership.shape[1])
    return membership.take(np.add(places, labels, out=places))


def _joins(workload: Workload, sums: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(K,): a label for each aligned component's cluster. `sums` (n, K) are the memberships."""
    plan, size = workload.plan, workload.components
    if plan.joins:
        labels = labels[None, plan.pilot_rows]
        return np.array(plan.joins)[match(labels, np.array(plan.starts[0]), size)[0]]
    if plan.model.prior == "auto" or plan.model.transform:  # a model that is named stays as it is
        return fold_tails(workload.mixture, sums, labels)
    return np.arange(size)


def align(workload: Workload, draws: Draws, check: Check) -> Clustering:
    """Match each draw to the most probable one, then to their majority (iterated ECR)."""
    trace, components = draws.trace, workload.components
    allocations = trace.snapshot_allocations.reshape(-1, workload.n_rows)
    posterior = trace.scalars[:, np.searchsorted(trace.iteration, trace.snapshot_iteration), 1]
    sample = allocations[evenly(len(allocations), max(_MEMBERSHIP_CELLS // workload.n_rows, 16))]
    pivot = majority(sample, match(sample, allocations[posterior.argmax()], components))
    check()
    renamings = match(allocations, pivot, components)

    most = _MOST_MEMBERSHIP_DRAWS if workload.arrangement.conjugate else _MOST_FILTERED_DRAWS
    most = np.clip(most * _FULLY_SCORED_ROWS // workload.n_rows, _LEAST_MEMBERSHIP_DRAWS, most)
    scored = evenly(len(allocations), most)
    parameters = {name: array[scored] for name, array in draws.parameters.items()}
    values = workload.arrangement.values(parameters)
    sums = mean_membership(workload.mixture, workload.sweep.tiles, values, renamings[scored], check)
    joins = _joins(workload, sums, labels := sums.argmax(axis=1))
    if joined := len(set(joins)) < components:
        sums = pooled(sums, joins, components)
        labels, renamings = sums.argmax(axis=1), joins[renamings]
    numbering, n_clusters = by_size(labels, components)
    labels, membership = numbering[labels], pooled(sums, numbering, n_clusters)
    groups = renamings = numbering[renamings]
    if joined:
        for drawn, group in zip(allocations, groups, strict=True):
            drawn[:] = group[drawn]
        renamings = np.tile(np.arange(components, dtype=np.uint8), (len(groups), 1))
    return Clustering(
        allocations,
        renamings,
        groups,
        joined,
        n_clusters,
        labels,
        membership,
        own_probability(membership, labels),
        scored,
        parameters,
        values,
    )


def _pool(workload: Workload, groups: np.ndarray, *traces: np.ndarray) -> None:
    """Turn one chain's traces of components into those of their `groups` (T, K), in place."""
    weights, occupancy, parameters = traces
    members = groups[:, None] == np.arange(groups.shape[1])[:, None]
    shares = members * (occupancy[:, None] + 1e-9)
    shares /= shares.sum(axis=2, keepdims=True) + 1e-300
    places = {traced: at for at, traced in enumerate(workload.traced)}
    variances = [at for traced, at in places.items() if traced.statistic == "variance"]
    means = [places[workload.traced[at]._replace(statistic="mean")] for at in variances]
    moments = parameters.astype(np.float64)
    moments[..., variances] += moments[..., means] ** 2
    moments = shares @ moments
    moments[..., variances] -= moments[..., means] ** 2
    moments[..., variances] = np.clip(moments[..., variances], 0, 1e30)
    parameters[:] = moments
    for trace in (weights, occupancy):
        trace[:] = np.sum(members * trace[:, None], axis=2)


def relabel_traces(workload: Workload, draws: Draws, clustering: Clustering) -> None:
    """Put each kept iteration's components in the order of its nearest snapshot's, in place."""
    trace = draws.trace
    midpoints = (trace.snapshot_iteration[1:] + trace.snapshot_iteration[:-1]) / 2
    nearest = np.searchsorted(midpoints, trace.iteration)
    for chain, groups in enumerate(np.split(clustering.groups, len(trace.weights))):
        traces = trace.weights[chain], trace.occupancy[chain], trace.parameters[chain]
        if clustering.joined:
            _pool(workload, groups[nearest], *traces)
            continue
        for array in traces:
            array[:] = array[np.arange(len(nearest))[:, None], np.argsort(groups, axis=1)[nearest]]
