"""Rough partitions, from distances that suit the columns' types."""

from collections.abc import Iterator

import numpy as np

from sampler._model import flags
from sampler._model.state import Mixture

_TRIALS = 4
_LLOYD_STEPS = 4
_MOST_LEVELS = 32  # of one column; rarer ones would only add noise to a distance


def _features(mixture: Mixture) -> Iterator[tuple[np.ndarray, bool]]:
    """Each one's cells, and whether they are nominal."""
    for cells, nominal, count in zip(mixture.rows.T, mixture.nominal, mixture.packed, strict=True):
        for each in flags.unpacked(cells, count) if count else [cells]:
            yield each, nominal


def embed(mixture: Mixture) -> np.ndarray:
    """The rows as (n, D) points. Numbers get unit spread, and a level becomes an indicator.

    A gap sits at its column's mean, for these starting distances only.
    """
    parts = []
    for cells, nominal in _features(mixture):
        known = ~np.isnan(cells)
        values = cells[known, None].astype(np.float64)
        if len(values) == 0:
            continue
        if nominal:
            levels, counts = np.unique(values, return_counts=True)
            values = values == levels[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]]
        elif np.ptp(values) > 0:  # a rare "yes" is not thereby a long way off
            values /= 0.7 if np.isin(values, (0, 1)).all() else values.std()
        part = np.zeros((len(cells), values.shape[1]), np.float32)
        part[known] = values - values.mean(axis=0)
        parts.append(part)
    return np.hstack(parts) if parts else np.zeros((len(mixture.rows), 1), np.float32)


def k_means(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Labels below `count`, from greedy k-means++ seeds and a few of Lloyd's steps."""
    norms = np.einsum("ij,ij->i", points, points)

    def distances(seeds: np.ndarray) -> np.ndarray:
        return np.maximum(norms[seeds, None] - 2 * points[seeds] @ points.T + norms, 0)

    seeds = [int(rng.integers(len(points)))]
    nearest = distances(np.array(seeds))[0]
    while len(seeds) < count and nearest.any():
        cumulative = np.cumsum(nearest, dtype=np.float64)
        trials = np.searchsorted(cumulative, rng.random(_TRIALS) * cumulative[-1])
        outcomes = np.minimum(distances(trials), nearest)
        best = outcomes.sum(axis=1).argmin()
        seeds.append(trials[best])
        nearest = outcomes[best]
    centres = points[seeds]
    for _ in range(_LLOYD_STEPS):
        labels = (points @ centres.T - np.einsum("ij,ij->i", centres, centres) / 2).argmax(axis=1)
        members = (labels == np.arange(len(centres))[:, None]).astype(np.float32)
        centres = members @ points / np.maximum(members.sum(axis=1, keepdims=True), 1)
    return labels


def halve(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """True for the points on one side of the middle, along roughly their longest direction."""
    centred = points - points.mean(axis=0)
    along = centred @ rng.standard_normal(points.shape[1], np.float32)
    for _ in range(3):
        along = centred @ (along @ centred)
        along /= np.abs(along).max() + 1e-30
    return along > 0
