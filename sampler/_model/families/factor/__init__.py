"""Columns of every type that depend on each other through a few latent factors.

A block's cells are each feature's score, each interval's lower end, and each one's upper end. A
point is its own score. The scores take no part in the model: it traces their means and variances.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np

from sampler._model.encoding import BlockPrior, Feature
from sampler._model.families import moments
from sampler._model.families.factor import latents, parameters, sliding
from sampler._model.families.factor.layout import derive_all, places_from
from sampler._model.families.family import Family, Kernels, Layout, Named, Traced, stacked
from sampler._model.families.gaussian import traced_moments
from sampler._model.margins import Margin
from sampler._simd.jit import kernel
from sampler._simd.lanes import WIDE_LANES, padded
from sampler.contract import has_levels


@lru_cache(maxsize=1024)  # a long table is encoded a block of rows at a time
def _by_level(margin: Margin, n_levels: int) -> np.ndarray:
    """The cells of a gap, and then of each level."""
    return margin.cells(np.append(np.nan, np.arange(n_levels))).astype(np.float32, order="C")


@kernel
def _look_up(table: np.ndarray, codes: np.ndarray, cells: np.ndarray) -> None:
    for part in range(len(table)):
        for row in range(len(codes)):
            cells[part, row] = table[part, np.uint32(codes[row] + 1)]


class Factor(Family):
    """Its priors come from the planner, in the form that `priors` describes."""

    conjugate = False
    kernels = Kernels(
        latents.score,
        parameters.add,
        parameters.draw,
        parameters.log_likelihood,
        draw_latents=latents.draw,
        slide=sliding.slide,
    )

    def cells(
        self, features: Sequence[Feature], columns: Mapping[str, np.ndarray]
    ) -> Iterator[np.ndarray]:
        ends = []
        for _, encoding, margin in features:
            assert margin is not None
            values = columns[encoding.name]
            if has_levels(encoding.type):
                table, codes = _by_level(margin, len(encoding.levels)), np.array(values, np.int32)
                _look_up(table, codes, cells := np.empty((len(table), len(codes)), np.float32))
            else:
                cells = margin.cells(encoding.numbers(values))
            yield cells[0]
            ends += [cells[1:]] * margin.binned
        yield from (each[side] for side in range(2) for each in ends)

    def layout(self, features: Sequence[Feature], prior: BlockPrior) -> Layout:
        d, q = len(features), int(prior.shared[0])
        at = places_from(0, d, sum(each.n_cells == 1 for each in features), q)
        traced = traced_moments(features)
        for j, (_, encoding, margin) in enumerate(features):
            if margin and margin.level is not None:
                traced[j] = Traced(encoding.name, "mean", margin.level)
                traced[d + j] = Traced(encoding.name, "variance", margin.level)
        n_latent, triangle = d + q + 1, q * (q + 1) // 2
        return Layout(
            np.concatenate([prior.shared, stacked(prior)]),
            moments.n_statistics(d) + (q + 2) * padded(n_latent, WIDE_LANES),
            at.end,
            traced,
            {
                "intercept": Named(at.intercept, d, shared=True),
                "loadings": Named(at.loadings, d * q, shared=True),
                "shift": Named(at.shift, d),
                "variance": Named(at.variance, d),
                "centre": Named(at.centre, q),
                "spread": Named(at.spread, triangle),
            },
            n_scratch=4 * (q + 2) ** 2,
            n_latent=n_latent,
            sizes=(d, at.p, q),
            vectors=latents.n_vectors(at),
        )

    def complete(self, values: np.ndarray, layout: Layout) -> None:
        derive_all(places_from(0, *layout.sizes), values, np.empty(layout.n_scratch))
