"""What `auto` learns of the rows while it warms up, from which it fixes its scan."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sampler._chain.membership import evaluate
from sampler._chain.scans import homes, shortlists, systematic
from sampler._chain.workload import Workload
from sampler._model.mixture import publish
from sampler._model.state import SIZE, State, Workspace, new_homes, new_parameters, new_workspace
from sampler._simd.lanes import LANES

_READINGS = 8  # over the second half of the time up to a sorting
_LONG, _READINGS_IF_LONG = 50_000, 2  # with so many rows, draws hardly differ
_TILES_AT_ONCE = 1024
_AT_HOME = 0.55  # a row with no component so likely is visited nearly always, whatever its home
_STRAYS = 100  # visits in an iteration, for the rows that fit worst; a tier's rate is more generous
# A settled row's sampled gaps and latent values still hold the parameters back.
_LAST_TIER_WITH_LATENTS = 2


class Order(NamedTuple):
    """How `auto` visits the rows: by their homes if those are given, or else by tiers."""

    tiers: np.ndarray
    lists: np.ndarray = np.zeros(0, np.uint32)  # each row's shortlist
    homes: np.ndarray = new_homes(0)
    weights: np.ndarray = np.zeros(0)  # that the homes were made for


def _doubt(probabilities: np.ndarray) -> np.ndarray:
    return 1 - np.einsum("ki,ki->i", probabilities, probabilities)


def _tiers_pay(workload: Workload) -> bool:
    """Judged at the plan's start, so that all chains decide alike. Tiers widen the spread of the
    CLL, so chains with and without them would fail R-hat however long they ran."""
    mixture, size, tiles = workload.mixture, workload.components, workload.sweep.tiles
    publish(parameters := new_parameters(mixture, size), workload.start_values())
    sample = np.ascontiguousarray(tiles[:: -(-len(tiles) // _TILES_AT_ONCE)])
    probabilities, _ = evaluate(mixture, parameters, sample, new_workspace(mixture, size))
    return bool(systematic.choose_tiers(_doubt(probabilities)[: workload.n_rows]).any())


class Doubts:
    """Each row's doubt, home and shortlist, and the iterations at which rows are sorted by them.
    Under another sampler all are empty."""

    def __init__(self, workload: Workload, has_moves: bool) -> None:
        self._workload, auto = workload, workload.plan.sampler.method == "auto"
        listed = auto and shortlists.suit(workload.mixture, workload.components)
        self.means = np.zeros(workload.n_rows * auto, np.float32)
        self._homes = np.zeros(0 if workload.mixture.n_latent else len(self.means), np.uint8)
        self.lists = np.zeros(workload.n_rows * listed, np.uint32)
        self.sortings = [workload.settling] * auto
        if has_moves or listed:  # splits, merges and shortlists need a later look
            early = [workload.settling] * (2 * workload.settling <= workload.warmup)
            self.sortings = [*early, workload.warmup]

    def readings(self, after: int) -> set[int]:
        """The iterations at which to `read`, for the first sorting after this one."""
        count = _READINGS if self._workload.n_rows < _LONG else _READINGS_IF_LONG
        for sorting in self.sortings:
            if sorting > after:
                return {sorting - at * sorting // (2 * count) for at in range(count)}
        return set()

    def read(self, state: State, work: Workspace, count: int) -> None:
        """Take one of `count` readings."""
        tiles, doubts, densities = self._workload.sweep.tiles, [], []
        labels = np.arange(self._workload.components, dtype=np.uint8)
        for at in range(0, len(tiles), _TILES_AT_ONCE):
            chunk = tiles[at : at + _TILES_AT_ONCE]
            p, density = evaluate(self._workload.mixture, state.parameters, chunk, work)
            doubts.append(_doubt(p))
            densities.append(density)
            if len(held := self._homes[at * LANES :][: p.shape[1]]):
                held[:] = np.einsum("k,ki->i", labels, p[:, : len(held)] > _AT_HOME)
            if len(lists := self.lists[at * LANES :][: p.shape[1]]):
                lists |= shortlists.likely_components(p)[: len(lists)]
        doubt, density = (np.concatenate(each)[: len(self.means)] for each in (doubts, densities))
        if not state.statistics[:, SIZE].all():
            # The rows that fit worst are the ones that now and then stray into a spare component.
            doubt += softmax(-density) * (1 if self._workload.mixture.n_latent else _STRAYS)
        self.means += doubt / count

    def take_order(self, state: State, final: bool) -> Order:
        """As of the last reading. The next ones start afresh."""
        mixture, means = self._workload.mixture, np.minimum(self.means, 1)
        self.means[:] = 0
        if not mixture.n_latent:
            least = mixture.imputed * np.float32(0.5**_LAST_TIER_WITH_LATENTS)
            return Order(
                np.zeros(len(means), np.uint8),
                homes=homes.choose_homes(self._homes, means, least),
                weights=state.statistics[:, SIZE] / len(means),
            )
        last = _LAST_TIER_WITH_LATENTS if _tiers_pay(self._workload) else 0
        tiers = np.minimum(systematic.choose_tiers(means, least_gain=0), last)
        if final and len(self.lists):
            return Order(tiers, shortlists.pooled(self.lists, tiers, self._workload.components))
        return Order(tiers)

    def end(self, lists: np.ndarray) -> None:
        """Only the shortlists that the scan keeps are left."""
        self.means, self.lists, self.sortings = self.means[:0], lists, []
