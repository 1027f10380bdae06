"""The loop over iterations, for all four samplers."""

import math
from typing import NamedTuple

import numpy as np

from sampler._chain.gibbs import draw_parameters, log_joint, rebuild_statistics
from sampler._chain.scans import dig, homes, shortlists, split_merge, systematic, uniform
from sampler._chain.scans.selection import Selection, new_selection
from sampler._model import families
from sampler._model.state import LOG_WEIGHT, SIZE, Mixture, State, Workspace
from sampler._simd.jit import kernel, routine
from sampler.contract import DigSpec

SYSTEMATIC, HOMING, SHORTLISTED, UNIFORM, DISCOMFORT = range(5)
SCALARS = ("cll", "log_posterior", "n_occupied", "lambda")
_SWEEPS_PER_REBUILD = 2000


class Scan(NamedTuple):
    """A sampler. It holds every method's parts, some of them empty, so that one loop serves all."""

    kind: int
    sweep: systematic.Sweep
    home_weights: np.ndarray  # (K,) when the homes were made
    visits: np.ndarray  # int32: room for `homes`
    lists: shortlists.Shortlists
    selection: Selection
    settings: dig.Tuning
    adaptation: dig.Adaptation
    moves: split_merge.Moves
    move_interval: int  # iterations between split-merge proposals; 0 for none
    rebuild_interval: int  # iterations between rebuilds of the statistics, against drift
    slide_interval: int  # iterations between moves of parameters with their latent values


def plain_scan(mixture: Mixture, sweep: systematic.Sweep) -> Scan:
    """A systematic scan with no moves, from which the other samplers are made."""
    return Scan(
        SYSTEMATIC,
        sweep,
        np.zeros(0),
        np.zeros(homes.BATCH, np.int32),
        shortlists.new_shortlists(mixture, 0, sweep),
        new_selection(0, 0),
        dig.new_settings(DigSpec()),
        dig.new_adaptation(0, DigSpec()),
        split_merge.new_moves(mixture, 0, 0),
        0,
        _SWEEPS_PER_REBUILD,
        1,
    )


class Trace(NamedTuple):
    """Room for T kept iterations, M of which are snapshots of the whole state."""

    iteration: np.ndarray  # (T,) which iterations to keep, ascending
    scalars: np.ndarray  # (T, len(SCALARS))
    weights: np.ndarray  # (T, K) float32
    occupancy: np.ndarray  # (T, K) int32
    parameters: np.ndarray  # (T, K, traced) float32
    snapshot_iteration: np.ndarray  # (M,)
    snapshot_allocations: np.ndarray  # (M, n) uint8
    snapshot_values: np.ndarray  # (M, K, P)


_NONE = np.zeros(0, np.int64)


def new_trace(
    mixture: Mixture, components: int, kept: np.ndarray = _NONE, snapshots: np.ndarray = _NONE
) -> Trace:
    return Trace(
        kept,
        np.empty((len(kept), len(SCALARS))),
        np.empty((len(kept), components), np.float32),
        np.empty((len(kept), components), np.int32),
        np.empty((len(kept), components, mixture.blocks["traced"].sum()), np.float32),
        snapshots,
        np.empty((len(snapshots), len(mixture.rows)), np.uint8),
        np.empty((len(snapshots), components, mixture.n_parameters)),
    )


@routine
def _record(mixture: Mixture, state: State, trace: Trace, at: int, work: Workspace) -> None:
    values, occupied = state.parameters.values, 0
    for k in range(len(values)):
        trace.weights[at, k] = math.exp(values[k, LOG_WEIGHT])
        trace.occupancy[at, k] = state.statistics[k, SIZE]
        occupied += state.statistics[k, SIZE] > 0
        traced = trace.parameters[at, k]
        for block in mixture.blocks:
            for offset in range(block.traced):  # an empty component's can overflow float32
                traced[offset] = min(max(values[k, block.parameter + offset], -1e30), 1e30)
            traced = traced[block.traced :]
    trace.scalars[at, 1] = log_joint(mixture, state.statistics, work.scratch)
    trace.scalars[at, 2] = occupied


@routine
def _snapshot(state: State, trace: Trace, at: int) -> None:
    for row in range(trace.snapshot_allocations.shape[1]):
        trace.snapshot_allocations[at, row] = state.allocations[row]
    for k in range(len(state.statistics)):
        for position in range(trace.snapshot_values.shape[2]):
            trace.snapshot_values[at, k, position] = state.parameters.values[k, position]


@kernel
def iterate(
    mixture: Mixture, state: State, scan: Scan, first: int, last: int, trace: Trace, work: Workspace
) -> float:
    """Run iterations `first` to `last`, and return the last one's complete log-likelihood.

    Iteration 0 updates no allocation: it draws parameters to suit the starting ones.
    """
    kept, snapshots, likelihood = 0, 0, 0.0
    for iteration in range(first, last + 1):
        if iteration == 0:
            pass
        elif scan.kind == SYSTEMATIC:
            systematic.step(mixture, state, scan.sweep, iteration, work)
        elif scan.kind == HOMING:
            homes.step(mixture, state, scan.sweep, scan.home_weights, scan.visits, work)
        elif scan.kind == SHORTLISTED:
            shortlists.step(mixture, state, scan.sweep, scan.lists, iteration, work)
        elif scan.kind == UNIFORM:
            uniform.step(mixture, state, scan.sweep, scan.selection, work)
        else:
            dig.step(
                mixture,
                state,
                scan.sweep,
                scan.settings,
                scan.adaptation,
                scan.selection,
                iteration,
                work,
            )
        if iteration % scan.rebuild_interval == 0:
            rebuild_statistics(mixture, state)
        if scan.move_interval and iteration > 0 and iteration % scan.move_interval == 0:
            split_merge.step(mixture, state, scan.moves, work)
        if iteration > 0 and iteration % scan.slide_interval == 0:
            for block in mixture.blocks:
                families.slide(
                    block.family, block, mixture.prior[block.prior :], state, work.scratch
                )
        likelihood = draw_parameters(
            mixture, state.statistics, state.parameters, state.rng, work.scratch
        )
        if kept < len(trace.iteration) and trace.iteration[kept] == iteration:
            _record(mixture, state, trace, kept, work)
            trace.scalars[kept, 0] = likelihood
            trace.scalars[kept, 3] = scan.adaptation.progress[0].decay
            kept += 1
        if snapshots < len(trace.snapshot_iteration) and (
            trace.snapshot_iteration[snapshots] == iteration
        ):
            _snapshot(state, trace, snapshots)
            snapshots += 1
    return likelihood
