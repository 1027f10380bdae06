"""The steps that concern all of a job's chains: planning, and a review at each target."""

from collections.abc import Iterator

from sampler.contract import Arrays, SpecError, read_follow_up
from sampler.engine import Plan, Review, make_plan, summarise, with_survival
from store import bundles, jobs, transitions
from store.database import Database, NotFoundError
from store.datasets import StoredTable
from store.jobs import StoredJob
from store.logs import log
from store.steps import Ticket
from store.transitions import Planned
from worker.context import Context
from worker.lease import Lease


def plan_job(context: Context, lease: Lease, job: StoredJob) -> list[Ticket]:
    if job.extends:
        plan, iteration = _plan_extension(context.database, lease.ticket, job, job.extends)
        warnings = job.warnings  # the earlier job's, which has the plan's among them
    else:
        table = StoredTable(context.database, job.owner, job.dataset_id)
        columns = table.columns(job.spec.select(table.info).modelled)
        plan, iteration = make_plan(columns, job.spec.model, job.spec.sampler, lease.check), 0
        warnings = job.warnings + plan.warnings
    spec = job.spec.model_copy(update={"model": plan.model, "sampler": plan.sampler})
    planned = Planned(plan.model_dump_json(), spec, warnings, iteration, plan.first_target)
    log("planned", job_id=job.id, target=plan.first_target)
    return transitions.start_chains(context.database, lease.ticket, planned)


def _plan_extension(
    database: Database, ticket: Ticket, job: StoredJob, earlier_id: str
) -> tuple[Plan, int]:
    try:
        earlier = jobs.get(database, job.owner, earlier_id)
        plan = Plan.model_validate_json(jobs.get_plan(database, earlier_id))
        transitions.inherit_chains(database, ticket, earlier)
    except NotFoundError:
        message = "The job to extend was deleted first. Submit this job's spec as a new job."
        raise SpecError("extends", message) from None
    assert job.spec.sampler.iterations and earlier.target
    return plan.extended(job.spec.sampler.iterations), earlier.target


def review_job(context: Context, lease: Lease, job: StoredJob) -> list[Ticket]:
    """Every chain stands at the target: set a further one, or summarise."""
    database = context.database
    assert job.target is not None
    plan, workload, table, _ = context.workloads.get(job)
    review = Review(workload, _chains(database, job), job.target, lease.check)
    if (target := review.next_target()) is not None:
        log("reviewed", job_id=job.id, target=target)
        return transitions.raise_target(database, lease.ticket, job, target)

    transitions.start_summary(database, lease.ticket)
    columns = table.columns(plan.shapes)
    described = table.columns(job.spec.select(table.info).described)
    summary = summarise(review, columns, described)
    follow_ups = [read_follow_up(each, *table.columns(each.shapes)) for each in job.spec.survival]
    summary = with_survival(summary, follow_ups)
    transitions.succeed(database, lease.ticket, job, summary)
    context.broker.end_job(job.id)
    log("job_succeeded", job_id=job.id, iterations=job.target)
    return []


def _chains(database: Database, job: StoredJob) -> list[Iterator[Arrays]]:
    """Each chain's segments, read one at a time."""
    return [
        (bundle.read_all() for bundle in bundles.find(database, job.id, "draws", chain))
        for chain in range(job.spec.sampler.chains)
    ]
