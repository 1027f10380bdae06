"""What `auto` learns of the rows while it warms up, from which it fixes its scan."""

import numpy as np
from scipy.special import softmax

from sampler._chain.membership import evaluate
from sampler._chain.scans import shortlists, systematic
from sampler._chain.workload import Workload
from sampler._model.state import SIZE, State, Workspace
from sampler._simd.lanes import LANES

_READINGS = 8  # over the second half of the time up to a sorting
_LONG, _READINGS_IF_LONG = 50_000, 2  # with so many rows, draws hardly differ
_TILES_AT_ONCE = 1024
# A settled row's sampled gaps and latent values still hold the parameters back.
_LAST_TIER_WITH_LATENTS = 2


class Doubts:
    """Each row's doubt and shortlist, and the iterations at which rows are sorted by them. Under
    another sampler all three are empty."""

    def __init__(self, workload: Workload, has_moves: bool) -> None:
        self._workload, auto = workload, workload.plan.sampler.method == "auto"
        listed = auto and shortlists.suit(workload.mixture, workload.components)
        self.means = np.zeros(workload.n_rows * auto, np.float32)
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
        for at in range(0, len(tiles), _TILES_AT_ONCE):
            chunk = tiles[at : at + _TILES_AT_ONCE]
            p, density = evaluate(self._workload.mixture, state.parameters, chunk, work)
            doubts.append(1 - np.einsum("ki,ki->i", p, p))
            densities.append(density)
            if len(lists := self.lists[at * LANES :][: p.shape[1]]):
                lists |= shortlists.likely_components(p)[: len(lists)]
        doubt, density = (np.concatenate(each)[: len(self.means)] for each in (doubts, densities))
        if not state.statistics[:, SIZE].all():
            # The rows that fit worst are the ones that now and then stray into a spare component.
            doubt += softmax(-density)
        self.means += doubt / count

    def take_tiers(self) -> np.ndarray:
        """Each row's tier. The next readings start afresh."""
        mixture = self._workload.mixture
        latent = mixture.imputed | (mixture.n_latent > 0)
        tiers = systematic.choose_tiers(self.means, thrifty=not latent.any())
        tiers[latent] = np.minimum(tiers[latent], _LAST_TIER_WITH_LATENTS)
        self.means[:] = 0
        return tiers

    def pooled_lists(self, tiers: np.ndarray) -> np.ndarray:
        components = self._workload.components
        return shortlists.pooled(self.lists, tiers, components) if len(self.lists) else self.lists

    def end(self, lists: np.ndarray) -> None:
        """Only the shortlists that the scan keeps are left."""
        self.means, self.lists, self.sortings = self.means[:0], lists, []
