"""One Markov chain: its start, its steps, and its state as plain arrays."""

import math

import numpy as np

from sampler._chain import loop
from sampler._chain.doubts import Doubts, Order
from sampler._chain.formats import FORMAT_VERSION, check_version, upgraded_state
from sampler._chain.scans import dig, homes, shortlists, split_merge, systematic
from sampler._chain.scans.selection import new_selection
from sampler._chain.workload import Workload
from sampler._model.mixture import filled_rows, publish, sampled_cells
from sampler._model.state import new_state, new_workspace
from sampler._simd.lanes import aligned_zeros
from sampler.contract import Arrays

_WARMUP_MOVE_INTERVAL = 5
_PILOT_SWEEPS = 5
_COST_OF_HOMING = 0.25  # of an iteration, as a rough share of a sweep


class Chain:
    """Starts from the seed, or from the `save()` of the same chain."""

    def __init__(self, workload: Workload, number: int, saved: Arrays | None = None) -> None:
        self.workload, self.iteration = workload, 0
        mixture, components = workload.mixture, workload.components
        self._auto = workload.plan.sampler.method == "auto"
        seeds = np.random.SeedSequence(workload.seed, spawn_key=(number,))
        filled = filled_rows(mixture, 0.0 if saved is None else saved["sampled_cells"])
        self.state = new_state(
            mixture, components, np.random.Generator(np.random.SFC64(seeds)), filled
        )
        self.seconds = np.zeros(2)  # in warm-up, in sampling
        self._work = new_workspace(mixture, components)
        self.scan = self._new_scan()
        self._doubts = Doubts(workload, self.scan.move_interval > 0)
        if saved is None:
            self._start(number)
        else:
            self._restore(saved)

    def _new_scan(self) -> loop.Scan:
        workload, spec = self.workload, self.workload.plan.sampler
        scan = loop.plain_scan(workload.mixture, workload.sweep)
        if self._auto and not workload.plan.joins and workload.arrangement.conjugate:
            moves = split_merge.new_moves(workload.mixture, workload.components, workload.n_rows)
            return scan._replace(moves=moves, move_interval=_WARMUP_MOVE_INTERVAL)
        if spec.method in ("auto", "ssg"):
            return scan
        assert spec.subset_size is not None
        per_sweep = workload.n_rows // spec.subset_size
        scan = scan._replace(
            kind=loop.UNIFORM,
            selection=new_selection(workload.n_rows, spec.subset_size),
            rebuild_interval=scan.rebuild_interval * per_sweep,
            slide_interval=per_sweep,
        )
        if spec.dig is None:
            return scan
        return scan._replace(
            kind=loop.DISCOMFORT,
            settings=dig.new_settings(spec.dig),
            adaptation=dig.new_adaptation(workload.n_rows, spec.dig),
        )

    def _start(self, number: int) -> None:
        workload, state, init = self.workload, self.state, self.workload.plan.sampler.init
        mixture, n_rows = workload.mixture, workload.n_rows
        trace, scan = loop.new_trace(mixture, 0), loop.plain_scan(mixture, workload.sweep)
        placing = scan._replace(rebuild_interval=1)
        if workload.plan.start:
            publish(state.parameters, workload.start_values())
            loop.iterate(mixture, state, placing, 1, 1, trace, self._work)
            if init == "auto":
                return
        if isinstance(init, list):
            state.allocations[:n_rows] = np.unique(init, return_inverse=True)[1]
        elif init == "random":
            state.allocations[:n_rows] = state.rng.integers(workload.components, size=n_rows)
        loop.iterate(mixture, state, scan, 0, 0, trace, self._work)
        if init != "auto" or not workload.plan.starts:
            return
        # The pilot rows' labels give parameters, under which one sweep places all the rows.
        chosen, starts = workload.plan.pilot_rows, workload.plan.starts
        rows = aligned_zeros((len(chosen), mixture.rows.shape[1]), np.float32)
        rows[:] = mixture.rows[chosen]
        pilot = mixture._replace(rows=rows, imputed=mixture.imputed[chosen])
        small = new_state(pilot, workload.components, state.rng, filled_rows(pilot))
        small = small._replace(parameters=state.parameters)
        small.allocations[: len(chosen)] = starts[number % len(starts)]
        pilot_scan = loop.plain_scan(pilot, systematic.new_sweep(rows))
        loop.iterate(pilot, small, pilot_scan, 0, _PILOT_SWEEPS, trace, self._work)
        loop.iterate(mixture, state, placing, 1, 1, trace, self._work)

    def _sort(self, order: Order) -> None:
        """Give `auto` the scan that visits the rows so."""
        mixture, kind, sweep = self.workload.mixture, loop.SYSTEMATIC, self.workload.sweep
        if order.homes.size:
            kind = loop.HOMING
        elif len(order.lists):
            kind, sweep = (
                loop.SHORTLISTED,
                systematic.new_sweep(mixture.rows, order.tiers, order.lists),
            )
            listed = shortlists.new_shortlists(
                mixture, self.workload.components, sweep, order.lists
            )
            self.scan = self.scan._replace(lists=listed)
        elif order.tiers.any():
            sweep = systematic.new_sweep(mixture.rows, order.tiers)
        self.state = self.state._replace(homes=order.homes)
        self.scan = self.scan._replace(kind=kind, sweep=sweep, home_weights=order.weights)

    def freeze(self, order: Order) -> None:
        """Fix `auto`'s scan for the rest of the run, with moves that take a small share of it."""
        self._sort(order)
        sweeps_between_moves = min(max(self.workload.n_rows / 50, 1), 100)
        share = _COST_OF_HOMING if order.homes.size else self.scan.sweep.updated_share()
        interval = math.ceil(sweeps_between_moves / share)
        self.scan = self.scan._replace(move_interval=self.scan.move_interval and interval)
        self._doubts.end(order.lists)

    def updated_share(self) -> float:
        """The share of the rows that an iteration updates."""
        if self.scan.kind == loop.HOMING:
            return homes.visited_share(self.state, self.scan.home_weights, self.workload.n_rows)
        chosen = len(self.scan.selection.chosen)
        return chosen / self.workload.n_rows or self.scan.sweep.updated_share()

    def step(self, until: int, length: int) -> loop.Trace:
        """Run on to `until`, or to an earlier iteration at which the scan adapts or warm-up ends.

        `length` is a length that the run is sure to reach.
        """
        workload, thin, doubts = self.workload, self.workload.thin, self._doubts
        readings = doubts.readings(self.iteration)
        stops = {workload.warmup, *readings}
        last = min([until, *(stop for stop in stops if stop > self.iteration)])
        kept = np.arange((self.iteration // thin + 1) * thin, last + 1, thin)
        snapshots = kept[workload.is_snapshot(kept, np.maximum(kept, length))]
        trace = loop.new_trace(workload.mixture, workload.components, kept, snapshots)
        loop.iterate(
            workload.mixture, self.state, self.scan, self.iteration + 1, last, trace, self._work
        )
        self.iteration = last
        if last in readings:
            doubts.read(self.state, self._work, len(readings))
            if last == doubts.sortings[-1]:
                self.freeze(doubts.take_order(self.state, final=True))
            elif last in doubts.sortings:
                self._sort(doubts.take_order(self.state, final=False))
        return trace

    def _live_arrays(self) -> Arrays:
        state, adaptation, mixture = self.state, self.scan.adaptation, self.workload.mixture
        return {
            **({"latents": state.filled[:, -mixture.n_latent :]} if mixture.n_latent else {}),
            "allocations": state.allocations,
            "statistics": state.statistics,
            "parameters": state.parameters.values,
            "lane_rng": state.lane_rng,
            "seconds": self.seconds,
            "doubt": self._doubts.means,
            "moves_accepted": self.scan.moves.accepted,
            **{f"dig_{name}": array for name, array in adaptation.stored().items()},
        }

    def save(self) -> Arrays:
        generator = self.state.rng.bit_generator.state
        spare = np.array([generator["has_uint32"], generator["uinteger"]], np.uint64)
        return {
            **{name: array.copy() for name, array in self._live_arrays().items()},
            "version": np.array(FORMAT_VERSION),
            "iteration": np.array(self.iteration),
            "rng": np.concatenate([generator["state"]["state"], spare]),
            "sampled_cells": self.state.filled.take(sampled_cells(self.workload.mixture)),
            "tiers": self.scan.sweep.tiers(),
            "homes": self.state.homes.copy(),
            "home_weights": self.scan.home_weights.copy(),
            "shortlists": self._doubts.lists.copy(),
        }

    def _restore(self, saved: Arrays) -> None:
        check_version(saved["version"])
        saved = upgraded_state(self.workload.arrangement, saved)
        self.iteration = int(saved["iteration"])
        self._doubts.lists = np.array(saved.get("shortlists", self._doubts.lists[:0]))
        order = Order(saved["tiers"], self._doubts.lists)
        if "homes" in saved:
            order = order._replace(
                homes=np.array(saved["homes"]), weights=np.array(saved["home_weights"])
            )
        if self._auto and len(saved["doubt"]) == 0:
            self.freeze(order)
        elif self._auto:
            self._sort(order._replace(lists=order.lists[:0]))
        for name, array in self._live_arrays().items():
            array[...] = saved[name]
        publish(self.state.parameters, saved["parameters"])
        *words, has_uint32, uinteger = saved["rng"].tolist()
        self.state.rng.bit_generator.state = {
            "bit_generator": "SFC64",
            "state": {"state": np.array(words, np.uint64)},
            "has_uint32": has_uint32,
            "uinteger": uinteger,
        }
