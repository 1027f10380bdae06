"""A search for the posterior's main mode, by short Gibbs runs between splits and merges.

It starts with too many clusters and merges its way down, which finds small and unequal clusters
that a start with just enough would miss. It is not a Markov chain: it only finds starting points.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sampler._chain import loop
from sampler._chain.gibbs import log_joints
from sampler._chain.membership import evaluate
from sampler._chain.scans.systematic import new_sweep
from sampler._model.mixture import filled_rows
from sampler._model.state import Mixture, new_state, new_workspace
from sampler._planning.seeding import halve, k_means
from sampler.contract import MAX_COMPONENTS, Check

DECISIVE = 10.0  # a difference in log evidence that its noise does not explain
_SETTLING_SWEEPS = 6
_EVALUATIONS = 3
_MOST_ROUNDS = 4
_CELLS_AT_ONCE = 2**22


class Partition(NamedTuple):
    """The state after a short run, with k clusters, none of them empty."""

    labels: np.ndarray  # (n,) from 0
    evidence: float  # a lower bound on the log probability of the data, for this mode
    statistics: np.ndarray  # (k, S)
    probabilities: np.ndarray  # (k, n)
    density: np.ndarray  # (n,) each row's log density

    @property
    def size(self) -> int:
        return len(self.statistics)


class Search:
    """`capacity` is the model's K."""

    def __init__(
        self,
        mixture: Mixture,
        points: np.ndarray,
        concentration: float,
        capacity: int,
        rng: np.random.Generator,
        check: Check,
    ) -> None:
        self._mixture, self._points, self._rng, self._check = mixture, points, rng, check
        self._concentration, self._capacity = concentration, capacity
        self._scan = loop.plain_scan(mixture, new_sweep(mixture.rows))
        self._work = new_workspace(mixture, capacity)
        self._trace = loop.new_trace(mixture, 0)
        # Sampled cells carry over from run to run.
        self._filled = filled_rows(mixture)

    def settle(self, labels: np.ndarray, sweeps: int = _SETTLING_SWEEPS) -> Partition:
        """Run Gibbs from `labels`, and estimate the evidence.

        For any draw, log p(x) = log p(x, z) - log p(z | x). Taking p(z | x, parameters) for the
        last gives the variational bound, and there z includes the sampled cells.
        """
        self._check()
        n_rows, counts = len(labels), np.bincount(labels)
        size = int(np.count_nonzero(counts))
        capacity = max(self._capacity, size)
        mixture = self._mixture._replace(concentration=self._concentration / capacity)
        if size > len(self._work.scores):
            self._work = new_workspace(mixture, size)
        state = new_state(mixture, size, self._rng, self._filled)
        state.allocations[:n_rows] = (np.cumsum(counts > 0) - 1)[labels]
        likelihood, complexity, first = 0.0, 0.0, 0
        for last in range(sweeps + 1, sweeps + 1 + _EVALUATIONS):
            cll = loop.iterate(mixture, state, self._scan, first, last, self._trace, self._work)
            probabilities, density = evaluate(
                mixture, state.parameters, self._scan.sweep.tiles, self._work
            )
            joint = log_joints(mixture, state.statistics[None], self._work.scratch)[0]
            likelihood += density[:n_rows].sum(dtype=np.float64) / _EVALUATIONS
            complexity += (cll - joint) / _EVALUATIONS
            first = last + 1
        labels = state.allocations[:n_rows].astype(np.intp)
        if not np.bincount(labels, minlength=size).all():
            return self.settle(labels, 0)
        # Count the empty components, and the ways of labelling the others.
        for mass, sign in ((self._concentration, 1), (mixture.concentration * size, -1)):
            complexity -= sign * (math.lgamma(mass) - math.lgamma(mass + n_rows))
        complexity -= math.lgamma(capacity + 1) - math.lgamma(capacity - size + 1)
        return Partition(
            labels,
            likelihood - complexity,
            state.statistics,
            probabilities[:, :n_rows],
            density[:n_rows],
        )

    def _merge_gains(self, partition: Partition) -> np.ndarray:
        """(k, k): what merging each pair would add to the evidence, were nothing else to move."""
        size, statistics = partition.size, partition.statistics
        gains = np.full((size, size), -np.inf)
        pairs = np.column_stack(np.triu_indices(size, 1))
        step = max(1, _CELLS_AT_ONCE // statistics.shape[1])
        for chunk in np.split(pairs, range(step, len(pairs), step)):
            self._check()
            both = statistics[chunk]
            apart = log_joints(self._mixture, both, self._work.scratch)
            both[:, 0] += both[:, 1]
            both[:, 1] = 0
            gains[*chunk.T] = log_joints(self._mixture, both, self._work.scratch) - apart
        # The doubt between the two goes with the merge: the sum of -log(own / (own + other)).
        labels, probabilities = partition.labels, partition.probabilities
        own = np.maximum(probabilities[labels, np.arange(len(labels))], 1e-6)
        members = (labels[:, None] == np.arange(size)).astype(np.float32)
        doubt = np.log(1 + probabilities / own) @ members
        return gains - doubt - doubt.T

    def _merged(self, partition: Partition, most: int) -> np.ndarray:
        """Labels with the best pair merged. So are up to `most` in all, if disjoint and gaining."""
        gains, mapping = self._merge_gains(partition), np.arange(partition.size)
        for turn in range(max(1, most)):
            keep, drop = np.unravel_index(gains.argmax(), gains.shape)
            if turn > 0 and gains[keep, drop] < 0:
                break
            mapping[drop] = keep
            gains[[keep, drop], :] = gains[:, [keep, drop]] = -np.inf
        return mapping[partition.labels]

    def _descend(self, labels: np.ndarray) -> Iterator[Partition]:
        """Settle `labels`, and then each merge of them."""
        partition = self.settle(labels, 2 * _SETTLING_SWEEPS)
        yield partition
        while partition.size > 1:
            partition = self.settle(self._merged(partition, partition.size // 3))
            yield partition

    def k_means(self, clusters: int) -> np.ndarray:
        self._check()
        return k_means(self._points, clusters, self._rng)

    def _overfitted(self, clusters: int) -> np.ndarray:
        """Fresh labels, with more than `clusters` groups where there is room."""
        return self.k_means(min(clusters + 2 + clusters // 2, MAX_COMPONENTS))

    def _split(self, partition: Partition) -> np.ndarray:
        """Labels with each cluster halved, and one more around the row that fits worst."""
        labels, size = partition.labels.copy(), partition.size
        for k in range(min(size, MAX_COMPONENTS - 1 - size)):
            members = np.flatnonzero(partition.labels == k)
            labels[members[halve(self._points[members], self._rng)]] = size + k
        if size < MAX_COMPONENTS:
            distance = np.square(self._points - self._points[partition.density.argmin()]).sum(
                axis=1
            )
            labels[np.argsort(distance)[: min(5, len(labels) // 4)]] = labels.max() + 1
        return labels

    def _best_below(self, labels: np.ndarray, capacity: int) -> Partition:
        best = None
        for partition in self._descend(labels):
            if partition.size > capacity:
                continue
            if best is None or partition.evidence > best.evidence:
                best = partition
            elif partition.evidence < best.evidence - 3 * DECISIVE:
                break
        assert best is not None
        return best

    def best(self, capacity: int) -> Partition:
        """The best partition of at most `capacity` clusters that one fresh start leads to."""
        best = self._best_below(self._overfitted(capacity), capacity)
        for _ in range(_MOST_ROUNDS):
            rival = self._best_below(self._split(best), capacity)
            gain = rival.evidence - best.evidence
            best = rival if gain > 0 else best
            if gain < DECISIVE:
                break
        return best
