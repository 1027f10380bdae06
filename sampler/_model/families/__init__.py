"""The component families, and compiled calls that pick one by a block's `family` number."""

from sampler._model.families.binary import Binary
from sampler._model.families.categorical import Categorical
from sampler._model.families.count import Count
from sampler._model.families.diagonal import Diagonal
from sampler._model.families.factor import Factor
from sampler._model.families.family import Family, Kernels, mover
from sampler._model.families.full import Full
from sampler._model.families.spherical import Spherical
from sampler._model.families.tied import Tied
from sampler._simd.jit import switch

# Blocks lie in this order, so a new family goes last.
FAMILIES: dict[str, Family] = {
    "diagonal": Diagonal(),
    "spherical": Spherical(),
    "full": Full(),
    "tied": Tied(),
    "binary": Binary(),
    "categorical": Categorical(),
    "count": Count(),
    "factor": Factor(),
}

score, add, draw, log_marginal, draw_latents, slide = (
    switch(name, [getattr(family.kernels, name) for family in FAMILIES.values()])
    for name in Kernels._fields
)
move = switch("move", [mover(family.kernels.add) for family in FAMILIES.values()])
