"""Which components make up one cluster.

A real group is seldom Gaussian, so the evidence buys components for its tails, its skew and its
curves. Such patches lie on top of the group or beside it, and differ from it in spread. A cluster
lies somewhere else. So components are joined while their means are close, in the standard
deviations along the line that parts them best.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from sampler._planning.factors.estimate import FactorEstimate

NO_VALLEY = 2.0  # two equal Gaussians no further apart than this have one mode
PATCH_DISTANCE = 2.9  # unequal ones that fit a tail or a curve lie within about this
SHALLOW_DIP, SHALLOW_ASSUMED_DIP, MUCH_OF_A_COLUMN = 3 / 4, 2 / 3, 0.5  # see `only_patches`
DEEP_DIP, _NO_DIP = 0.5, 0.95
_UNEQUAL_SPREAD = 1.2  # a ratio of standard deviations
_ROWS_PER_AXIS = 10  # for a whole covariance matrix to be judged
LEAST_ROWS = 4.5  # of a cluster
# A handful of rows in a larger table are a tail, unless they are this many times further off.
_FEW_ROWS, _FEW_SHARE, _FAR_APART = 12, 0.05, 2.5

Clusters = list[list[int]]


class _Moments(NamedTuple):
    weight: float
    mean: np.ndarray
    variance: np.ndarray
    noise: np.ndarray  # the covariance is diag(noise) + root root'
    root: np.ndarray


def _moments(estimate: FactorEstimate, members: list[int]) -> _Moments:
    weights, means = estimate.weights[members], estimate.means()[members]
    weights = weights / (whole := weights.sum())
    spread = np.linalg.cholesky(np.tensordot(weights, estimate.spreads[members], 1))
    between = (means - weights @ means).T * np.sqrt(weights)
    root = np.hstack([estimate.loadings @ spread, between])
    noise = weights @ estimate.variances[members]
    return _Moments(whole, weights @ means, noise + np.sum(root**2, axis=1), noise, root)


def _along(a: _Moments, b: _Moments) -> tuple[float, np.ndarray]:
    """On the line that parts two sets of components best, the step between them and their sds."""
    noise, root = a.noise + b.noise, np.hstack([a.root, b.root])
    scaled, step = root / noise[:, None], a.mean - b.mean
    inner = np.eye(root.shape[1]) + scaled.T @ root
    line = step / noise - scaled @ np.linalg.solve(inner, step @ scaled)
    along = [line**2 @ each.noise + np.sum((line @ each.root) ** 2) + 1e-300 for each in (a, b)]
    return max(line @ step, 0), np.sqrt(along)


def _apartness(a: _Moments, b: _Moments) -> float:
    """The distance between two sets of components, over the least that makes them two clusters."""
    step, sds = _along(a, b)
    ratio = max(abs(np.log(sds[0] / sds[1])), np.abs(np.log(a.variance / b.variance)).mean() / 2)
    return float(
        np.sqrt(2 * step) / (NO_VALLEY if ratio < np.log(_UNEQUAL_SPREAD) else PATCH_DISTANCE)
    )


def _dip(a: _Moments, b: _Moments) -> float:
    """The least density between them, as a share of the lower of the peaks to either side."""
    step, sds = _along(a, b)
    places = (np.linspace(0, step, 41)[:, None] - [0, step]) / sds
    density = np.exp(-(places**2) / 2) @ ([a.weight, b.weight] / sds)
    peaks = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    return float((density / peaks).min())


def dips(estimate: FactorEstimate, clusters: Clusters) -> np.ndarray:
    """`_dip` for each pair of clusters."""
    sets = [_moments(estimate, members) for members in clusters]
    return np.array([[_dip(a, b) for a in sets] for b in sets])


def explained_shares(estimate: FactorEstimate, clusters: Clusters) -> np.ndarray:
    """The share of each feature's variance that lies between the clusters."""
    whole = _moments(estimate, list(range(estimate.size)))
    sets = [_moments(estimate, members) for members in clusters]
    return (
        np.sum([each.weight * (each.mean - whole.mean) ** 2 for each in sets], 0) / whole.variance
    )


def only_patches(estimate: FactorEstimate, clusters: Clusters, assumed: bool = False) -> bool:
    """Whether these clusters, however much they add to the evidence, only describe the shape of one
    population: no valley parts them. A valley that is only `assumed` must be deeper. Where they
    account for much of some column any dip will do, but a mere shoulder is skew."""
    shallow = SHALLOW_ASSUMED_DIP if assumed else SHALLOW_DIP
    if explained_shares(estimate, clusters).max() > MUCH_OF_A_COLUMN:
        shallow = _NO_DIP
    touching = dips(estimate, clusters) > shallow
    return bool(np.linalg.matrix_power(touching, len(clusters)).all())  # all linked, by some path


