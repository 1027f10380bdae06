"""Encoded data, kept in a pool process's memory for as long as its job is unfinished."""

import threading
import time
from contextlib import suppress
from typing import NamedTuple

from sqlalchemy.exc import SQLAlchemyError

from sampler.engine import Plan, Workload, prepare
from store import jobs
from store.database import Database
from store.datasets import StoredTable
from store.jobs import StoredJob
from store.logs import log

_MAX_CELLS = 32_000_000  # about 256 MB; a larger workload is kept alone
_EVICTION_SECONDS = 1.0


class Prepared(NamedTuple):
    plan: Plan
    workload: Workload
    table: StoredTable
    cells: int


class WorkloadCache:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._entries: dict[str, Prepared] = {}  # the least recently used first
        self._lock = threading.Lock()
        threading.Thread(target=self._evict_ended_jobs, daemon=True).start()

    def get(self, job: StoredJob) -> Prepared:
        with self._lock:
            prepared = self._entries.pop(job.id, None)
        prepared = prepared or self._prepare(job)
        with self._lock:
            self._entries[job.id] = prepared
        return prepared

    def _prepare(self, job: StoredJob) -> Prepared:
        plan = Plan.model_validate_json(jobs.get_plan(self._database, job.id))
        table = StoredTable(self._database, job.owner, job.dataset_id)
        cells = table.info.n_rows * len(shapes := plan.sampled_shapes)
        self._make_room(cells)
        return Prepared(plan, prepare(table.columns(shapes), plan), table, cells)

    def _make_room(self, cells: int) -> None:
        with self._lock:
            while (
                self._entries and sum(e.cells for e in self._entries.values()) > _MAX_CELLS - cells
            ):
                del self._entries[next(iter(self._entries))]

    def _evict_ended_jobs(self) -> None:
        """Deleted data must leave memory even if this process never gets another message."""
        while True:
            time.sleep(_EVICTION_SECONDS)
            with self._lock:
                cached = set(self._entries)
            with suppress(SQLAlchemyError):
                for job_id in cached - jobs.unfinished_among(self._database, cached):
                    with self._lock:
                        self._entries.pop(job_id, None)
                    log("evicted", job_id=job_id)
