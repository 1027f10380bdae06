"""Columns of every type that depend on each other through a few latent factors.

A block's cells are each feature's score, each interval's lower end, and each one's upper end. A
point is its own score. The scores take no part in the model: it traces their means and variances.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from sampler._model.encoding import BlockPrior, Feature
from sampler._model.families import moments
from sampler._model.families.factor import latents, parameters, sliding
from sampler._model.families.factor.layout import derive_all, places_from
from sampler._model.families.family import Family, Kernels, Layout, Named, Traced, stacked
from sampler._model.families.gaussian import traced_moments
from sampler._simd.lanes import WIDE_LANES, padded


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
        margins = [(each.margin, each.encoding) for each in features if each.margin]
        for margin, encoding in margins:
            yield encoding.mapped(margin.scores, columns[encoding.name])
        for upper in (False, True):
            for margin, encoding in margins:
                if margin.binned:
                    yield encoding.mapped(partial(margin.ends, upper=upper), columns[encoding.name])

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
