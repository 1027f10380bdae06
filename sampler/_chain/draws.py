"""A chain's draws: made segment by segment, and read back as a whole."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sampler._chain import loop
from sampler._chain.chain import Chain
from sampler._chain.formats import FORMAT_VERSION, as_stored, check_version, stored_parameters
from sampler._chain.workload import Workload
from sampler._cores import side_by_side
from sampler.contract import Arrays, Check

_STEP_SECONDS = 0.05
_CELLS_IN_FIRST_STEP = 2_000_000
_SNAPSHOT_FIELDS = [name for name in loop.Trace._fields if name.startswith("snapshot_")]


class Totals(NamedTuple):
    """A chain's running totals."""

    warmup_seconds: float
    sampling_seconds: float
    splits: float
    merges: float
    updated_share: float
    iterations_at_bound: float


class Draws(NamedTuple):
    """All chains' draws. Each array of `trace` but the iterations starts with an axis of chains."""

    trace: loop.Trace  # with no `snapshot_values`
    parameters: Arrays  # the snapshots', by name, chain after chain
    totals: list[Totals]
    n_warmup: int  # kept iterations


def advance(
    workload: Workload, chain: int, state: Arrays | None, until: int, pause: Callable[[int], bool]
) -> tuple[Arrays, Arrays]:
    """Run a chain on from `state`, or from its seed, and return its new state and new draws.

    It stops at iteration `until`, or earlier once `pause(iteration)` is true. The clock decides
    only how often that is asked, which has no effect on any draw.
    """
    started = time.perf_counter()
    running, traces = Chain(workload, chain, state), []
    stride = max(1, _CELLS_IN_FIRST_STEP // (workload.n_rows * workload.mixture.n_parameters))
    length = workload.plan.first_target
    while running.iteration < until:
        before, step_started = running.iteration, time.perf_counter()
        traces.append(running.step(min(before + stride, until), length))
        now = time.perf_counter()
        running.seconds[int(before >= workload.warmup)] += now - started
        pace = (running.iteration - before) / max(now - step_started, 1e-6)
        stride = max(1, int(pace * _STEP_SECONDS))
        if running.iteration < until and pause(running.iteration):
            break
        started = time.perf_counter()
    traces = traces or [loop.new_trace(workload.mixture, workload.components)]
    scan = running.scan
    totals = Totals(
        running.seconds[0],
        running.seconds[1],
        scan.moves.accepted[0],
        scan.moves.accepted[1],
        running.updated_share(),
        scan.adaptation.progress["iterations_at_bound"][0],
    )
    draws = {
        name: np.concatenate([getattr(trace, name) for trace in traces])
        for name in loop.Trace._fields
    }
    scalars = draws["scalars"]
    scalars[:, :2] += workload.likelihood_offset
    # The same partition must give the same log posterior, whatever rounding the statistics have
    # gathered, or chains that never move would seem to disagree.
    scalars[:, 1] = scalars[:, 1].round(2 if workload.n_rows > 10_000 else 4)
    # Few rows ever move, so this leaves mostly zeros, which are quick to compress and take no room.
    draws["snapshot_reference"] = running.state.allocations[: workload.n_rows].copy()
    draws["snapshot_allocations"] ^= draws["snapshot_reference"]
    parameters = workload.arrangement.named(draws.pop("snapshot_values"))
    return running.save(), {
        **draws,
        **as_stored(parameters, "snapshot_"),
        "totals": np.array(totals),
        "version": np.array(FORMAT_VERSION),
    }


def collect(
    workload: Workload, chains: Sequence[Iterable[Arrays]], iteration: int, check: Check
) -> Draws:
    """Join each chain's segments up to `iteration`, with the snapshots that this length uses."""
    kept = np.arange(workload.thin, iteration + 1, workload.thin)
    snapshots = kept[workload.is_snapshot(kept, iteration)]
    template = loop.new_trace(workload.mixture, workload.components, kept, snapshots)
    joined = {
        name: array
        if name.endswith("iteration")
        else np.empty((len(chains), *array.shape), array.dtype)
        for name, array in template._asdict().items()
        if name != "snapshot_values"
    }

    def join(chain: int) -> tuple[Totals, list[Arrays]]:
        seen, parameters = {"iteration": 0, "snapshot_iteration": 0}, []
        for segment in chains[chain]:
            check()
            check_version(segment["version"])
            for key, start in seen.items():
                wanted = np.flatnonzero(np.isin(segment[key], joined[key]))
                place = slice(start, start + len(wanted))
                if not np.array_equal(segment[key][wanted], joined[key][place]):
                    raise ValueError(f"The draws of chain {chain + 1} have a gap or an overlap.")
                for name in joined.keys() - seen.keys():
                    if (name in _SNAPSHOT_FIELDS) == (key in _SNAPSHOT_FIELDS):
                        segment[name].take(wanted, 0, joined[name][chain, place], "clip")
                seen[key] = place.stop
            joined["snapshot_allocations"][chain, place] ^= segment.get("snapshot_reference", 0)
            named = stored_parameters(workload.arrangement, segment, "snapshot_")
            parameters.append({name: array[wanted] for name, array in named.items()})
        if any(count != len(joined[key]) for key, count in seen.items()):
            raise ValueError(f"The draws of chain {chain + 1} end before iteration {iteration}.")
        return Totals(*segment["totals"].tolist()), parameters

    size = sum(array.nbytes for array in joined.values())
    totals, by_chain = zip(*side_by_side(join, range(len(chains)), size * 2e-10), strict=True)
    parameters = [each for segments in by_chain for each in segments]
    return Draws(
        loop.Trace(**joined, snapshot_values=np.zeros(0)),
        {name: np.concatenate([each[name] for each in parameters]) for name in parameters[0]},
        list(totals),
        workload.warmup // workload.thin,
    )
