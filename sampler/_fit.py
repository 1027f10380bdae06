"""The sampler as a library: one call, with no service."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from sampler.contract import (
    Column,
    Diagnostics,
    ModelSpec,
    Notice,
    Result,
    SamplerSpec,
    SpecError,
    Summary,
    as_columns,
    frame_names,
)

if TYPE_CHECKING:
    from sampler._chain.plan import Plan

_Estimate = Literal["map", "vi", "binder"]


class Fit:
    """A finished run, as `fit` returns it."""

    def __init__(self, _plan: "Plan", _summary: Summary) -> None:
        self._plan, self._summary = _plan.extended(_summary.diagnostics.iterations), _summary

    @property
    def result(self) -> Result:
        return self._summary.result

    @property
    def diagnostics(self) -> Diagnostics:
        return self._summary.diagnostics

    @property
    def warnings(self) -> list[Notice]:
        return [*self._plan.warnings, *self._summary.warnings]

    @property
    def model(self) -> ModelSpec:
        """With every default resolved. Passed to `fit` with `sampler`, it repeats the run."""
        return self._plan.model

    @property
    def sampler(self) -> SamplerSpec:
        return self._plan.sampler

    @property
    def traces(self) -> dict[str, np.ndarray]:
        """`iteration` and `warmup` by kept iteration; `cll`, `log_posterior`, `n_occupied` and
        DIG's `lambda` by chain and iteration; `weights` and `occupancy` also by component; and
        `parameters` also by `parameter_names`."""
        arrays = self._summary.arrays.items()
        return {name[len("trace/") :]: array for name, array in arrays if name.startswith("trace/")}

    @property
    def parameter_names(self) -> list[str]:
        return self._summary.parameter_names

    def allocations(self, estimate: _Estimate = "map") -> np.ndarray:
        """Each row's cluster, counted from 1, largest first."""
        return self._summary.arrays[f"{estimate}/cluster"]

    def membership(self, estimate: _Estimate = "map") -> np.ndarray:
        """The (rows, clusters) membership probabilities."""
        return self._summary.arrays[f"{estimate}/membership"].copy()  # estimates may share it

    def psm(self, rows: ArrayLike | None = None, columns: ArrayLike | None = None) -> np.ndarray:
        """The posterior similarity matrix, or the block at these row positions.

        `columns` defaults to `rows`.
        """
        from sampler.engine import similarity

        draws = self._summary.arrays["allocation_draws"]
        down = draws if rows is None else draws[np.ravel(rows)]
        return similarity(down, down if columns is None else draws[np.ravel(columns)])

    def predict(self, data: ArrayLike | Sequence[Column]) -> tuple[np.ndarray, list[Notice]]:
        """New rows' (rows, clusters) probabilities for the `map` clusters, and any warnings.

        Columns are matched by name; those of an array are the fitted ones, in order.
        """
        from sampler.engine import predict

        return predict(self._plan, self._summary.arrays, self._new_columns(data))

    def log_density(self, data: ArrayLike | Sequence[Column]) -> np.ndarray:
        """Each row's log density under the fitted mixture. It takes what `predict` takes."""
        from sampler.engine import log_density

        return log_density(self._plan, self._summary.arrays, self._new_columns(data))

    def _new_columns(self, data: ArrayLike | Sequence[Column]) -> list[Column]:
        """A frame is read by position only if the fit was of an array, and so had no names."""
        fitted, given = [encoding.name for encoding in self._plan.encodings], frame_names(data)
        unnamed = fitted == [f"x{j + 1}" for j in range(len(fitted))]
        by_name = given and not (unnamed and set(given).isdisjoint(fitted))
        return as_columns(data, given if by_name else fitted)


def fit(
    data: ArrayLike | Sequence[Column],
    model: ModelSpec | None = None,
    sampler: SamplerSpec | None = None,
    *,
    describe: Sequence[Column] = (),
) -> Fit:
    """Cluster the rows of an array, with NaN for a gap, or of a list of columns.

    The `describe` columns take no part in the fit, and are summarised by cluster.
    """
    from threadpoolctl import threadpool_limits

    from sampler import engine  # Numba takes a second to import, and a spec does not need it

    columns = as_columns(data, frame_names(data))
    described = as_columns(list(describe)) if describe else []
    if described and len(described[0].values) != len(columns[0].values):
        raise SpecError("describe", "The described columns must have as many rows as the data.")
    if not engine.is_compiled():
        engine.compile_kernels()
    with threadpool_limits(1, "blas"):  # as in a worker: its rounding depends on its threads
        plan = engine.make_plan(columns, model or ModelSpec(), sampler or SamplerSpec())
        return Fit(plan, engine.run(columns, described, plan))
