"""Membership probabilities of new rows, from a stored posterior."""

from collections.abc import Sequence

import numpy as np

from sampler._chain.formats import check_version, stored_parameters
from sampler._chain.membership import mean_membership, pooled
from sampler._chain.plan import Plan
from sampler._chain.scans.systematic import new_sweep
from sampler._model.encoding import Encoding
from sampler._model.features import encode
from sampler.contract import Arrays, Column, Notice, SpecError, as_columns, has_levels


def _recoded(encoding: Encoding, column: Column) -> np.ndarray:
    """Positions among the fitted levels, matched by text, and -1 for any other level."""
    exact = {level: at for at, level in enumerate(encoding.levels)}
    folded = {level.casefold(): at for level, at in exact.items()}
    codes = [exact.get(level, folded.get(level.casefold(), -1)) for level in column.levels]
    return np.array([*codes, -1])[column.values]


def _doubts(encoding: Encoding, values: np.ndarray) -> list[tuple[str, np.ndarray, str]]:
    """For new numbers: each warning's code, its rows, and what it says of them."""
    reshaped = encoding.reshaping.apply(values)
    dropped = np.isnan(reshaped) & ~np.isnan(values) & (values != encoding.reshaping.spike)
    far = np.abs(reshaped / encoding.scale - encoding.centre / encoding.scale) > 3 * encoding.extent
    beyond = "a value far beyond those of the fitted table."
    return [
        ("wild_values", dropped, f"{beyond} It counts as a gap."),
        (
            "far_values",
            far & (encoding.extent > 0),
            f"{beyond} Such a row may belong to no cluster, whatever its probabilities say.",
        ),
    ]


def _matched(encoding: Encoding, column: Column | None, n_rows: int) -> tuple[Column, list[Notice]]:
    name, levelled = encoding.name, has_levels(encoding.type)
    if column is None:
        gaps = np.full(n_rows, -1 if levelled else np.nan)
        message = f"Column {name!r} is absent, so the rows are placed without it."
        return Column(name, encoding.type, gaps), [Notice(code="column_absent", message=message)]
    if has_levels(column.type) != levelled:
        raise SpecError(
            "data", f"Column {name!r} was fitted as {encoding.type}, but is given as {column.type}."
        )
    if levelled:
        codes = _recoded(encoding, column)
        unseen = (codes < 0) & (column.values >= 0)
        cause = "a level that the fitted table did not have. It counts as a gap."
        column, doubts = column._replace(values=codes), [("unseen_levels", unseen, cause)]
    else:
        [column] = as_columns([column._replace(type=encoding.type)])
        doubts = _doubts(encoding, column.values)
    return column, [
        Notice(code=code, message=f"In column {name!r}, {rows.sum()} of the rows have {cause}")
        for code, rows, cause in doubts
        if rows.any()
    ]


def matched(
    encodings: Sequence[Encoding], columns: Sequence[Column]
) -> tuple[list[Column], list[Notice]]:
    """The fitted columns, by name, and any warnings about them."""
    names = {encoding.name for encoding in encodings}
    wanted = [column for column in columns if column.name in names]
    if not wanted:
        raise SpecError(
            "data",
            f"The new rows have none of the fitted columns, such as {encodings[0].name!r}.",
        )
    given, n_rows = {column.name: column for column in as_columns(wanted)}, len(wanted[0].values)
    found = [_matched(each, given.get(each.name), n_rows) for each in encodings]
    return [column for column, _ in found], [each for _, notices in found for each in notices]


def predict(
    plan: Plan, posterior: Arrays, columns: Sequence[Column]
) -> tuple[np.ndarray, list[Notice]]:
    """The (rows, clusters) probabilities. Columns are matched by name; others are passed over."""
    check_version(posterior["posterior/version"])
    columns, notices = matched(plan.encodings, columns)
    rows = encode(plan.encodings, columns)
    arrangement = plan.arrangement()
    values = arrangement.values(stored_parameters(arrangement, posterior, "posterior/"))
    sums = mean_membership(
        arrangement.mixture(rows), new_sweep(rows).tiles, values, posterior["posterior/groups"]
    )
    membership = pooled(sums, np.arange(sums.shape[1]), int(posterior["posterior/n_clusters"]))
    return membership.copy(), notices  # or it would keep the spare components' room too
