"""From a table and a spec to a plan."""

from collections.abc import Sequence
from functools import partial

from sampler._chain.plan import Handover, Plan
from sampler._cores import side_by_side
from sampler._model.priors import resolve_priors
from sampler._planning import notices, redundancy
from sampler._planning.choice import account, choose_covariance
from sampler._planning.factors.handover import hand_over, one_cluster, with_factors
from sampler._planning.factors.survey import PILOT_ROWS, Solution, Survey
from sampler._planning.pilot import Pilot
from sampler._planning.sample import STARTS, originals, random_rows, row_hashes, subset, thinned
from sampler._planning.search import DECISIVE
from sampler._planning.transforms import fit_encodings
from sampler.contract import (
    DEFAULT,
    Candidate,
    Check,
    Choice,
    Column,
    ColumnShape,
    ModelSpec,
    SamplerSpec,
    as_columns,
    keep_going,
    resolve,
)

_ROWS_HELD = 5.0
_CONJUGATE_PILOT_ROWS = 5000
_LEAST_STARTS, _MOST_STARTS = 4, 8
_MOST_SEEDED = 64
_SETTLING = 8  # iterations after which the doubt of a long table's rows is known


def _starts(pilot: Pilot, model: ModelSpec, sampler: SamplerSpec) -> list[list[int]]:
    """The paper's samplers make no extra moves, so they start from k-means++.

    `auto` runs a search for each chain. One that ends in a far poorer mode than the best is
    dropped, as the posterior gives that mode no weight; rival modes stay, and show in R-hat.
    """
    assert model.components is not None
    size, chains = model.components, sampler.chains
    if sampler.method != "auto":
        search = pilot.search(model, STARTS)
        return [search.k_means(size).tolist() for _ in range(min(chains, _MOST_SEEDED))]
    found = side_by_side(
        lambda at: pilot.search(model, STARTS, at).best(size),
        range(min(max(chains, _LEAST_STARTS), _MOST_STARTS)),
        pilot.rows.size * 1e-7,
    )
    found.sort(key=lambda partition: -partition.evidence)
    rivals = [each for each in found[1:] if each.evidence > found[0].evidence - DECISIVE]
    return [partition.labels.tolist() for partition in [found[0], *rivals][:chains]]


def _choice(survey: Survey, natural: Solution | None) -> Choice | None:
    if survey.ladder is None or natural is None:
        return None
    rungs, size, count = survey.ladder.rungs, natural.estimate.size, len(natural.clusters)
    candidates = [
        Candidate(covariance=DEFAULT, components=k, factors=rungs[k].estimate.factors, score=score)
        for k, score in survey.ladder.scores().items()
    ]
    sequel = []
    if rare := size - survey.ladder.best().estimate.size:
        sequel.append(f"Scoring every row showed {rare} more, which the pilot rows had not.")
    if count == 1 and (name := survey.followed()):
        sequel.append(f"They mostly follow the column {name!r}, so they make 1 cluster.")
    elif count < size:
        sequel.append(
            f"Some lie too close to be apart, so they make {count} cluster{'s' * (count > 1)}."
        )
    criterion = "log evidence less a charge for each component"
    return account(candidates, criterion, len(survey.rows), " ".join(sequel))


def _draft(model: ModelSpec, sampler: SamplerSpec, handover: Handover) -> Plan:
    """A plan with no starts, run lengths or notices yet."""
    return Plan(model=model, sampler=sampler, **handover._asdict())


def _factor_plan(
    columns: Sequence[Column], survey: Survey, model: ModelSpec, sampler: SamplerSpec
) -> Plan:
    natural = found = survey.natural()
    n_rows, holds_groups = len(columns[0].values), natural is not None and len(natural.clusters) > 1
    choice = _choice(survey, natural)
    if natural is not None and (model.clusters or model.components):
        found = survey.with_counts(natural, model.clusters, model.components)
    if found is None or len(found.clusters) == 1:
        model = model.model_copy(update={"components": 1, "clusters": model.clusters and 1})
        plan = _draft(model, sampler, one_cluster(columns, survey.encodings, model))
    else:
        size, count = found.estimate.size, len(found.clusters)
        clusters = count if model.clusters or count < size else None
        model = model.model_copy(update={"components": size, "clusters": clusters})
        if natural is not None and count > len(natural.clusters):
            # Nothing in the table keeps these apart, so the prior must keep rows in each.
            rows = max(model.concentration, _ROWS_HELD * size if holds_groups else n_rows)
            model = model.model_copy(update={"concentration": min(rows, 1e6)})
        joins = {k: cluster for cluster, members in enumerate(found.clusters) for k in members}
        plan = _draft(model, sampler, hand_over(columns, found, model, n_rows > PILOT_ROWS))
        plan = plan.replace(
            factors=found.estimate.factors,
            joins=[joins[k] for k in range(size)],
            pilot_rows=found.rows.tolist(),
            starts=[found.labels.tolist()],
            settling=_SETTLING if n_rows > PILOT_ROWS and sampler.init == "auto" else None,
        )
    whole = partial(with_factors, found) if found else None
    return plan.replace(choice=choice, holds_groups=holds_groups, whole=whole)


