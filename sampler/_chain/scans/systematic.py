"""The systematic scan (SSG), and `auto`'s frozen scan for rows with latent values, in tiers."""

from typing import NamedTuple

import numpy as np

from sampler._chain.gibbs import fill_tiles, update_allocations
from sampler._model.state import Mixture, State, Workspace
from sampler._simd.jit import routine
from sampler._simd.lanes import LANES, aligned_zeros, padded

_LAST_TIER = 6
_OVERHEAD_ROWS = 1000  # an iteration's parameter draw and records cost about as much as these
_WORTHWHILE_GAIN = 1.3
# What a chain copies into tiles of its own, each time that it resumes: the greater of the two.
_MOST_TIERED_CELLS, _MOST_TIERED_SHARE = 2**22, 0.15


class Sweep(NamedTuple):
    """The rows of tier t are stored together, and take turns in 2^t slices."""

    order: np.ndarray  # (n,) int32
    tiles: np.ndarray  # (n / 32, F, 32) float32: the rows in that order; with tiers, the first ones
    bounds: np.ndarray  # (tiers + 1,) where each tier starts in that order

    def tiers(self) -> np.ndarray:
        tiers = np.empty(len(self.order), np.uint8)
        tiers[self.order] = np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))
        return tiers

    def updated_share(self) -> float:
        """The share of the rows that an iteration updates."""
        sizes = np.diff(self.bounds)
        return float(sizes @ 0.5 ** np.arange(len(sizes)) / len(self.order))


def new_sweep(rows: np.ndarray, tiers: np.ndarray | None = None, *keys: np.ndarray) -> Sweep:
    """A scan of `rows` (n, F). With no tiers it is a whole sweep, in the rows' own order. Rows with
    a key are sorted by it within their tier, and get no tiles."""
    order, sizes, tiled = np.arange(len(rows), dtype=np.int32), [len(rows)], len(rows)
    if tiers is not None:
        ranked = np.lexsort((*keys, tiers)) if keys else np.argsort(tiers, kind="stable")
        order, sizes = ranked.astype(np.int32), [*np.bincount(tiers)]
        most = max(_MOST_TIERED_CELLS // rows.shape[1], int(_MOST_TIERED_SHARE * tiled))
        tiled = 0 if keys else min(tiled, most)
    tiles = aligned_zeros((padded(tiled) // LANES, rows.shape[1], LANES), np.float32)
    fill_tiles(rows, order, tiles)
    return Sweep(order, tiles, np.cumsum([0, *sizes], dtype=np.int64))


def choose_tiers(doubt: np.ndarray, least_gain: float = _WORTHWHILE_GAIN) -> np.ndarray:
    """Each row's tier, from its mean 1 - sum(p^2). All are 0 unless tiers gain that much.

    A row's share v of a quantity's variance decorrelates only when the row is visited. Visiting it
    once in R iterations therefore adds about v (R - 1) to the autocorrelation time. That time,
    multiplied by an iteration's cost, is least with R proportional to 1 / sqrt(v). For weights and
    means a row's variance goes with its doubt p, and for the log-likelihood with p log(p)^2.
    """
    bins = (-2 * np.log2(np.clip(doubt, 1e-9, 1))).astype(np.intp)
    counts = np.bincount(bins)
    typical = 2 ** (-(np.arange(len(counts)) + 0.5) / 2)
    variances = np.array([typical, typical * np.log(typical / 2) ** 2])
    shares = variances / (variances @ counts + 1)[:, None]  # the parameters vary too
    constants = np.geomspace(0.01, 100, 40)[:, None] / len(doubt)
    options = np.clip(np.log2(constants / shares.max(axis=0)) / 2, 0, _LAST_TIER).round()
    cost = _OVERHEAD_ROWS + 0.5**options @ counts
    time = 1 + ((2**options - 1) @ (shares * counts).T).max(axis=1)
    if (cost * time).min() * least_gain > _OVERHEAD_ROWS + len(doubt):
        return np.zeros(len(doubt), np.uint8)
    return options[(cost * time).argmin()].astype(np.uint8)[bins]


@routine
def step(mixture: Mixture, state: State, sweep: Sweep, iteration: int, work: Workspace) -> None:
    for tier in range(len(sweep.bounds) - 1):
        first, turn = sweep.bounds[tier], iteration % (1 << tier)
        size = sweep.bounds[tier + 1] - first
        start, stop = first + (size * turn >> tier), first + (size * (turn + 1) >> tier)
        if start < stop:
            update_allocations(mixture, state, sweep.order, sweep.tiles, start, stop, work)
