"""Directions along which a set of rows may fall into two groups, and where to cut them."""

import numpy as np
from scipy.special import ndtri

LEAST_SIDE = 4  # rows
_POWER_STEPS = 12
_MOST_COLUMNS = 24


def leading(cells: np.ndarray, count: int) -> np.ndarray:
    """(count, d): roughly the main axes of the centred `cells` (d, n), by subspace iteration."""
    count = min(count, *cells.shape)
    axes = np.random.default_rng(0).standard_normal((len(cells), count + 2), np.float32)
    wide = len(cells) > cells.shape[1]  # then the steps are taken among the rows
    products, axes = (cells.T @ cells, cells.T @ axes) if wide else (cells @ cells.T, axes)
    for step in range(wide, _POWER_STEPS):
        axes = products @ axes
        axes = np.linalg.qr(axes)[0] if step % 3 == 2 else axes / (np.abs(axes).max() + 1e-30)
    axes = np.linalg.qr(cells @ axes)[0] if wide else axes
    along = axes.T @ cells
    return (axes @ np.linalg.eigh(along @ along.T)[1][:, ::-1][:, :count]).T


def sharpened(axis: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The axis without the many columns that only add noise to it (truncated power method)."""
    for _ in range(3):
        along = axis @ cells
        scores = cells @ along / (np.linalg.norm(along) + 1e-30)
        bar = min(
            np.sqrt(np.log(len(cells))) * np.median(np.abs(scores)) / 0.67, np.abs(scores).max() / 2
        )
        axis = scores * (np.abs(scores) >= bar)
    return axis


def projections(scores: np.ndarray, errors: np.ndarray, measurements: np.ndarray) -> np.ndarray:
    """(directions, n): the rows along each promising direction.

    Those are the factors' own axes, the ones along which they are flattest and most skewed, the
    main axes of what the factors leave, and the flattest measurements.
    """
    scores, errors, measurements = (
        each - each.mean(axis=1, keepdims=True) for each in (scores, errors, measurements)
    )
    found = [sharpened(axis, errors) @ errors for axis in leading(errors, 2)]
    if len(scores):
        roots, axes = np.linalg.eigh(scores @ scores.T / scores.shape[1])
        white = (axes / np.sqrt(np.maximum(roots, 1e-9))).T @ scores
        radii = np.sum(white**2, axis=0)
        flattest = np.linalg.eigh((white * radii) @ white.T)[1][:, :2].T
        for axis, power in (*((each, 3) for each in flattest), (white @ radii, 2)):
            for _ in range(5):  # FastICA
                axis = axis / (np.linalg.norm(axis) + 1e-30)
                axis = white @ (axis @ white) ** power / white.shape[1] - 3 * axis * (power == 3)
            found.append(axis @ white)
        found += [*scores[:3], *(flattest @ white)]
    squares = np.square(measurements)
    variances = squares.mean(axis=1) + 1e-12
    skews = np.mean(squares * measurements, axis=1) ** 2 / variances**3
    flatness = np.square(squares).mean(axis=1) / variances**2 - skews  # 1 for two spikes
    return np.array([*found, *measurements[np.argsort(flatness)[:_MOST_COLUMNS]]], np.float64)


def best_cuts(along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each direction, its best cut, and how much better two Gaussians with one variance fit
    the two sides than they would if the rows were Gaussian."""
    n_rows, ordered = along.shape[1], np.sort(along, axis=1)
    ordered -= (middle := ordered.mean(axis=1, keepdims=True))
    least = max(LEAST_SIDE, n_rows // 100)
    sizes = np.unique(np.linspace(least, n_rows - least, 64).round().astype(np.intp))
    balance = sizes * (n_rows - sizes) / n_rows**2
    between = (ordered.cumsum(axis=1)[:, sizes - 1] / n_rows) ** 2 / balance
    between /= np.mean(ordered**2, axis=1, keepdims=True) + 1e-30
    gaussian = np.exp(-(ndtri(sizes / n_rows) ** 2)) / (2 * np.pi) / balance
    gains = n_rows / 2 * (np.log1p(-gaussian) - np.log1p(-np.minimum(between, 0.9999)))
    best, each = gains.argmax(axis=1), np.arange(len(along))
    cuts = (ordered[each, sizes[best] - 1] + ordered[each, sizes[best]]) / 2 + middle[:, 0]
    return cuts, gains[each, best]
