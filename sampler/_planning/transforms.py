"""Fitting each column's encoding, with the help of rough clusters of the pilot rows."""

from collections.abc import Sequence

import numpy as np

from sampler._model.encoding import Encoding, Reshaping
from sampler._model.features import fit_encoding
from sampler._planning import reshape
from sampler._planning.pilot import Pilot
from sampler._planning.sample import ROUGH, row_hashes, subset, thinned
from sampler._planning.search import Partition
from sampler.contract import MOST_CHOSEN_COMPONENTS, Check, Column, ModelSpec

_ROUGH_CLUSTERS = 5
_ROUGH_ROWS = 2500
_MOST_REFINEMENTS = 3
_CRISP = 0.99  # the mean probability of a row's best cluster
_TIGHT = 0.05  # a share of variance within clusters at which the prior may have hidden some
_TIGHTER = 4.0  # more clusters always explain a little more; true ones explain this much more
_LEAST_WITHIN = 1e-7  # an sd that float32 still resolves


def _with_spread(encoding: Encoding, values: np.ndarray, labels: np.ndarray) -> Encoding:
    if encoding.type != "continuous":
        return encoding
    values = encoding.reshaping.apply(values) / encoding.scale
    known = ~np.isnan(values)
    freedom, steps = known.sum() - len(np.unique(labels[known])), np.diff(np.unique(values[known]))
    if freedom < 1 or len(steps) == 0:
        return encoding
    within = reshape.squares_within(values[known], labels[known]).sum() / freedom
    # Rounding makes ties, which must not pass for clusters of no width.
    share = max(within, float(np.median(steps)) ** 2) / encoding.variance
    return encoding.model_copy(update={"within": float(np.clip(share, _LEAST_WITHIN, 1))})


def _rough_labels(
    encodings: list[Encoding], sample: Sequence[Column], seed: int, check: Check
) -> np.ndarray:
    """A few clusters, or many if they prove far tighter under a prior that suits the few."""

    def search(clusters: int, turn: int) -> tuple[Partition, list[Encoding]]:
        model = ModelSpec(components=clusters, covariance="diagonal")
        found = Pilot(encodings, sample, seed, check).search(model, ROUGH, turn).best(clusters)
        pairs = zip(encodings, sample, strict=True)
        return found, [_with_spread(each, column.values, found.labels) for each, column in pairs]

    best, encodings = search(_ROUGH_CLUSTERS, 0)
    for turn in range(1, _MOST_REFINEMENTS + 1):
        within = np.array([each.within for each in encodings])
        cramped = best.size == _ROUGH_CLUSTERS or within.min() < _TIGHT
        if not cramped or best.probabilities.max(axis=0).mean() < _CRISP:
            break
        finer, refined = search(MOST_CHOSEN_COMPONENTS, turn)
        gains = within / [each.within for each in refined]
        if gains.max() < _TIGHTER or finer.probabilities.max(axis=0).mean() < _CRISP:
            break
        best, encodings = finer, refined
    return best.labels


def fit_encodings(
    columns: Sequence[Column], sample: Sequence[Column], model: ModelSpec, seed: int, check: Check
) -> list[Encoding]:
    """The rough clusters confirm each proposed log, and set the scale of the `auto` prior."""
    proposed = []
    for column, few in zip(columns, sample, strict=True):
        check()
        proposed.append(reshape.propose(column, few.values) if model.transform else Reshaping())
    if len(sample[0].values) > _ROUGH_ROWS:
        sample = subset(sample, thinned(row_hashes(sample), _ROUGH_ROWS))
    labels = np.zeros(len(sample[0].values), np.intp)
    adapts = model.transform or model.prior == "auto"
    if adapts and any(column.type == "continuous" for column in columns):
        rough = [fit_encoding(*pair, True) for pair in zip(sample, proposed, strict=True)]
        labels = _rough_labels(rough, sample, seed, check)
    encodings = []
    for column, few, reshaping in zip(columns, sample, proposed, strict=True):
        check()
        reshaping = reshape.confirm(few.values, reshaping, labels)
        encoding = fit_encoding(column, reshaping, model.standardize)
        encodings.append(_with_spread(encoding, few.values, labels) if adapts else encoding)
    return encodings
