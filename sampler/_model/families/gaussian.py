"""What the Gaussian families share: a measurement's encoding, prior and profile.

A feature's prior is (mean, kappa, shape, scale), on the kernels' centred scale.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from sampler._model.encoding import BlockPrior, Encoding, Feature, Reshaping, smoothed_shares
from sampler._model.families.family import LARGEST_CELL, Family, Profiled, Traced
from sampler.contract import Column, ModelSpec, Prior, SpecError

LOG_2PI = math.log(2 * math.pi)


def traced_moments(features: Sequence[Feature]) -> list[Traced]:
    return [Traced(each.name, name) for name in ("mean", "variance") for each in features]


class Gaussian(Family):
    own_variances = True  # whether each column of each component has one

    def encoding(self, column: Column, reshaping: Reshaping, standardize: bool) -> Encoding:
        values = reshaping.apply(np.asarray(column.values, np.float64))
        if math.isnan(low := values.min()):
            values = values[~np.isnan(values)]
            values = values if len(values) else np.zeros(1)
            low = values.min()
        size = float(max(-low, high := values.max())) or 1.0  # a unit in which squares are safe
        unit, low, high = values / size, low / size, high / size
        unit -= (mean := unit.sum() / len(unit))
        sd = math.sqrt((unit * unit).sum() / (len(unit) - 1)) * size if low < high else 0.0
        if not standardize and sd > 0 and not 1 / LARGEST_CELL < sd < LARGEST_CELL / 1e3:
            raise SpecError(
                "model.standardize",
                f"The spread of column {column.name!r} is too extreme to model as it is. "
                "Rescale it, or set standardize to true.",
            )
        shares: tuple[float, ...] = ()
        if reshaping.spike is not None:
            shares = smoothed_shares(
                np.array([len(values), np.sum(column.values == reshaping.spike)])
            )
        scale = sd if standardize and sd > 0 else 1.0
        return Encoding(
            name=column.name,
            type=column.type,
            reshaping=reshaping,
            centre=mean * size,
            scale=scale,
            variance=(sd / scale) ** 2 or 1.0,
            extent=max(high - mean, mean - low) * (size / scale),
            shares=shares,
        )

    def cells(
        self, features: Sequence[Feature], columns: Mapping[str, np.ndarray]
    ) -> Iterator[np.ndarray]:
        for _, encoding, _ in features:
            values = encoding.reshaping.apply(np.asarray(columns[encoding.name], np.float64))
            values = values / encoding.scale - encoding.centre / encoding.scale
            yield np.clip(values, -LARGEST_CELL, LARGEST_CELL)

    def empirical_shape(self, width: int) -> float:
        """Fraley and Raftery's d + 2 degrees of freedom, as the shape of a variance's prior."""
        return (width + 2) / 2

    def scales(self, scales: list[float]) -> list[float]:
        """The priors' scales, given the one that would suit each column."""
        return scales

    def resolve(self, features: Sequence[Feature], model: ModelSpec, prior: Prior) -> BlockPrior:
        encodings = [feature.encoding for feature in features]
        scales = [prior.scale] * len(features)
        if model.prior == "auto":  # or clusters far tighter than their column would be inflated
            scales = [each.variance * min(prior.scale, each.within) for each in encodings]
        uncentred = isinstance(model.prior, Prior) and not model.standardize
        return BlockPrior(
            features=[
                (prior.mean - (each.centre if uncentred else 0.0), prior.kappa, prior.shape, scale)
                for each, scale in zip(encodings, self.scales(scales), strict=True)
            ]
        )

    def profiler(self, encoding: Encoding) -> Callable[[np.ndarray], Profiled] | None:
        def profile(traced: np.ndarray) -> Profiled:
            sd = np.sqrt(traced[:, 1:]) * encoding.scale if self.own_variances else None
            return Profiled(traced[:, :1] * encoding.scale + encoding.centre, sd)

        return profile if encoding.reshaping.keeps_units else None
