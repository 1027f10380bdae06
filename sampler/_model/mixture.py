"""Laying encoded rows and a model out as the kernels want them, and naming its parameters."""

from collections.abc import Mapping, Sequence

import numpy as np

from sampler._model import flags
from sampler._model.encoding import BlockPrior, Encoding
from sampler._model.families import FAMILIES
from sampler._model.features import groups
from sampler._model.state import BLOCK, LOG_WEIGHT, Mixture, Parameters
from sampler._simd.lanes import WIDE_LANES, aligned_zeros, padded
from sampler.contract import Arrays, ModelSpec


class Arrangement:
    """Where a model's features, statistics and parameters lie, whatever the rows."""

    def __init__(
        self, encodings: Sequence[Encoding], model: ModelSpec, priors: Mapping[str, BlockPrior]
    ) -> None:
        self.covariance, self.groups = model.covariance, groups(encodings, model.covariance)
        self.layouts = [
            each.family.layout(each.features, priors[each.kind]) for each in self.groups
        ]
        self.traced = [traced for layout in self.layouts for traced in layout.traced]
        self.conjugate = all(group.family.conjugate for group in self.groups)
        self._concentration = model.concentration / (model.components or 1)
        self._blocks = blocks = np.zeros(len(self.groups), BLOCK)

        def starts(sizes: Sequence[int] | np.ndarray, first: int = 0) -> np.ndarray:
            return np.cumsum([first, *sizes])

        blocks["family"] = [list(FAMILIES.values()).index(group.family) for group in self.groups]
        blocks["width"] = [group.width for group in self.groups]
        blocks["traced"] = [len(layout.traced) for layout in self.layouts]
        blocks["sizes"] = [layout.sizes for layout in self.layouts]
        *blocks["first"], width = starts([group.n_cells for group in self.groups])
        *blocks["prior"], _ = starts([len(layout.prior) for layout in self.layouts])
        *blocks["latent"], end = starts([layout.n_latent for layout in self.layouts], width)
        # A component's statistics start with its size, and its parameters with its log weight.
        statistics = [padded(layout.n_statistics, WIDE_LANES) for layout in self.layouts]
        *blocks["statistic"], n_statistics = starts(statistics, WIDE_LANES)
        *blocks["parameter"], n_parameters = starts([each.n_parameters for each in self.layouts], 1)
        self._n_latent, self._n_statistics = int(end - width), int(n_statistics)
        self.n_parameters = int(n_parameters)

    def mixture(self, rows: np.ndarray) -> Mixture:
        blocks = self._blocks.copy()
        imputed, nominal = np.zeros(len(rows), bool), np.zeros(rows.shape[1], bool)
        packed, vectors = np.zeros(rows.shape[1], np.uint8), [each.vectors for each in self.layouts]
        for block, group in zip(blocks, self.groups, strict=True):
            span = slice(block["first"], block["first"] + group.n_cells)
            largest, nominal[span] = rows[:, span].max(initial=0), group.family.nominal
            block["gaps"] = largest >= flags.GAP if group.family.packs else np.isnan(largest)
            if group.family.packs:
                packed[span] = np.bincount(np.arange(group.width) // flags.PER_CELL)
            if block["gaps"] and group.family.vectors_for_gaps:
                gaps = np.isnan(rows[:, span]).sum(axis=1)
                imputed |= gaps > 0
                vectors.append(group.family.vectors_for_gaps(group.width, gaps.max()))
        fixed, each = np.max(vectors, axis=0).tolist()
        return Mixture(
            blocks,
            np.concatenate([layout.prior for layout in self.layouts]).astype(np.float64),
            self._concentration,
            rows,
            nominal,
            packed,
            imputed,
            bool(imputed.any()),
            self._n_latent,
            self._n_statistics,
            self.n_parameters,
            max(layout.n_scratch for layout in self.layouts),
            (fixed, each),
        )

    def named(self, values: np.ndarray) -> Arrays:
        """Draws (draws, K, P) as they are stored: by the block's kind and the parameter's name."""
        named = {"log_weight": values[:, :, LOG_WEIGHT].copy()}
        for group, layout, first in zip(
            self.groups, self.layouts, self._blocks["parameter"], strict=True
        ):
            for name, (start, size, shared) in layout.named.items():
                run = values[:, : 1 if shared else None, first + start : first + start + size]
                named[f"{group.kind}/{name}"] = run.copy()
        return named

    def values(self, named: Arrays) -> np.ndarray:
        """The reverse of `named`, as far as scoring needs."""
        values = np.zeros((*named["log_weight"].shape, self.n_parameters))
        values[:, :, LOG_WEIGHT] = named["log_weight"]
        for group, layout, first in zip(
            self.groups, self.layouts, self._blocks["parameter"], strict=True
        ):
            block = values[:, :, first : first + layout.n_parameters]
            for name, (start, size, _) in layout.named.items():
                block[:, :, start : start + size] = named[f"{group.kind}/{name}"]
            flat = np.ascontiguousarray(block).reshape(-1, layout.n_parameters)
            with np.errstate(over="ignore"):  # an empty component's variance can overflow
                group.family.complete(flat, layout)
            block[:] = flat.reshape(block.shape)
        return values


def publish(parameters: Parameters, values: np.ndarray) -> None:
    """Make `values` (..., K, P) what `parameters` holds."""
    with np.errstate(over="ignore"):  # an empty component's variance can overflow
        parameters.values[:] = parameters.single[:] = values
        for turned in (parameters.across, parameters.lines):
            turned[..., : values.shape[-2]] = values[..., : turned.shape[-2]].swapaxes(-1, -2)


def sampled_cells(mixture: Mixture) -> np.ndarray:
    """The flat positions in `State.filled` of the gaps that a chain fills."""
    if not mixture.imputes:
        return np.zeros(0, np.intp)
    sampled = np.zeros(mixture.rows.shape[1], bool)
    families = list(FAMILIES.values())
    for block in mixture.blocks:
        if families[block["family"]].vectors_for_gaps:
            sampled[block["first"] : block["first"] + block["width"]] = True
    rows, cells = np.nonzero(np.isnan(mixture.rows) & sampled)
    return rows * (len(sampled) + mixture.n_latent) + cells


def filled_rows(mixture: Mixture, cells: np.ndarray | float = 0.0) -> np.ndarray:
    """A chain's `State.filled`. Until the first sweep samples them, its gaps hold the centre."""
    if not mixture.imputes and not mixture.n_latent:
        return mixture.rows
    n_rows, width = mixture.rows.shape
    filled = aligned_zeros((n_rows, width + mixture.n_latent), np.float32)
    filled[:, :width] = mixture.rows
    filled.put(sampled_cells(mixture), cells)
    return filled
