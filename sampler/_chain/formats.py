"""The versions of plans, chain states, draws and stored posteriors, and reading the older ones.

Version 2 stores parameters by name, a plan's resolved prior, and a segment's allocations as their
exclusive or with a reference. Version 1 had no reference, and stored each component's parameters as
one run of numbers, whose layout is recorded here. Under `tied` and `full`, its chain states had no
pulls, and only the lower triangle of the sum of x x'. Under any model, a state with no homes keeps
the tiers that it has.
"""

import numpy as np

from sampler._model.mixture import Arrangement
from sampler._simd.lanes import padded
from sampler.contract import Arrays

FORMAT_VERSION = 2


def check_version(version: int | np.ndarray) -> None:
    if int(version) > FORMAT_VERSION:
        raise ValueError(f"This run was stored in format {version}, by a later release of digmix.")


def _layout_1(family: str, width: int, levels: int) -> list[tuple[str | None, int]]:
    """A block's runs, each with its name, or None if it followed from the others."""
    if family in ("full", "tied"):
        root = "precision_root", width * (width + 1) // 2
        return [("mean", width), (None, 2 * width + 1), root, (None, width**2 + 8)]
    if family == "categorical":
        return [(None, levels), ("log_probability", levels)]
    if family in ("binary", "count"):
        name = "log_odds" if family == "binary" else "log_rate_ratio"
        return [(None, width), (name, width), (None, width)]
    return [("mean", width), ("variance", width), (None, 3 * width + 1)]


def _named_1(arrangement: Arrangement, values: np.ndarray) -> Arrays:
    named, at = {"log_weight": values[..., 0]}, 1
    for kind, _, features in arrangement.groups:
        family = arrangement.covariance if kind == "continuous" else kind
        levels = sum(len(feature.encoding.shares) for feature in features)
        for name, size in _layout_1(family, len(features), levels):
            if name is not None:
                named[f"{kind}/{name}"] = values[..., at : at + size]
            at += size
    return named


def upgraded_state(arrangement: Arrangement, saved: Arrays) -> Arrays:
    """A chain's state in the kernels' present layout. A correlated block is always the first."""
    if saved["parameters"].shape[1] == arrangement.n_parameters:
        return saved
    width = len(arrangement.groups[0].features)
    (i, j), stride = np.triu_indices(width), padded(width, 8)
    statistics = saved["statistics"].copy()
    statistics[:, 8 + (i + 1) * stride + j] = statistics[:, 8 + (j + 1) * stride + i]
    [values] = arrangement.values(_named_1(arrangement, saved["parameters"][None]))
    return saved | {"parameters": values, "statistics": statistics}


def stored_parameters(arrangement: Arrangement, stored: Arrays, prefix: str) -> Arrays:
    """The named parameters of a segment of draws (`snapshot_`) or of a result (`posterior/`)."""
    if (values := stored.get(f"{prefix}values")) is not None:
        return _named_1(arrangement, values)
    start = f"{prefix}parameters/"
    return {name[len(start) :]: array for name, array in stored.items() if name.startswith(start)}


def as_stored(parameters: Arrays, prefix: str) -> Arrays:
    return {f"{prefix}parameters/{name}": array for name, array in parameters.items()}
