"""How each column enters the factor model."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from sampler._model.encoding import Encoding, Reshaping, skipped
from sampler._model.features import CONTINUOUS, family_of, fit_encoding
from sampler._model.margins import Margin
from sampler._planning import reshape
from sampler._planning.factors.directions import leading
from sampler._planning.factors.knots import bins_hide_a_valley, nominal_margins, ordered_margin
from sampler._planning.ranks import centred_ranks, level_numbers, standardised_ranks, tallied
from sampler._planning.skips import find_skips
from sampler.contract import DEFAULT, Column, has_levels, with_nan_gaps

_AXES = 3  # of the table, along which a column's codes are checked for order
_DISORDER = 0.25  # the share of a column's link with those axes that its order may leave out
_DETOUR, _DETOUR_SCORE, _LEAST_ROWS = 1.2, 1.5, 15  # see `_zigzags`; the rows are a level's


def _encoding(column: Column, few: Column, parted: bool) -> Encoding:
    if has_levels(column.type):
        return fit_encoding(column, Reshaping(), True)
    reshaping = reshape.propose(column._replace(type="continuous"), few.values, spikes=False)
    if column.type == "count":
        reshaping = reshaping.model_copy(update={"bounds": None})
    if parted:  # the valley is what skews it
        reshaping = reshaping.model_copy(update={"log_shift": None})
    return family_of(CONTINUOUS, DEFAULT).encoding(column, reshaping, True)


def _numbered(column: Column) -> bool:
    return level_numbers(column) is not None


def _disordered(sample: Sequence[Column]) -> set[str]:
    """The columns of numbered levels whose order the other columns contradict.

    Most such columns are scores, and some are codes. Along the table's main axes a score's
    levels lie in order, on a line or a curve, and a code's lie anyhow.
    """
    doubtful = [c for c in sample if c.type == "categorical" and len(c.levels) > 2 and _numbered(c)]
    if not doubtful:
        return set()
    cells = np.array([standardised_ranks(with_nan_gaps(column)) for column in sample], np.float32)
    axes, found = leading(cells, _AXES), set()
    scores, places = axes @ cells, {column.name: at for at, column in enumerate(sample)}
    for column in doubtful:
        at, known = places[column.name], column.values >= 0
        rest = (scores - np.outer(axes[:, at], cells[at]))[:, known].astype(np.float64)
        codes = np.unique(column.values[known], return_inverse=True)[1]
        counts = np.bincount(codes)
        if len(counts) < 3:
            continue
        rest = (rest - rest.mean(axis=1, keepdims=True)) / (rest.std(axis=1, keepdims=True) + 1e-9)
        sums = np.array([np.bincount(codes, each) for each in rest])
        ranks = centred_ranks(counts)
        whole, in_order = (
            np.sum(sums**2 / counts),
            np.sum((sums @ ranks) ** 2) / (counts @ ranks**2),
        )
        bar = max(_DISORDER * whole, chdtri(len(rest) * (len(counts) - 2), 1e-3))
        common = counts >= _LEAST_ROWS
        if whole - in_order > bar and _zigzags((sums / counts).T[common], counts[common]):
            found.add(column.name)
    return found


def _zigzags(places: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the path through the levels' places is far longer than is needed to link them, and
    by more than the chance errors in those places."""
    from scipy.sparse.csgraph import minimum_spanning_tree  # slow to load, and seldom needed

    if len(places) < 3:
        return False
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    path, needed = distances.diagonal(1).sum(), minimum_spanning_tree(distances).sum()
    error = np.sqrt(np.sum(1 / counts[1:] + 1 / counts[:-1]))
    return path > max(_DETOUR * needed, needed + _DETOUR_SCORE * error)


def starting_encodings(
    columns: Sequence[Column], sample: Sequence[Column], left_out: set[str]
) -> list[Encoding]:
    """With margins that make each column Gaussian. One that does not vary has none."""
    disordered, encodings = _disordered(sample), []
    skips = find_skips([few for few in sample if few.name not in left_out])
    for column, few, asked in zip(columns, sample, skipped(sample, skips), strict=True):
        tally = None if has_levels(column.type) else tallied(asked.values)
        parted = tally is not None and bins_hide_a_valley(*tally)
        encoding, margins = _encoding(column, few, parted), list[Margin]()
        values = encoding.numbers(asked.values)
        if column.name in left_out:
            pass
        elif column.type == "categorical" and (column.name in disordered or not _numbered(column)):
            margins = nominal_margins(values, column.levels)
        else:
            tally = tally if tally and values is asked.values else tallied(values)
            margin = ordered_margin(*tally, column.type == "count", parted)
            margins = [margin] if margin else []
        update = {"margins": tuple(margins), "modelled": column.name not in left_out}
        encodings.append(encoding.model_copy(update=update | {"skips": skips.get(column.name, ())}))
    return encodings
