"""The plan of a run: all that the chains need besides the data."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, model_validator

from sampler._chain.formats import FORMAT_VERSION, check_version
from sampler._model.encoding import BlockPrior, Encoding
from sampler._model.mixture import Arrangement
from sampler._model.priors import resolve_priors
from sampler.contract import (
    Choice,
    ColumnShape,
    ModelSpec,
    Notice,
    SamplerSpec,
    Transform,
    first_target,
)


class Handover(NamedTuple):
    """A model as the search hands it over."""

    encodings: list[Encoding]
    priors: dict[str, BlockPrior]
    start: dict[str, list]  # named parameters, each by component; empty to start from labels


class Plan(BaseModel):
    model_config = ConfigDict(frozen=True)

    version: int = FORMAT_VERSION
    model: ModelSpec
    sampler: SamplerSpec
    encodings: list[Encoding]
    priors: dict[str, BlockPrior]  # by the kind of block
    transforms: list[Transform] = []
    choice: Choice | None = None
    warnings: list[Notice] = []
    pilot_rows: list[int] = []
    starts: list[list[int]] = []  # labels of the pilot rows; chain c takes number c, cyclically
    holds_groups: bool | None = None  # None where the plan did not need to find out
    settling: int | None = None  # when `auto` first sorts its rows, if before the warm-up ends
    # Of the factor model:
    factors: int | None = None
    joins: list[int] = []  # the cluster of each component in `starts`
    start: dict[str, list] = {}  # named parameters; with none, chains start from `starts`
    # The search's estimate for all columns, not only those that move rows. It is not stored.
    whole: Callable[[], Handover] | None = Field(None, exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _upgrade(cls, stored: Any) -> Any:
        """Version 1 held no prior. A test on a stored plan pins the one that it implied."""
        check_version(version := stored.get("version", FORMAT_VERSION))
        if version > 1:
            return stored
        model = ModelSpec.model_validate(stored["model"])
        priors = resolve_priors(model, [Encoding(**each) for each in stored["encodings"]])
        return stored | {"version": FORMAT_VERSION, "priors": priors}

    def replace(self, **fields: Any) -> "Plan":
        return self.model_copy(update=fields)

    def arrangement(self) -> Arrangement:
        return Arrangement(self.encodings, self.model, self.priors)

    @property
    def shapes(self) -> list[ColumnShape]:
        return [encoding.shape for encoding in self.encodings]

    @property
    def sampled_shapes(self) -> list[ColumnShape]:
        """Those of the columns that the chains read."""
        gates = {skip.column for each in self.encodings for skip in each.skips}
        return [each.shape for each in self.encodings if each.modelled or each.name in gates]

    @property
    def first_target(self) -> int:
        return first_target(self.sampler)

    @property
    def last_target(self) -> int:
        return self.sampler.iterations or self.sampler.max_iterations or 0

    def extended(self, iterations: int) -> "Plan":
        """The same run, carried on to `iterations` in all."""
        return self.replace(sampler=self.sampler.model_copy(update={"iterations": iterations}))
