"""The step that advances one chain by a segment."""

import logging
import math
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from sampler.contract import Arrays
from sampler.engine import Plan, advance
from store import bundles, steps, transitions
from store.checkpoints import Checkpoints
from store.database import Database, NotFoundError
from store.jobs import StoredJob
from store.logs import log
from store.packing import CorruptError
from store.redis_access import best_effort
from store.steps import LeaseLostError, Position, Ticket
from store.transitions import Segment
from worker.context import Context
from worker.lease import Lease
from worker.stopping import is_stopping

_SEGMENTS_PER_STORED_STATE = 30  # bounds what a chain loses when Redis loses everything
_ROWS_OF_PLAIN_SEGMENT = 1_000_000  # saving and resuming a longer table's chain takes longer
_PLANNING_SHARE, _SAMPLING_SHARE = 0.05, 0.85


def advance_chain(
    context: Context, lease: Lease, job: StoredJob, position: Position
) -> list[Ticket]:
    ticket, checkpoints = lease.ticket, context.broker.checkpoints
    assert job.target is not None
    plan, workload, _, _ = context.workloads.get(job)
    state, source = _resume(context, ticket, position)
    start = 0 if state is None else int(state["iteration"])
    if start != position.iteration:
        transitions.rewind_chain(context.database, ticket, start)
    log("segment", job_id=job.id, chain=ticket.slot, start=start, source=source)
    stretch = max(workload.n_rows / _ROWS_OF_PLAIN_SEGMENT, 1)
    deadline = time.monotonic() + context.settings.segment_seconds * stretch

    def pause(iteration: int) -> bool:
        lease.check_held()
        return iteration > start and (is_stopping() or time.monotonic() > deadline)

    state, draws = advance(workload, ticket.slot, state, job.target, pause)
    end = int(state["iteration"])
    segment = Segment(draws, Position(end, checkpoint=None), state)
    if end != job.target and ticket.attempt % _SEGMENTS_PER_STORED_STATE:
        with best_effort("checkpoint", job_id=job.id):
            checkpoints.save(job.id, ticket.slot, ticket.attempt, state)
            segment = Segment(draws, Position(end, checkpoint=ticket.attempt), state=None)
    tickets = transitions.record_segment(
        context.database, ticket, job, segment, partial(progress, plan)
    )
    if position.checkpoint is not None:
        with best_effort("drop_checkpoint", job_id=job.id):
            checkpoints.drop(job.id, ticket.slot, position.checkpoint)
    return tickets


def _resume(context: Context, ticket: Ticket, position: Position) -> tuple[Arrays | None, str]:
    """The chain's latest state that survives, and where it was found."""
    if position.checkpoint is not None:
        try:
            state = context.broker.checkpoints.load(ticket.job_id, ticket.slot, position.checkpoint)
        except CorruptError:
            log("checkpoint_corrupt", logging.WARNING, job_id=ticket.job_id, chain=ticket.slot)
        else:
            if state is not None and int(state["iteration"]) == position.iteration:
                return state, "checkpoint"
    if position.iteration > 0:
        for stored in bundles.find(context.database, ticket.job_id, "state", ticket.slot):
            return stored.read_all(), "database"
    return None, "seed"


def store_checkpoints(database: Database, checkpoints: Checkpoints) -> None:
    """Move the states of the chains that wait into SQL, since Redis may be about to stop too."""
    for ticket, position in steps.checkpointed(database):
        assert position.checkpoint is not None
        with suppress(CorruptError, LeaseLostError, NotFoundError):
            if state := checkpoints.load(ticket.job_id, ticket.slot, position.checkpoint):
                transitions.store_state(database, ticket, position.iteration, state)
                checkpoints.drop(ticket.job_id, ticket.slot, position.checkpoint)


def progress(plan: Plan, iterations: Sequence[int]) -> float:
    """Most runs of open length stop near their first target, so what follows it counts in logs."""
    mean, first, last = sum(iterations) / len(iterations), plan.first_target, plan.last_target
    done = min(mean / first, 1.0)
    if last > first:
        done = 0.6 * done + 0.4 * math.log(max(mean / first, 1.0)) / math.log(last / first)
    return round(_PLANNING_SHARE + _SAMPLING_SHARE * done, 4)
