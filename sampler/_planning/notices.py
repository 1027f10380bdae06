"""What a plan has to tell the user about the table, its transforms and the sampler."""

from collections.abc import Sequence

import numpy as np

from sampler._model.encoding import Encoding
from sampler._planning import reshape
from sampler.contract import Column, ModelSpec, Notice, SamplerSpec, Transform, observed

_MOST_NAMED = 4


def listed(names: Sequence[str], joiner: str) -> str:
    """A few columns' names, for a sentence."""
    *firsts, last = map(repr, names[:_MOST_NAMED])
    last = f"{len(names) - len(firsts)} more" if len(names) > _MOST_NAMED else last
    return f"{', '.join(firsts)} {joiner} {last}" if firsts else last


def about_data(
    columns: Sequence[Column], encodings: Sequence[Encoding], model: ModelSpec
) -> list[Notice]:
    warnings, n_rows = [], len(columns[0].values)
    has_value = np.zeros(n_rows, bool)
    for column, encoding in zip(columns, encodings, strict=True):
        has_value |= observed(column)
        bounds = encoding.reshaping.bounds
        if not model.transform and column.type == "continuous":
            bounds = reshape.wild_bounds(column.values)
        if bounds is not None:
            rows = np.flatnonzero((column.values < bounds[0]) | (column.values > bounds[1])) + 1
            effect = (
                "They are treated as gaps; set model.transform to false to fit them."
                if model.transform
                else "They can hide the clusters: check them, or set model.transform to true."
            )
            message = (
                f"Column {column.name!r} has values far beyond all its others, in "
                f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows))}. {effect}"
            )
            warnings.append(Notice(code="wild_values", message=message))
    if names := [encoding.name for encoding in encodings if encoding.skips]:
        message = (
            f"In some rows, other columns settle the value of {listed(names, 'and')}, as with "
            "dummies or skipped questions. Those cells count as gaps, so groups that show only in "
            "such a rule are not reported. model.transforms names the other columns."
        )
        warnings.append(Notice(code="settled_cells", message=message))
    if empty := int(np.sum(~has_value)):
        message = (
            f"{empty} of the rows have no value in any modelled column. Their membership "
            "probabilities are just the clusters' weights."
        )
        warnings.append(Notice(code="rows_without_values", message=message))
    if model.components is not None and n_rows < model.components:
        message = (
            f"The table has fewer rows ({n_rows}) than the model has components "
            f"({model.components}), so the prior decides much of the answer."
        )
        warnings.append(Notice(code="few_rows", message=message))
    return warnings


def about_sampler(sampler: SamplerSpec, asked_warmup: int | None) -> list[Notice]:
    warnings = []
    if asked_warmup is not None and sampler.warmup != asked_warmup:
        message = (
            f"The warm-up was lengthened to DIG's switch point, iteration {sampler.warmup}, "
            "because earlier draws are not from the posterior."
        )
        warnings.append(Notice(code="warmup_lengthened", message=message))
    if sampler.dig and (
        sampler.dig.weights == "polynomial" or sampler.dig.discomfort != "exponential"
    ):
        message = (
            "With these DIG settings the selection follows the current allocations long after the "
            "switch point, which can leave the clusters looking a little surer than they are. The "
            "diagnostics cannot see that. Compare with the default settings."
        )
        warnings.append(Notice(code="slow_adaptation", message=message))
    return warnings


def transforms(encoding: Encoding, repeats: str | None, learned: bool) -> list[Transform]:
    reshaping, found = encoding.reshaping, {}
    if repeats is not None:
        found["redundant"] = f"It {repeats}, so it is not clustered on."
    if reshaping.bounds is not None:
        found["wild_values"] = "Values far beyond all the others are treated as gaps."
    if reshaping.spike is not None:
        found["spike"] = (
            f"Many cells hold exactly {reshaping.spike:g}. Whether a cell does is modelled as a "
            "yes or no, and the other values as a measurement."
        )
    if reshaping.log_shift is not None and repeats is None:
        shift = f" + {reshaping.log_shift:g}" if reshaping.log_shift else ""
        effect = "its learned scale starts from" if learned else "it is modelled as"
        found["log"] = f"The column has a long upper tail, so {effect} log(x{shift})."
    if encoding.type == "categorical" and any(len(each.knots) > 1 for each in encoding.margins):
        found["ordered"] = "Its levels are numbers that behave as a score, so their order is used."
    if names := [*dict.fromkeys(skip.column for skip in encoding.skips)]:
        found["settled"] = (
            f"In some rows its value is settled by {listed(names, 'or')}. Those cells count as "
            "gaps, so that the rule makes no clusters."
        )
    name = encoding.name
    return [Transform(column=name, kind=kind, description=text) for kind, text in found.items()]


def about_copies(share: float) -> list[Notice]:
    """`share` of the pilot rows are copies of others."""
    message = (
        f"At least {share:.0%} of the rows are exact copies of others, as a join can make. The "
        "search for groups counted each once. All are still clustered, so if they are the same "
        "patients, the sizes are too large and the intervals too narrow."
    )
    return [Notice(code="copied_rows", message=message)] if share >= 0.01 else []


def about_clusters(asked: int | None, planned: int | None) -> list[Notice]:
    message = f"You asked for {asked} clusters, but the rows allow no more than {planned}."
    return [Notice(code="fewer_clusters", message=message)] if (planned or 0) < (asked or 0) else []
