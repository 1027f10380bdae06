"""Whether the chains have converged, and for how long to go on."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from sampler._chain.draws import Draws, collect
from sampler._chain.loop import SCALARS
from sampler._chain.workload import Workload
from sampler._cores import side_by_side
from sampler._model.families.family import Traced
from sampler._summary import convergence
from sampler._summary.partitions import adjusted_rand_index, evenly, majority
from sampler._summary.relabel import Clustering, align, relabel_traces
from sampler._summary.verdict import disagree, ess_shortfall, shortfall, verdict
from sampler.contract import Arrays, ChainReport, Check, Diagnostics, Notice, Quantity, keep_going

_MOST_MEANS = 100  # among thousands, some R-hat would pass 1.01 by chance
_HOPELESS_RHAT = 1.3
_HOPELESS = 2  # times the cap, that a run would need at its pace so far
_DEAR_ROWS = 50_000  # from which a check costs little beside the sweeps
_LEAST_GROWTH = 0.3  # of the draws between such checks
_SLOWEST = 16  # quantities that a check looks at first
_DRAWS_AT_ONCE = 2**18  # so that the work stays in cache

Traces = dict[str, np.ndarray]  # each (chains, draws after warm-up)


def parameter_name(workload: Workload, traced: Traced, cluster: int | None = None) -> str:
    place = traced.feature if cluster is None else f"{cluster},{traced.feature}"
    levels = workload.levels.get(traced.feature, ())
    level = f"={levels[traced.level]}" if 0 <= traced.level < len(levels) else ""
    return f"{traced.statistic}[{place}{level}]"


def _label_free(draws: Draws) -> Traces:
    scalars = draws.trace.scalars[:, draws.n_warmup :]
    return {name: scalars[..., at] for at, name in enumerate(SCALARS) if name != "lambda"}


def _by_cluster(workload: Workload, draws: Draws, n_clusters: int) -> Traces:
    """The relabelled weights, and the means that differ most between the clusters."""
    weights = draws.trace.weights[:, draws.n_warmup :, :n_clusters]
    parameters = draws.trace.parameters[:, draws.n_warmup :, :n_clusters]
    means = np.flatnonzero([traced.statistic != "variance" for traced in workload.traced])
    sample = parameters[:, evenly(parameters.shape[1], 25)][..., means]
    ranked = np.argsort(
        -np.median(sample, axis=(0, 1)).std(axis=0, dtype=np.float64), kind="stable"
    )
    traces = {f"weight[{c + 1}]": weights[..., c] for c in range(n_clusters)}
    chosen = np.sort(means[ranked[: math.ceil(_MOST_MEANS / n_clusters)]])
    by_mean = np.ascontiguousarray(parameters.take(chosen, 3).transpose(3, 2, 0, 1))
    for at, by_cluster in zip(chosen, by_mean, strict=True):
        for c, trace in enumerate(by_cluster, 1):
            traces[parameter_name(workload, workload.traced[at], c)] = trace
    return traces


def _quantities(traces: Traces, check: Check) -> dict[str, Quantity]:
    def of_batch(batch: list[np.ndarray]) -> list[Quantity]:
        check()
        draws, figures = np.array(batch, np.float64), {}
        if draws.shape[2] >= convergence.LEAST_DRAWS:
            figures = convergence.mixing(draws) | convergence.precision(draws)
        found = []
        for at, values in enumerate(draws):
            constant = bool(np.ptp(values) == 0)
            known = dict.fromkeys(("rhat", "ess_bulk", "ess_tail", "mcse", "geweke")) | {
                key: float(figure[at])
                for key, figure in figures.items()
                if np.isfinite(figure[at]) and not constant
            }
            found.append(Quantity(mean=values.mean(), sd=values.std(), constant=constant, **known))
        return found

    every = list(traces.values())
    step = max(_DRAWS_AT_ONCE // max([1, *(each.size for each in every)]), 1)
    batches = [every[at : at + step] for at in range(0, len(every), step)]
    found = side_by_side(of_batch, batches, sum(each.size for each in every) * 5e-8)
    return dict(zip(traces, (each for batch in found for each in batch), strict=True))


class Review:
    """All chains' draws up to one iteration. A check and the summary after it share its work."""

    def __init__(
        self,
        workload: Workload,
        chains: Sequence[Iterable[Arrays]],
        iteration: int,
        check: Check = keep_going,
    ) -> None:
        self.workload, self.iteration, self.check = workload, iteration, check
        self.draws = collect(workload, chains, iteration, check)
        self._known: dict[str, Quantity] = {}

    @cached_property
    def clustering(self) -> Clustering:
        """Asking for it relabels the traces of `draws`."""
        clustering = align(self.workload, self.draws, self.check)
        relabel_traces(self.workload, self.draws, clustering)
        return clustering

    @cached_property
    def chains(self) -> list[ChainReport]:
        return _chain_reports(self.draws, self.clustering, self.iteration)

    @cached_property
    def by_cluster(self) -> Traces:
        return _by_cluster(self.workload, self.draws, self.clustering.n_clusters)

    def quantities(self, traces: Traces) -> dict[str, Quantity]:
        new = {name: trace for name, trace in traces.items() if name not in self._known}
        self._known |= _quantities(new, self.check)
        return {name: self._known[name] for name in traces}

    def _worst(self, everything: bool) -> list[Quantity]:
        """The quantities, cheapest first, as far as the first batch in which one falls short."""
        found = [*self.quantities(_label_free(self.draws)).values()]
        if everything or max(map(shortfall, found)) < 1:
            slow = sorted(self.by_cluster, key=lambda name: -_slowness(self.by_cluster[name]))
            found += self.quantities(
                {name: self.by_cluster[name] for name in slow[:_SLOWEST]}
            ).values()
            if max(map(shortfall, found)) < 1:
                found += self.quantities(self.by_cluster).values()
        return found

    def next_target(self) -> int | None:
        """The iteration at which to check again, or None when the run is over."""
        workload, plan = self.workload, self.workload.plan
        if self.iteration >= plan.last_target:
            return None
        may_give_up, drawn = (
            self.iteration > plan.first_target,
            int(workload.draws_by(self.iteration)),
        )
        quantities = self._worst(may_give_up)
        lacking = max(map(shortfall, quantities))
        if lacking < 1:
            return None
        if may_give_up and any(map(_far_apart, quantities)) and disagree(self.chains):
            return None
        conjugate = workload.arrangement.conjugate  # else a check costs little beside any sweeps
        least = 1.0 if conjugate and workload.n_rows < _DEAR_ROWS else _LEAST_GROWTH
        if not conjugate:
            lacking = max(map(ess_shortfall, quantities))
            if may_give_up and lacking * drawn > _HOPELESS * workload.draws_by(plan.last_target):
                return None
            lacking = min(lacking, 2.3 if may_give_up else 1.5)
        more = int(drawn * min(max(1.3 * lacking - 1, least), 3))
        return min(self.iteration + more * workload.thin, plan.last_target)


