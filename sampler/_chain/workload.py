"""A plan joined with its data."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sampler._chain.plan import Plan
from sampler._chain.scans.systematic import Sweep, new_sweep
from sampler._model.features import encode, likelihood_offset
from sampler.contract import Column, snapshot_budget


class Workload:
    """The encoded data and the resolved settings. Chains share it and never change it."""

    def __init__(self, columns: Sequence[Column], plan: Plan) -> None:
        spec = plan.sampler
        assert plan.model.components and spec.warmup is not None and spec.thin
        assert spec.seed is not None
        self.plan, self.components = plan, plan.model.components
        self.warmup, self.thin, self.seed = spec.warmup, spec.thin, spec.seed
        self.settling = min(plan.settling or self.warmup, self.warmup)
        rows = encode(plan.encodings, columns)
        self.n_rows = len(rows)
        self.arrangement = plan.arrangement()
        self.mixture, self.traced = self.arrangement.mixture(rows), self.arrangement.traced
        self.levels = {encoding.name: encoding.levels for encoding in plan.encodings}
        self.likelihood_offset = likelihood_offset(plan.encodings, columns)

    @cached_property
    def sweep(self) -> Sweep:
        """The rows in the table's order."""
        return new_sweep(self.mixture.rows)

    def start_values(self) -> np.ndarray:
        """The (K, P) parameters of a plan that has a `start`."""
        named = {name: np.array([values], np.float64) for name, values in self.plan.start.items()}
        return self.arrangement.values(named)[0]

    def draws_by(self, iteration: np.ndarray | int) -> np.ndarray:
        """How many draws a chain has kept after its warm-up, up to and with `iteration`."""
        return np.asarray(iteration) // self.thin - self.warmup // self.thin

    def is_snapshot(self, kept: np.ndarray, length: np.ndarray | int) -> np.ndarray:
        """Whether a run of `length` iterations uses the whole state at these kept iterations.

        The spacing doubles as the run grows. So a longer run uses a subset of a shorter one's
        snapshots, and what is stored need not depend on where the run will end.
        """
        budget = snapshot_budget(self.n_rows, self.components * self.mixture.n_parameters)
        excess = np.maximum(self.draws_by(length) / (2 * budget), 1)
        spacing = 2 ** np.ceil(np.log2(excess)).astype(np.int64)
        return (kept > self.warmup) & (self.draws_by(kept) % spacing == 0)