def join(
    estimate: FactorEstimate,
    n_rows: int,
    count: int | None = None,
    margin: float = 1.0,
    by_size: bool = False,
) -> Clusters:
    """Join the closest pair while it is too close, or too small a part, or else down to `count`.

    `by_size` joins small parts sooner, as Ward's method does.
    """
    clusters: dict[tuple[int, ...], _Moments] = {
        (k,): _moments(estimate, [k]) for k in range(estimate.size)
    }
    known: dict[tuple[tuple[int, ...], ...], float] = {}
    few_rows = min(_FEW_ROWS, _FEW_SHARE * n_rows)
    while len(clusters) > (count or 1):
        for a, b in combinations(clusters, 2):
            if (a, b) not in known:
                apartness = _apartness(clusters[a], clusters[b])
                rows = n_rows * min(clusters[a].weight, clusters[b].weight)
                few = rows < LEAST_ROWS or (rows < few_rows and apartness < _FAR_APART)
                known[a, b] = apartness / (1 + apartness) if few else apartness
                known[a, b] *= np.sqrt(rows) if by_size else 1
        a, b = min(combinations(clusters, 2), key=known.__getitem__)
        if count is None and known[a, b] > margin:
            break
        del clusters[a], clusters[b]
        clusters[a + b] = _moments(estimate, [*a, *b])
    return [sorted(members) for members in clusters]


def _gaussian_score(points: np.ndarray, labels: np.ndarray, pooled: bool) -> float:
    """The Bayesian information criterion of a Gaussian for each label, halved."""
    (n_rows, width), held = points.shape, np.flatnonzero(np.bincount(labels))
    members = labels == held[:, None]
    sizes = members.sum(axis=1)
    residuals = points - (members @ points / sizes[:, None])[:, None]
    scatters = np.array(
        [own[rows].T @ own[rows] for own, rows in zip(residuals, members, strict=True)]
    )
    within = scatters.sum(axis=0, keepdims=True) / n_rows + 1e-10 * np.eye(width)
    roots = np.linalg.cholesky(
        within if pooled else (scatters + within) / (sizes + 1)[:, None, None]
    )
    whitened = residuals @ np.linalg.inv(roots).mT
    heights = np.log(sizes / n_rows) - np.log(roots.diagonal(0, 1, 2)).sum(axis=1)
    densities = heights[:, None] - np.einsum("kij,kij->ki", whitened, whitened) / 2
    peaks = densities.max(axis=0)
    likelihood = np.sum(peaks + np.log(np.exp(densities - peaks).sum(axis=0)))
    size = len(held) * (width + 1) + len(roots) * width * (width + 1) / 2
    return float(likelihood - size * np.log(n_rows) / 2)


def join_gaussians(
    estimate: FactorEstimate, clusters: Clusters, points: np.ndarray, labels: np.ndarray
) -> Clusters:
    """Join any set of neighbouring clusters whose rows one plain Gaussian fits better than several.

    Factors are shared, so a thin Gaussian at an angle of its own takes a row of components, which
    lie far enough apart to pass for clusters. `labels` are the components of the `points`.
    """
    owners = np.zeros(estimate.size, np.intp)
    for at, members in enumerate(clusters):
        owners[members] = at
    points, sets = (
        points.astype(np.float64),
        [(members, _moments(estimate, members)) for members in clusters],
    )
    known: dict[tuple[int, ...], float] = {}

    def apartness(pair: tuple[int, int]) -> float:
        (one, a), (other, b) = sets[pair[0]], sets[pair[1]]
        if (key := (*one, -1, *other)) not in known:
            known[key] = _apartness(a, b)
        return known[key]

    while len(sets) > 1:
        a, b = min(combinations(range(len(sets)), 2), key=apartness)
        members = sets.pop(b)[0] + sets.pop(a)[0]
        sets.append((members, _moments(estimate, members)))
        rows = np.isin(labels, members)
        cells, parts = points[rows], owners[labels[rows]]
        if 0 < _ROWS_PER_AXIS * cells.shape[1] <= len(cells):
            several = max(_gaussian_score(cells, parts, pooled) for pooled in (True, False))
            if _gaussian_score(cells, 0 * parts, True) > several:
                owners[members] = owners[members].min()
    return [np.flatnonzero(owners == at).tolist() for at in np.unique(owners)]
