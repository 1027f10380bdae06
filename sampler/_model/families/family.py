"""What a component family provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sampler._model.encoding import BlockPrior, Encoding, Feature, Reshaping
from sampler._simd.jit import Compiled, inline, routine
from sampler.contract import Column, ModelSpec, Prior

Block = Any  # a record of dtype `state.BLOCK`
LARGEST_CELL = 1e12  # whose square, times a precision, still fits in float32


class Traced(NamedTuple):
    """A parameter that is kept in the traces. `level` is -1 where it has none."""

    feature: str
    statistic: str  # mean, variance or probability
    level: int = -1


class Named(NamedTuple):
    """A run of parameters that is stored under a name."""

    start: int  # within the block's
    size: int
    shared: bool = False  # every component holds the same values


class Layout(NamedTuple):
    """The room that a block needs. Its parameters start with the traced ones."""

    prior: np.ndarray
    n_statistics: int
    n_parameters: int
    traced: list[Traced]
    named: dict[str, Named]  # all the others follow from these, by `Family.complete`
    n_scratch: int = 0
    n_latent: int = 0  # values for each row
    sizes: tuple[int, int, int] = (0, 0, 0)  # the block's, for the kernels to read
    vectors: tuple[int, int] = (0, 0)  # of scratch: a fixed number, and more for each component


class Profiled(NamedTuple):
    """Draws of a column's profile within a cluster, in the user's units: each (draws, values)."""

    mean: np.ndarray | None = None
    sd: np.ndarray | None = None
    shares: np.ndarray | None = None


class Kernels(NamedTuple):
    """A family's compiled functions. `prior` starts at the block's own hyperparameters.

    score(block, parameters, tile, scores, scratch)
        adds to `scores` (K, 32) the log density of each row's observed cells
    add(block, statistics (S,), row, sign)
        adds a row of `State.filled` to one component's statistics, or removes it; statistics must
        be sums over rows; it may not read the block's parameter, traced or prior
    draw(block, prior, statistics (K, S), values (K, P), rng, scratch) -> float
        updates all components' parameters at once, so some may be shared, and returns the log
        likelihood of their rows; `values` holds the last draw, so it may be a Gibbs step
    log_marginal(block, prior, statistics (K, S), scratch) -> float
        the log likelihood with the parameters integrated out; in a family that is not
        `conjugate`, the log likelihood itself
    draw_latents(block, state, tile, rows, low, work)
        follows `score` on the same tile, with the rows' new components in `work.lanes`; it redraws
        the latent values or gaps of `rows[low:]` in `State.filled`, and keeps their previous
        components' statistics in step; if `score` was only near the density, it makes the update
        exact by putting some rows' components back, from `work.previous`; in a family with latent
        values, it and `score` read only `Parameters.single`
    slide(block, prior, state, scratch)
        moves parameters and all rows' latent values together, with the statistics in step; `draw`
        follows it
    """

    score: Compiled
    add: Compiled
    draw: Compiled
    log_marginal: Compiled
    draw_latents: Compiled | None = None
    slide: Compiled | None = None


class Family(ABC):
    """A distribution for a block of features, and all that the other layers need to know of it."""

    kernels: Kernels
    nominal = False  # whether its cells are codes that have no order
    packs = False  # whether they are packed `flags`
    conjugate = True  # split-merge moves need that
    # If it samples gaps: the `Layout.vectors` for a block's width and the most gaps in one row.
    vectors_for_gaps: Callable[[int, int], tuple[int, int]] | None = None

    def encoding(self, column: Column, reshaping: Reshaping, standardize: bool) -> Encoding:
        """The facts about a column, for a family that a column type names."""
        raise NotImplementedError

    @abstractmethod
    def cells(
        self, features: Sequence[Feature], columns: Mapping[str, np.ndarray]
    ) -> Iterator[np.ndarray]:
        """The block's cells for all rows, one array after another, with NaN for a gap."""

    def resolve(self, features: Sequence[Feature], model: ModelSpec, prior: Prior) -> BlockPrior:
        """The block's prior from the model's numbers, unless the planner gives it one."""
        raise NotImplementedError

    @abstractmethod
    def layout(self, features: Sequence[Feature], prior: BlockPrior) -> Layout: ...

    @abstractmethod
    def complete(self, values: np.ndarray, layout: Layout) -> None:
        """Given the named parameters in `values` (draws, the block's), fill in the rest."""

    def likelihood_offsets(self, encoding: Encoding, values: np.ndarray) -> np.ndarray | float:
        """The part of each observed cell's log likelihood that the kernels leave out."""
        return 0.0

    def profiler(self, encoding: Encoding) -> Callable[[np.ndarray], Profiled] | None:
        """What turns a column's traced parameters (draws, traced) into its profile, if they
        describe it as the user knows it."""
        return None


class _Extent(NamedTuple):
    """The fields of a block that `add` may read. Unlike a record's, they can stay in registers."""

    first: int
    width: int
    statistic: int
    gaps: int
    latent: int
    sizes: tuple[int, int, int]


@inline
def extent(block: Block, width: int) -> _Extent:
    sizes = block.sizes[0], block.sizes[1], block.sizes[2]
    return _Extent(block.first, width, block.statistic, block.gaps, block.latent, sizes)


@cache
def mover(add: Compiled) -> Compiled:
    """Compile a loop that takes rows out of one component's statistics and into another's."""

    def move(block: Block, statistics: np.ndarray, rows: np.ndarray, moved: np.ndarray) -> None:
        held = extent(block, block.width)
        for at in range(len(moved)):
            row = rows[moved[at, 0]]
            add(held, statistics[moved[at, 1]], row, -1.0)
            add(held, statistics[moved[at, 2]], row, 1.0)

    move.__qualname__ = f"move_by_{add.__module__}"  # the linker tells functions apart by name
    return routine(move)


def stacked(prior: BlockPrior) -> np.ndarray:
    return np.concatenate(prior.features)
