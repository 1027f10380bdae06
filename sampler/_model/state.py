"""The arrays that kernels work on.

Shapes use n rows of F cells and L latent values, and K components of S statistics and P parameters.
A block is the run of cells that one family models; it owns a run of statistics and parameters.
A tile is 32 rows stored feature by feature, so that each row has its own vector lane.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types
from numba.extending import typeof_impl

from sampler._simd.lanes import LANES, LINE, WIDE_LANES, aligned_zeros, padded
from sampler._simd.vectors import BYTE_LANES

BLOCK = np.dtype(
    [
        ("family", np.int64),
        ("first", np.int64),  # feature
        ("width", np.int64),
        ("statistic", np.int64),  # where its statistics start
        ("parameter", np.int64),
        ("traced", np.int64),  # how many of its parameters are traced
        ("prior", np.int64),
        ("gaps", np.int64),  # whether any of its cells is missing
        ("latent", np.int64),  # where its rows' latent values start in `State.filled`
        ("sizes", np.int64, (3,)),  # whatever else its family needs to know
    ]
)
SIZE = 0  # statistic 0 counts a component's rows
LOG_WEIGHT = 0  # parameter 0
HOME, RATE = range(2)  # the lines of `State.homes`
RATE_STEPS = 256  # a byte m stands for the rate (m + 1) / 256


class Mixture(NamedTuple):
    """A model and its data. Chains share it and never change it."""

    blocks: np.ndarray  # (blocks,) BLOCK
    prior: np.ndarray  # the blocks' hyperparameters, end to end
    concentration: float  # of the Dirichlet, for each component
    rows: np.ndarray  # (n, F) float32, NaN for a gap
    nominal: np.ndarray  # (F,) bool: codes that have no order
    packed: np.ndarray  # (F,) uint8: how many `flags` a cell holds; 0 if it is a value itself
    imputed: np.ndarray  # (n,) bool: rows with a gap that is sampled, not integrated out
    imputes: bool  # whether there is any such row
    n_latent: int  # values for each row
    n_statistics: int
    n_parameters: int
    n_scratch: int
    n_vectors: tuple[int, int]  # of scratch: a fixed number, and more for each component


class Parameters(NamedTuple):
    """One draw of the weights and component parameters, in the forms that scoring wants."""

    values: np.ndarray  # (K, P) float64
    single: np.ndarray  # (K, P) float32
    # To score one row against many components, where cells are nominal or gaps are sampled:
    across: np.ndarray  # (P, K padded to 8) float64
    lines: np.ndarray  # (P, K padded to 16) the same in float32; empty unless gaps are sampled


class State(NamedTuple):
    """All that the next iteration depends on, but for the scan's own state."""

    allocations: np.ndarray  # (n padded to 32,) uint8
    statistics: np.ndarray  # (K, S) float64
    parameters: Parameters
    filled: np.ndarray  # (n, F + L) float32: the rows with sampled gaps filled, then latent values
    rng: np.random.Generator
    lane_rng: np.ndarray  # (4, 32) uint32
    homes: np.ndarray  # (2, n padded to 64) uint8 under the scan of that name, or else (2, 0)


_state_types: list[Any] = []


@typeof_impl.register(State)
def _type_of_state(state: State, context: Any) -> Any:
    """Every state has one type. Numba cannot fingerprint a generator, so left to itself it would
    work that type out on each call, which takes as long as dozens of small iterations."""
    if not _state_types:
        _state_types.append(types.BaseTuple.from_types([typeof(part) for part in state], State))
    return _state_types[0]


class Scratch(NamedTuple):
    """Room for a family's intermediate values."""

    doubles: np.ndarray
    tile: np.ndarray  # (2 F, 32) float32, and room to unpack its flags
    features: np.ndarray  # (F,) int64
    vectors: np.ndarray  # float32, in runs of 32


class Workspace(NamedTuple):
    tile: np.ndarray  # (F, 32) float32
    scores: np.ndarray  # (K, 32) float32
    lanes: np.ndarray  # (32,) float32
    previous: np.ndarray  # (32,) uint8: a tile's allocations before its update
    moved: np.ndarray  # (128, 3) uint32: rows that have moved, each with its source and target
    scratch: Scratch


def new_parameters(mixture: Mixture, *shape: int) -> Parameters:
    """`shape` is the number of components, after that of draws if there are several."""
    (*draws, count), size = shape, mixture.n_parameters
    by_row = mixture.imputes or bool(mixture.nominal.any())
    return Parameters(
        np.zeros((*shape, size)),
        np.zeros((*shape, size), np.float32),
        aligned_zeros((*draws, size * by_row, padded(count, WIDE_LANES)), np.float64),
        aligned_zeros((*draws, size * mixture.imputes, padded(count, LINE)), np.float32),
    )


def new_homes(n_rows: int) -> np.ndarray:
    return aligned_zeros((2, padded(n_rows, BYTE_LANES)), np.uint8)


def new_state(
    mixture: Mixture, components: int, rng: np.random.Generator, filled: np.ndarray
) -> State:
    """A state with every row in the first component, and no statistics or parameters yet."""
    lane_rng = aligned_zeros((4, LANES), np.uint32)
    lane_rng[:] = rng.integers(1, 2**32, lane_rng.shape)
    return State(
        aligned_zeros((padded(len(mixture.rows)),), np.uint8),
        aligned_zeros((components, mixture.n_statistics), np.float64),
        new_parameters(mixture, components),
        filled,
        rng,
        lane_rng,
        new_homes(0),
    )


def new_workspace(mixture: Mixture, components: int) -> Workspace:
    tile_shape, (fixed, each) = (mixture.rows.shape[1], LANES), mixture.n_vectors
    scratch = Scratch(
        aligned_zeros((mixture.n_scratch,), np.float64),
        aligned_zeros(
            (2 * tile_shape[0] + int(mixture.packed.sum()) + WIDE_LANES, LANES), np.float32
        ),
        np.zeros(tile_shape[0], np.int64),
        aligned_zeros(((fixed + each * components) * LANES,), np.float32),
    )
    return Workspace(
        aligned_zeros(tile_shape, np.float32),
        aligned_zeros((max(components, 2), LANES), np.float32),
        aligned_zeros((LANES,), np.float32),
        aligned_zeros((LANES,), np.uint8),
        np.zeros((4 * LANES, 3), np.uint32),
        scratch,
    )
