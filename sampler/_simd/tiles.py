"""Copying between a table's rows and a tile, which holds 32 of them cell by cell."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sampler._simd.jit import inline, routine
from sampler._simd.lanes import LANES, WIDE_LANES, element, prefetch, put, set_element, zeros
from sampler._simd.vectors import INT32, pointer_to

_EIGHT = ir.VectorType(ir.FloatType(), WIDE_LANES)
_ROWS_AHEAD = 12  # the processor drops prefetches that come a whole tile at a time
_CELLS_AHEAD, _CELLS_PER_LINE = 128, 16
_Starts = types.UniTuple(types.intp, WIDE_LANES)


@intrinsic
def _transpose(typing: Any, source: Any, sources: Any, target: Any, targets: Any) -> Any:
    """Read eight runs of eight float32 cells, and write their transpose as eight others."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def runs(side: int) -> list[Any]:
            typed = types.void(signature.args[side])
            starts = [builder.extract_value(values[side + 1], at) for at in range(WIDE_LANES)]
            return [
                pointer_to(context, builder, typed, [values[side], at], _EIGHT) for at in starts
            ]

        lines = [builder.load(pointer, align=1) for pointer in runs(0)]
        for bit in (1, 2, 4):  # swap this bit between a cell's line and its lane
            for at in (at for at in range(WIDE_LANES) if not at & bit):
                low = [WIDE_LANES + i - bit if i & bit else i for i in range(WIDE_LANES)]
                masks = (ir.VectorType(INT32, WIDE_LANES)([i + up for i in low]) for up in (0, bit))
                pair = lines[at], lines[at + bit]
                lines[at], lines[at + bit] = (builder.shuffle_vector(*pair, each) for each in masks)
        for line, pointer in zip(lines, runs(2), strict=True):
            builder.store(line, pointer, align=1)

    return types.void(source, _Starts, target, _Starts), lower


@intrinsic
def _starts(typing: Any, first: Any, stride: Any, steps: Any, at: Any) -> Any:
    """first + stride * step, for eight `steps` from `at`, or for 0 to 7 if those are None."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = values[0].type
        taken = [size(i) for i in range(WIDE_LANES)]
        if steps != types.none:
            stored, typed = context.get_data_type(steps.dtype), types.void(steps)
            places = ([values[2], builder.add(values[3], i)] for i in taken)
            pointers = [pointer_to(context, builder, typed, place, stored) for place in places]
            taken = [builder.zext(builder.load(pointer), size) for pointer in pointers]
        starts = [builder.add(values[0], builder.mul(values[1], step)) for step in taken]
        return context.make_tuple(builder, _Starts, starts)

    return _Starts(types.intp, types.intp, steps, types.intp), lower


@inline
def prefetch_row(rows: np.ndarray, row: int) -> None:
    """As far as loads of eight cells overrun it. The processor follows a longer row by itself."""
    width = rows.shape[1]
    for at in range(0, min(width, _CELLS_AHEAD), _CELLS_PER_LINE):
        prefetch(rows, row * width + at)
    prefetch(rows, row * width + (width - 1 | WIDE_LANES - 1))


@routine
def gather(rows: np.ndarray, chosen: np.ndarray, tile: np.ndarray) -> None:
    """Copy the first 32 chosen rows into a tile. Spare lanes get 0, or a gap left in one could
    change how the others are rounded, or how many random numbers they take."""
    width, lanes = rows.shape[1], min(len(chosen), LANES)
    for j in range(width if lanes < LANES else 0):
        put(tile, j, zeros())
    whole = lanes - lanes % WIDE_LANES if width >= WIDE_LANES else 0
    for lane in range(lanes):
        prefetch_row(rows, element(chosen, min(lane + _ROWS_AHEAD, len(chosen) - 1)))
        if lane >= whole:
            for j in range(width):
                set_element(tile, j * LANES + lane, element(rows, chosen[lane] * width + j))
        elif lane % WIDE_LANES == 0:
            for j in range(0, width, WIDE_LANES):
                at = min(j, width - WIDE_LANES)
                cells = _starts(at, width, chosen, lane)
                _transpose(rows, cells, tile, _starts(at * LANES + lane, LANES, None, 0))


@inline
def transpose(rows: np.ndarray, width: int, tile: np.ndarray) -> None:
    """Copy 32 rows that lie end to end into a tile. `width` is a multiple of 8."""
    for lane in range(0, LANES, WIDE_LANES):
        for j in range(0, width, WIDE_LANES):
            cells = _starts(lane * width + j, width, None, 0)
            _transpose(rows, cells, tile, _starts(j * LANES + lane, LANES, None, 0))


@routine
def scatter(
    tile: np.ndarray, rows: np.ndarray, chosen: np.ndarray, low: int, first: int, count: int
) -> None:
    """Copy a tile's lanes from `low` into `count` cells from `first` of the chosen rows."""
    width, lanes = rows.shape[1], min(len(chosen), LANES)
    whole = lanes - (lanes - low) % WIDE_LANES if count >= WIDE_LANES else low
    for lane in range(low, whole, WIDE_LANES):
        for j in range(0, count, WIDE_LANES):
            at = min(j, count - WIDE_LANES)
            cells = _starts(first + at, width, chosen, lane)
            _transpose(tile, _starts(at * LANES + lane, LANES, None, 0), rows, cells)
    for lane in range(whole, lanes):
        for j in range(count):
            set_element(rows, chosen[lane] * width + first + j, element(tile, j * LANES + lane))
