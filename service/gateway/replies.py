"""The documents that the routes return. Those of a result's own are in `sampler`."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from sampler.contract import ColumnType, Notice
from service.operations.admission import Admitted
from store import datasets, jobs
from store.spec import JobSpec
from store.table import Source
from store.table.info import SetAside


class _Reply(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(round(seconds, 3), UTC)


class DatasetColumn(_Reply):
    name: str
    type: ColumnType | SetAside
    """Columns of type `id`, `date`, `text`, `constant` and `empty` are not clustered on."""
    missing: int
    """The number of rows with no value."""
    distinct: int
    allowed_types: list[ColumnType]
    """What a spec's `column_types` may make of it."""


class Dataset(_Reply):
    id: str
    name: str | None
    """The uploaded file's name."""
    n_rows: int
    columns: list[DatasetColumn]
    warnings: list[Notice]
    id_column: str | None
    """The column that names the rows, unless a spec says otherwise."""
    source: Source
    sha256: str
    """Of the uploaded bytes."""
    created_at: datetime

    @classmethod
    def of(cls, stored: datasets.StoredDataset) -> Self:
        info = stored.info
        return cls(
            id=stored.id,
            name=stored.name,
            n_rows=info.n_rows,
            columns=[DatasetColumn.model_validate(c, from_attributes=True) for c in info.columns],
            warnings=info.warnings,
            id_column=info.id_column,
            source=info.source,
            sha256=stored.sha256,
            created_at=_time(stored.created_at),
        )


class TimeLeft(_Reply):
    """The sampling that remains, at the pace of the last few segments."""

    seconds: float
    """Until what `until` names."""
    until: Literal["end", "convergence_check"]
    """A run of open length stops at a check only if its chains have converged."""
    at_most_seconds: float
    """Until the run's end or its cap."""
    assumes: str

    @classmethod
    def of(cls, job: jobs.StoredJob) -> Self | None:
        last = job.spec.sampler.iterations or job.spec.sampler.max_iterations
        if job.pace is None or job.target is None or last is None:
            return None
        assumes = "The workers keep their present pace. The summary that follows is not counted."
        if job.target < last:
            assumes += " If the chains have not converged at the check, the run goes on."
        return cls(
            seconds=round(job.pace.seconds_to(job.target), 1),
            until="convergence_check" if job.target < last else "end",
            at_most_seconds=round(job.pace.seconds_to(last), 1),
            assumes=assumes,
        )


class Job(_Reply):
    id: str
    status: jobs.Status
    stage: jobs.Stage | None
    """What a running job is doing."""
    progress: float = Field(ge=0, le=1)
    time_left: TimeLeft | None
    """Null unless the job is sampling and its pace has been measured."""
    spec: JobSpec
    """With every default resolved, once the job has been planned. Submitting a finished job's spec
    gives the same results."""
    warnings: list[Notice]
    error: Notice | None
    """Why a failed job failed."""
    dataset_id: str
    extends: str | None
    """The job that this one goes on from."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None

    @classmethod
    def of(cls, stored: jobs.StoredJob) -> Self:
        return cls(
            id=stored.id,
            status=stored.status,
            stage=stored.stage,
            progress=stored.progress,
            time_left=TimeLeft.of(stored),
            spec=stored.spec,
            warnings=stored.warnings + stored.result_warnings,
            error=stored.error,
            dataset_id=stored.dataset_id,
            extends=stored.extends,
            created_at=_time(stored.created_at),
            started_at=_time(stored.started_at) if stored.started_at else None,
            finished_at=_time(stored.finished_at) if stored.finished_at else None,
        )


class Cost(_Reply):
    """A rough estimate."""

    memory_bytes: int
    """The peak of one worker process."""
    seconds: float
    """Of one core, if the run goes to its end or its cap."""


class DryRun(_Reply):
    """The job would be accepted. Nothing has been stored."""

    spec: JobSpec
    warnings: list[Notice]
    n_rows: int
    estimate: Cost

    @classmethod
    def of(cls, admitted: Admitted) -> Self:
        job, n_rows, estimate = admitted
        cost = Cost(**estimate._asdict())
        return cls(spec=job.spec, warnings=job.warnings, n_rows=n_rows, estimate=cost)


class _Page(_Reply):
    """Newest first."""

    items: list[Any]
    next: str | None
    """Pass it as `after` for the next page. It is null on the last."""

    @classmethod
    def of(cls, items: Sequence[Dataset | Job], limit: int) -> Self:
        """`items` holds one more than `limit` if there is a next page."""
        return cls(
            items=list(items[:limit]), next=items[limit - 1].id if len(items) > limit else None
        )


class DatasetPage(_Page):
    items: list[Dataset]


class JobPage(_Page):
    items: list[Job]


class Allocations(_Reply):
    """Lists in the table's order."""

    row_ids: list[str]
    """The id column as it was typed, or row numbers from 1."""
    cluster: list[int]
    """From 1, largest cluster first."""
    probability: list[float]
    """That the row belongs to its cluster."""
    membership: list[list[float]] | None = None
    """Rows by clusters, on request."""


class Prediction(Allocations):
    """Lists in the order of the new rows."""

    id_column: str | None = None
    """The column that `row_ids` came from, or null if they are row numbers."""
    warnings: list[Notice]


class ChainTrace(_Reply):
    """Each list has an entry for each kept iteration."""

    chain: int
    iteration: list[int]
    warmup: list[bool]
    """True for the iterations that no summary uses."""
    cll: list[float | None]
    """The complete log-likelihood, on the modelled scale."""
    log_posterior: list[float | None]
    n_occupied: list[int]
    weights: list[list[float]] | None = None
    """By component. Component k, counted from 1, is `map` cluster k."""
    occupancy: list[list[int]] | None = None
    """Rows in each component."""
    parameters: list[list[list[float | None]]] | None = None
    """By component and then by `parameter_names`, on the modelled scale."""
    decay: list[float | None] | None = Field(None, alias="lambda", title="Lambda")


class Traces(_Reply):
    chains: list[ChainTrace]
    parameter_names: list[str] | None = None


class Similarity(_Reply):
    """The posterior probability that two rows share a component."""

    row_ids: list[str]
    column_ids: list[str]
    whole: bool
    """False for a block or a subsample."""
    matrix: list[list[float]]


class Health(_Reply):
    status: str
    version: str


class Readiness(_Reply):
    status: str
    workers: int
