"""A whole run in this process."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event

from sampler._chain.draws import advance
from sampler._chain.plan import Plan
from sampler._chain.workload import Workload
from sampler._cores import usable_cores
from sampler._summary.diagnose import Review
from sampler._summary.summarise import summarise
from sampler.contract import Arrays, Column, Summary


def prepare(columns: Sequence[Column], plan: Plan) -> Workload:
    return Workload(columns, plan)


def run(columns: Sequence[Column], described: Sequence[Column], plan: Plan) -> Summary:
    """All the steps after planning. Chains run side by side, one on each core."""
    workload, count = prepare(columns, plan), plan.sampler.chains
    states: list[Arrays | None] = [None] * count
    chains: list[list[Arrays]] = [[] for _ in states]
    stopped = Event()

    def step(chain: int, until: int) -> None:
        states[chain], draws = advance(
            workload, chain, states[chain], until, lambda _: stopped.is_set()
        )
        chains[chain].append(draws)

    target: int | None = plan.first_target
    with ThreadPoolExecutor(min(count, usable_cores())) as threads:
        try:
            while target is not None:
                list(threads.map(step, range(count), [target] * count))
                target = (review := Review(workload, chains, target)).next_target()
        finally:
            stopped.set()  # so that Ctrl-C does not wait for them
    return summarise(review, columns, described)