def _conjugate_plan(
    columns: Sequence[Column],
    survey: Survey | None,
    left_out: set[str],
    model: ModelSpec,
    sampler: SamplerSpec,
    check: Check,
) -> Plan:
    """With a `survey`, the components are as many as the clusters that it finds."""
    assert sampler.seed is not None
    rows = random_rows(len(columns[0].values), _CONJUGATE_PILOT_ROWS, sampler.seed)
    counted, holds_groups = None, None
    if survey is not None:
        natural = survey.natural()
        count = len(natural.clusters) if natural else 1
        model = model.model_copy(update={"components": count})
        counted, holds_groups = _choice(survey, natural), count > 1
    sample = subset(columns, rows)
    encodings = [
        encoding.model_copy(update={"modelled": encoding.name not in left_out})
        for encoding in fit_encodings(columns, sample, model, sampler.seed, check)
    ]
    pilot = Pilot(encodings, sample, sampler.seed, check)
    model, choice = choose_covariance(pilot, model)
    plan = _draft(model, sampler, Handover(encodings, resolve_priors(model, encodings), {}))
    if sampler.init == "auto":
        plan = plan.replace(pilot_rows=rows.tolist(), starts=_starts(pilot, model, sampler))
        if model.prior == "auto" and len(columns[0].values) > 2 * _CONJUGATE_PILOT_ROWS:
            plan = plan.replace(settling=_SETTLING)
    return plan.replace(choice=choice or counted, holds_groups=holds_groups)


class _Screen:
    """The pilot rows, and what a first look at them shows."""

    def __init__(self, columns: Sequence[Column], check: Check) -> None:
        self._columns, self._check = columns, check
        self._hashes = row_hashes(columns)
        rows = thinned(self._hashes, PILOT_ROWS)
        self._rows = rows[originals(subset(columns, rows))]
        self.copied_share = 1 - len(self._rows) / len(rows)
        self.repeats = redundancy.repeats(subset(columns, self._rows))

    def survey(self) -> Survey:
        return Survey(self._columns, self._rows, self._hashes, set(self.repeats), self._check)


def holds_groups(columns: Sequence[Column], check: Check) -> bool:
    """Whether the table holds more than one population, for a plan that did not need to ask."""
    return _Screen(columns, check).survey().holds_groups()


def make_plan(
    columns: Sequence[Column], model: ModelSpec, sampler: SamplerSpec, check: Check = keep_going
) -> Plan:
    """Settle the transforms, the model and the starts. The seed fixes the outcome."""
    columns = as_columns(list(columns))
    shapes = [ColumnShape(column.name, column.type, len(column.levels)) for column in columns]
    n_rows, asked_warmup = len(columns[0].values), sampler.warmup
    model, sampler = resolve(shapes, n_rows, model, sampler)
    screen = _Screen(columns, check)
    repeats = screen.repeats
    left_out = repeats if model.transform else {}
    if model.covariance == DEFAULT:
        plan = _factor_plan(columns, screen.survey(), model, sampler)
        shapes = [encoding.shape for encoding in plan.encodings if encoding.modelled]
    else:
        survey = None if model.components else screen.survey()
        plan = _conjugate_plan(columns, survey, set(left_out), model, sampler, check)
    shortfall = notices.about_clusters(model.clusters, plan.model.clusters)
    (model, sampler), encodings = resolve(shapes, n_rows, plan.model, sampler), plan.encodings
    return plan.replace(
        model=model,
        sampler=sampler,
        transforms=[
            transform
            for encoding in encodings
            for transform in notices.transforms(
                encoding, left_out.get(encoding.name), model.covariance == DEFAULT
            )
        ],
        warnings=[
            *notices.about_data(columns, encodings, model),
            *([redundancy.notice(repeats, bool(left_out))] if repeats else []),
            *shortfall,
            *notices.about_copies(screen.copied_share),
            *notices.about_sampler(sampler, asked_warmup),
        ],
    )
