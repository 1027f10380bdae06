"""A few rows from a group's tail are no cluster, though a spare component may take them."""

import numpy as np
from scipy.special import chdtrc, gammainc

from sampler._model.state import Mixture
from sampler._planning.seeding import embed
from sampler._summary.partitions import evenly

_FEW_ROWS, _FEW_SHARE = 12, 0.001  # more rows than these together are judged by the model alone
_HOST_RATIO = 10  # how many times larger the group must be
_MOST_HOST_ROWS = 2000
_CHANCE = 1e-3


def _is_tail(mixture: Mixture, few: np.ndarray, host: np.ndarray) -> bool:
    """Whether a Gaussian group of the host's size could well have that many rows that far out."""
    rows = np.concatenate([few, host[evenly(len(host), _MOST_HOST_ROWS)]])
    points: np.ndarray = embed(mixture._replace(rows=mixture.rows[rows])).astype(np.float64)
    points -= points[len(few) :].mean(axis=0)
    own, width = points[len(few) :], points.shape[1]
    points /= own.std(axis=0) + 1e-9
    if 2 * width < len(own):
        correlation = (own.T @ own + width * np.eye(width)) / (len(own) + width)
        points = np.linalg.solve(np.linalg.cholesky(correlation), points.T).T
    distance = np.median(np.sum(points[: len(few)] ** 2, axis=1))
    return gammainc(len(few) / 2, len(host) * chdtrc(width, distance)) > _CHANCE


def fold_tails(mixture: Mixture, membership: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(K,): for each component its own number, or that of the one whose tail it holds."""
    joins = np.arange(membership.shape[1])
    sizes = np.bincount(labels, minlength=len(joins))
    for k in np.flatnonzero((sizes > 0) & (sizes <= _FEW_ROWS + _FEW_SHARE * len(labels))):
        few, large = np.flatnonzero(labels == k), sizes >= _HOST_RATIO * sizes[k]
        host = (membership[few].sum(axis=0) * large).argmax()
        if large[host] and _is_tail(mixture, few, np.flatnonzero(labels == host)):
            joins[k] = host
    return joins[joins]
