"""Each column by cluster, in the user's units."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sampler._chain.draws import Draws
from sampler._chain.loop import SCALARS
from sampler._chain.workload import Workload
from sampler._cores import side_by_side
from sampler._model.encoding import Reshaping
from sampler._model.families.family import Profiled
from sampler._planning.ranks import at_ranks
from sampler._summary.intervals import (
    Estimates,
    FromAllocations,
    FromParameters,
    intervals,
    rescaled,
    shares,
)
from sampler._summary.relabel import Clustering
from sampler.contract import (
    Check,
    Cluster,
    ClusterCount,
    Column,
    ColumnProfile,
    ColumnRank,
    LevelProfile,
    has_levels,
)

_WIDE = 200  # columns, past which sampling each one's intervals would take most of a job
_CELLS_AT_ONCE, _LEAST_BATCH = 2**16, 4  # with fewer columns in a batch, they count as long


class Profiles(NamedTuple):
    clusters: list[Cluster]
    overall: list[ColumnProfile]
    column_ranking: list[ColumnRank]


class _Subject(NamedTuple):
    column: Column
    reshaping: Reshaping = Reshaping()
    profiler: Callable[[np.ndarray], Profiled] | None = None


class _Tabulated(NamedTuple):
    profiles: list[ColumnProfile]  # each cluster, then the whole table
    separation: float


def _contrast(
    counts: np.ndarray, sums: np.ndarray, squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each column, each cluster's greatest effect among its variables and 0 for the whole
    table, and the share of their variation that lies between clusters.

    `sums` are (clusters, columns, variables). `counts` lack the last axis, and `squares` the first.
    """
    counts = counts[..., None]
    n_rows = np.maximum(counts.sum(axis=0), 1)
    excess = sums - counts * sums.sum(axis=0) / n_rows
    variation = np.maximum(squares - sums.sum(axis=0) ** 2 / n_rows, 1e-300)
    effects = excess * n_rows / np.maximum(counts * (n_rows - counts), 1)
    effects = np.where((counts < n_rows) & (variation > 1e-300), effects, 0)
    effects = (effects / np.sqrt(variation / n_rows)).max(axis=2)
    between = np.sum(excess**2 / np.maximum(counts, 1), axis=(0, 2))
    between *= (np.count_nonzero(counts[..., 0], axis=0) > 1) & (variation.max(axis=1) > 1e-300)
    return np.vstack([effects, 0 * between]).T, np.minimum(between / variation.sum(axis=1), 1)


def _quartiles(values: np.ndarray, counts: np.ndarray) -> list[list[float]]:
    """Of each of (columns, n), with so many values beside its gaps."""
    places, rests = np.divmod(np.maximum(counts - 1, 0)[:, None] * [1, 2, 3], 4)
    sides = at_ranks(values, np.hstack([places, places + (rests > 0)]))
    low, high = np.hsplit(sides / 2, 2)  # the differences of halves cannot overflow
    return (2 * (low + (high - low) * (rests / 4))).tolist()


