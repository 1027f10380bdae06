"""Each row's probabilities of belonging to the components, given draws of the parameters."""

import numpy as np

from sampler._chain.gibbs import exponentiate, highest, score_tile
from sampler._cores import side_by_side
from sampler._model.mixture import publish
from sampler._model.state import Mixture, Parameters, Workspace, new_parameters, new_workspace
from sampler._simd.jit import kernel
from sampler._simd.lanes import LANES, aligned_zeros, load, put, store
from sampler.contract import Check, keep_going

_CELLS_PER_CALL = 2**28  # about a tenth of a second, so that a caller can be stopped
_LEAST_CALLS, _MOST_TILES = 4, 1024  # so that a call's sums stay in cache


@kernel
def _accumulate(
    mixture: Mixture,
    tiles: np.ndarray,
    draws: Parameters,
    groups: np.ndarray,
    sums: np.ndarray,
    densities: np.ndarray,
    work: Workspace,
) -> None:
    """Each of `draws` has a leading axis. Unless it is empty, `densities` (tiles, 2, 32) gets the
    last draw's peak score and mass."""
    scores = work.scores[: groups.shape[1]]
    for at in range(len(tiles)):
        for draw in range(len(draws.values)):
            values, single, across, lines = draws
            parameters = Parameters(values[draw], single[draw], across[draw], lines[draw])
            score_tile(mixture, parameters, tiles[at], scores, work.scratch)
            peak, mass = highest(scores), exponentiate(scores)
            if len(densities):
                put(densities, 2 * at, peak)
                put(densities, 2 * at + 1, mass)
            scale = 1.0 / mass
            for k in range(len(scores)):
                offset = (at * len(scores) + groups[draw, k]) * LANES
                store(sums, offset, load(sums, offset) + load(scores, k * LANES) * scale)


def mean_membership(
    mixture: Mixture,
    tiles: np.ndarray,
    values: np.ndarray,
    groups: np.ndarray,
    check: Check = keep_going,
) -> np.ndarray:
    """Average the rows' conditional probabilities over draws, pooling components into groups.

    values: (draws, K, P). groups: (draws, K), the group below K that each component adds to.
    Returns (n, K) float32.
    """
    n_draws, components, _ = values.shape
    publish(draws := new_parameters(mixture, n_draws, components), values)
    groups = np.array(groups, np.int64, order="C")
    means = np.empty((len(tiles), LANES, components), np.float32)
    step = max(1, min(_CELLS_PER_CALL // (values.size * LANES), -(-len(tiles) // _LEAST_CALLS)))
    step = min(step, _MOST_TILES)

    def add(at: int) -> None:
        check()
        part, work = tiles[at : at + step], new_workspace(mixture, components)
        sums = aligned_zeros((len(part), components, LANES), np.float32)
        _accumulate(mixture, part, draws, groups, sums, sums[:0], work)
        sums /= n_draws
        means[at : at + step] = sums.swapaxes(1, 2)

    side_by_side(add, range(0, len(tiles), step), values.size * len(tiles) * 2e-9)
    return means.reshape(-1, components)[: len(mixture.rows)]


def pooled(membership: np.ndarray, groups: np.ndarray, n_groups: int) -> np.ndarray:
    """(n, n_groups) probabilities, given that a row is in one of the `groups` (K,) below that.
    They take the memory of `membership` (n, K), of which a long table has no room for copies."""
    members = (groups[:, None] == np.arange(n_groups)).astype(np.float32)
    found = membership.ravel()[: len(membership) * n_groups].reshape(-1, n_groups)
    for at in range(0, len(found), _MOST_TILES * LANES):
        part = slice(at, at + _MOST_TILES * LANES)
        sums = membership[part] @ members
        np.divide(sums, np.einsum("ik->i", sums)[:, None], out=found[part])
    return found


def evaluate(
    mixture: Mixture, parameters: Parameters, tiles: np.ndarray, work: Workspace
) -> tuple[np.ndarray, np.ndarray]:
    """The tiles' rows' probabilities (K, lanes) and log densities (lanes,) under one draw."""
    size, draws = len(parameters.values), Parameters(*(each[None] for each in parameters))
    sums, parts = (np.zeros((len(tiles), each, LANES), np.float32) for each in (size, 2))
    _accumulate(mixture, tiles, draws, np.arange(size)[None], sums, parts, work)
    return sums.transpose(1, 0, 2).reshape(size, -1), (parts[:, 0] + np.log(parts[:, 1])).ravel()