def _slowness(trace: np.ndarray) -> float:
    """The share of a trace's variance that lies between the eighths of its chains."""
    parts = min(8, trace.shape[1])
    values = trace[:, trace.shape[1] % parts :].astype(np.float64).reshape(len(trace) * parts, -1)
    return float(values.mean(axis=1).var() / (values.var() + 1e-300))


def _far_apart(quantity: Quantity) -> bool:
    """Whether the chains' draws hardly overlap, which running on will not mend."""
    return not quantity.constant and (quantity.rhat or math.inf) > _HOPELESS_RHAT


def _chain_reports(draws: Draws, clustering: Clustering, iteration: int) -> list[ChainReport]:
    reports, allocations = (
        [],
        clustering.allocations.reshape(len(draws.totals), -1, len(clustering.labels)),
    )
    renamings = np.split(clustering.renamings, len(allocations))
    chosen = evenly(allocations.shape[1], max(2_000_000 // allocations.shape[2], 16))
    for chain, totals in enumerate(draws.totals):
        own = majority(allocations[chain, chosen], renamings[chain][chosen])
        reports.append(
            ChainReport(
                chain=chain + 1,
                iterations=iteration,
                warmup_seconds=totals.warmup_seconds,
                sampling_seconds=totals.sampling_seconds,
                mean_cll=draws.trace.scalars[chain, draws.n_warmup :, 0].mean(),
                agreement=adjusted_rand_index(own, clustering.labels),
                splits_accepted=int(totals.splits),
                merges_accepted=int(totals.merges),
                updated_share=totals.updated_share,
            )
        )
    return reports


def diagnose(review: Review) -> tuple[Diagnostics, list[Notice]]:
    workload, draws, iteration = review.workload, review.draws, review.iteration
    spec, traces = workload.plan.sampler, _label_free(draws)
    quantities, chains = review.quantities(traces | review.by_cluster), review.chains
    converged, message = verdict(quantities, chains, spec.method == "auto")
    if traces["cll"].shape[1] < convergence.LEAST_DRAWS:
        converged = False
        message = "Too few draws were kept to tell whether the run converged. Run it for longer."
    warnings = [] if converged else [Notice(code="not_converged", message=message)]
    if spec.chains == 1:
        warnings.append(
            Notice(
                code="single_chain",
                message="One chain cannot show whether another start would find other clusters. "
                "Its R-hat only compares its two halves. Use four chains to be sure.",
            )
        )
    switch = spec.dig.switch_point if spec.dig else None
    at_bound = max(totals.iterations_at_bound for totals in draws.totals) / (switch or math.inf)
    if spec.dig and at_bound > 0.25:
        warnings.append(
            Notice(
                code="lambda_at_bound",
                message=f"DIG's lambda sat at its bound of {spec.dig.max_lambda:g} for "
                f"{at_bound:.0%} of the adaptation, so the selection was less focused than it "
                "aimed to be. The draws are still valid. A higher sampler.dig.max_lambda, or a "
                "larger subset_size, may warm up sooner.",
            )
        )
    diagnostics = Diagnostics(
        converged=converged,
        message=message,
        iterations=iteration,
        warmup=workload.warmup,
        switch_point=switch,
        quantities=quantities,
        chains=chains,
    )
    return diagnostics, warnings