class _Profiler:
    def __init__(self, workload: Workload, draws: Draws, clustering: Clustering) -> None:
        self._n_clusters, self.sizes = clustering.n_clusters, np.bincount(clustering.labels)
        self._members = np.split(
            np.argsort(clustering.labels, kind="stable"), self.sizes.cumsum()[:-1]
        )
        self._workload, self._draws = workload, draws
        self._tallied = FromAllocations(
            clustering.labels,
            clustering.allocations,
            clustering.renamings,
            self._n_clusters,
            len(workload.levels) > _WIDE,
        )

    @cached_property
    def _modelled(self) -> FromParameters:
        """The factor model never asks for it."""
        parameters, occupancy = (
            array[:, self._draws.n_warmup :].reshape(-1, *array.shape[2:])
            for array in (self._draws.trace.parameters, self._draws.trace.occupancy)
        )
        return FromParameters(self._workload.traced, parameters, occupancy, self._n_clusters)

    def _from_parameters(self, subject: _Subject) -> list[Estimates]:
        return self._modelled(subject.column.name, subject.profiler) if subject.profiler else []

    def _of_levels(self, subject: _Subject, rng: np.random.Generator) -> _Tabulated:
        column, estimates = subject.column, self._from_parameters(subject)
        tallies = self._tallied.of_levels(column.values, max(len(column.levels), 1))
        table, within = tallies[:, 0], tallies[:-1, :1]
        effects, separation = _contrast(within.sum(axis=2), within, table[-1:])
        estimates += [shares(each, rng) for each in tallies[len(estimates) :, 1:]]
        profiles = [
            ColumnProfile(
                name=column.name,
                type=column.type,
                observed=sum(counts),
                levels=[
                    LevelProfile(
                        level=level,
                        count=counts[at],
                        share=found[at] if found and any(counts) else None,
                    )
                    for at, level in enumerate(column.levels)
                ],
                effect=effect,
            )
            for counts, (_, _, found), effect in zip(
                table.tolist(), estimates, effects[0].tolist(), strict=True
            )
        ]
        return _Tabulated(profiles, separation.item())

    def _logged(self, batch: list[_Subject], values: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """`sums` (columns, groups, 3), made those of the logs where a tail would decide."""
        for at, (_, reshaping, _) in enumerate(batch):
            if reshaping.log_shift is not None and reshaping.spike is None:
                logs = reshaping.model_copy(update={"curve": None}).apply(values[at])
                [logs] = rescaled(logs[None])[2]
                sums[at, :-1, 1] = [logs[rows].sum() for rows in self._members]
                sums[at, -1, 2] = logs @ logs
        return sums

    def _estimates(
        self, batch: list[_Subject], values: np.ndarray, rng: np.random.Generator
    ) -> tuple[list[list[Estimates]], np.ndarray]:
        """For each column and group. Also their counts, sums and squares under the `map` labels."""
        centres, units, centred = rescaled(values)
        modelled = [*map(self._from_parameters, batch)]
        first = self._n_clusters * all(each and each[0].sd for each in modelled)
        tallies = self._tallied.of_numbers(~np.isnan(values), centred, drawn=not first)
        tallied = self._tallied.moments(tallies[:, first:, 1:], centres, units, rng)
        for estimates, others in zip(modelled, tallied, strict=True):
            if estimates and estimates[0].sd is None:  # the model has no sd of its own
                estimates[:] = [
                    a._replace(sd=b.sd) for a, b in zip(estimates, others, strict=False)
                ]
            estimates += others[len(estimates) - first :]
        return modelled, tallies[:, :, 0]

    def _of_numbers(self, batch: list[_Subject], rng: np.random.Generator) -> list[_Tabulated]:
        cells = [reshaping.without_outliers(column.values) for column, reshaping, _ in batch]
        values = np.array(cells, np.float64)
        estimates, sums = self._estimates(batch, values, rng)
        counts, sums, squares = self._logged(batch, values, sums).T
        effects, separations = _contrast(counts[:-1], sums[:-1, :, None], squares[-1, :, None])
        counts, parts = counts.astype(np.intp), [values.take(rows, 1) for rows in self._members]
        quartiles = zip(*map(_quartiles, [*parts, values], counts), strict=True)
        by_column = zip(counts.T.tolist(), estimates, quartiles, effects.tolist(), strict=True)
        profiles = [
            [
                ColumnProfile(
                    name=column.name,
                    type=column.type,
                    observed=count,
                    mean=mean if count else None,  # which would only echo the prior
                    sd=sd if count else None,
                    quartiles=middle if count else None,
                    effect=effect,
                )
                for count, (mean, sd, _), middle, effect in zip(*by_group, strict=True)
            ]
            for (column, _, _), by_group in zip(batch, by_column, strict=True)
        ]
        return [*map(_Tabulated, profiles, separations.tolist())]

    def __call__(self, subjects: list[_Subject], seed: int, check: Check) -> list[_Tabulated]:
        """Short columns of numbers go in batches, and long columns side by side."""
        levelled = np.array([has_levels(subject.column.type) for subject in subjects])
        step, numeric = max(_CELLS_AT_ONCE // self.sizes.sum(), 1), np.flatnonzero(~levelled)
        batches = [numeric[at : at + step] for at in range(0, len(numeric), step)]
        batches += [*np.flatnonzero(levelled)[:, None]]

        def of_batch(places: np.ndarray) -> list[_Tabulated]:
            check()
            batch, rng = [subjects[at] for at in places], np.random.default_rng([seed, places[0]])
            if levelled[places[0]]:
                return [self._of_levels(batch[0], rng)]
            return self._of_numbers(batch, rng)

        found = side_by_side(of_batch, batches, len(subjects) * 1e-3 * (step < _LEAST_BATCH))
        tables = [table for batch in found for table in batch]
        return [tables[at] for at in np.argsort(np.concatenate(batches))]


def _subjects(workload: Workload, columns: Sequence[Column], joined: bool) -> list[_Subject]:
    """Components' parameters describe a cluster only where each component is one."""
    profilers = {
        feature.encoding.name: family.profiler(feature.encoding)
        for _, family, features in workload.arrangement.groups
        for feature in features
        if not feature.marks_spike and not workload.plan.joins and not joined
    }
    return [
        _Subject(column, encoding.reshaping, profilers.get(column.name))
        for column, encoding in zip(columns, workload.plan.encodings, strict=True)
    ]


def profile(
    workload: Workload,
    columns: Sequence[Column],
    described: Sequence[Column],
    draws: Draws,
    clustering: Clustering,
    inclusion: Sequence[float],
    check: Check,
) -> Profiles:
    """Takes draws whose traces are relabelled."""
    profiler = _Profiler(workload, draws, clustering)
    subjects = [*_subjects(workload, columns, clustering.joined), *map(_Subject, described)]
    tables = profiler(subjects, workload.seed, check)
    weights = draws.trace.weights[:, draws.n_warmup :, : clustering.n_clusters]
    weight_intervals = intervals(weights.reshape(-1, clustering.n_clusters).astype(np.float64))
    sureness = np.bincount(clustering.labels, clustering.probability) / profiler.sizes
    clusters = [
        Cluster(
            cluster=at + 1,
            size=size,
            weight=weight_intervals[at],
            mean_probability=sureness[at],
            profile=[table.profiles[at] for table in tables[: len(columns)]],
            described=[table.profiles[at] for table in tables[len(columns) :]],
        )
        for at, size in enumerate(profiler.sizes.tolist())
    ]
    ranking = [
        ColumnRank(name=column.name, separation=table.separation, inclusion=included)
        for column, table, included in zip(columns, tables, inclusion, strict=False)
    ]
    ranking.sort(key=lambda rank: -rank.separation)
    return Profiles(clusters, [table.profiles[-1] for table in tables], ranking)


def occupied_components(draws: Draws) -> list[ClusterCount]:
    occupied = draws.trace.scalars[:, draws.n_warmup :, SCALARS.index("n_occupied")].astype(np.intp)
    return [
        ClusterCount(n_clusters=number, probability=count / occupied.size)
        for number, count in enumerate(np.bincount(occupied.ravel()).tolist())
        if count
    ]
