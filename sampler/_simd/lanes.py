"""Loading, storing, comparing and summing short vectors.

Offsets count elements from the start of a contiguous array of any shape. They are checked only
under DIGMIX_CHECK_BOUNDS.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sampler._simd.jit import inline
from sampler._simd.vectors import (
    DOUBLES,
    INT32,
    LANES,
    LINE,
    WIDE_LANES,
    Vector,
    as_vector,
    bytewise,
    choose,
    constant,
    double,
    lanewise,
    pointer_to,
    single,
)


def _loader(array: Any, lanes: int) -> Any:
    vector = Vector(types.float32 if array.dtype == types.uint8 else array.dtype, lanes)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = ir.VectorType(context.get_data_type(array.dtype), lanes)
        loaded = builder.load(pointer_to(context, builder, signature, values, stored), align=1)
        is_bytes = array.dtype == types.uint8
        return builder.uitofp(loaded, context.get_value_type(vector)) if is_bytes else loaded

    return vector(array, types.intp), lower


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    """A vector from a float array; bytes are read as 32 lanes of float32."""
    return _loader(array, WIDE_LANES if array.dtype == types.float64 else LANES)


@intrinsic
def load_eight(typing: Any, array: Any, offset: Any) -> Any:
    """Eight float32 values, for a loop with too many constants and sums to hold 32 of each."""
    return _loader(array, WIDE_LANES)


@intrinsic
def load_line(typing: Any, array: Any, offset: Any) -> Any:
    """A cache line's worth: `LINE` float32 values, or half as many float64."""
    return _loader(array, WIDE_LANES if array.dtype == types.float64 else LINE)


@intrinsic
def load_bytes(typing: Any, array: Any, offset: Any) -> Any:
    """64 bytes as they are, for `differing_bytes` and `bytes_at_most`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = context.get_value_type(bytewise)
        return builder.load(pointer_to(context, builder, signature, values, stored), align=1)

    return bytewise(array, types.intp), lower


@intrinsic
def widen(typing: Any, vector: Any) -> Any:
    """Eight float32 lanes as float64."""
    return double(vector), lanewise(lambda builder, a: builder.fpext(a, DOUBLES))


@intrinsic
def narrow(typing: Any, vector: Any) -> Any:
    eight = ir.VectorType(ir.FloatType(), WIDE_LANES)
    emit = lanewise(lambda builder, a: builder.fptrunc(a, eight))
    return Vector(types.float32, WIDE_LANES)(vector), emit


@inline
def load_wide(array: np.ndarray, offset: int) -> Any:
    return widen(load_eight(array, offset))


@intrinsic
def element(typing: Any, array: Any, offset: Any) -> Any:
    """One value, without the cost of allowing for a negative index."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = context.get_data_type(array.dtype)
        return builder.load(pointer_to(context, builder, signature, values, stored))

    return array.dtype(array, types.intp), lower


@intrinsic
def set_element(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], pointer_to(context, builder, signature, values, values[2].type))

    return types.void(array, types.intp, array.dtype), lower


@intrinsic
def store(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    assert array.dtype == vector.dtype

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = pointer_to(context, builder, signature, values, values[2].type)
        builder.store(values[2], pointer, align=1)

    return types.void(array, types.intp, vector), lower


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Start loading a cache line. The address need not be valid."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = pointer_to(context, builder, signature, values, ir.IntType(8), checked=False)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, INT32, INT32, INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, INT32(0), INT32(3), INT32(1)])

    return types.void(array, types.intp), lower


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """A scalar in every lane. Its type picks the vector's."""
    vector = single if value == types.float32 else double

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return as_vector(context, builder, values[0], value, vector)

    return vector(value), lower


def _select(comparison: str) -> Any:
    def emit(builder: Any, a: Any, b: Any, value: Any, otherwise: Any = None) -> Any:
        otherwise = constant(value.type, 0.0) if otherwise is None else otherwise
        return choose(builder, comparison, a, b, value, otherwise)

    return lanewise(emit)


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    """The larger of each pair; `b` where `a` is NaN."""
    return a(a, b), lanewise(lambda emit, a, b: choose(emit, ">", a, b, a, b))


@intrinsic
def minimum(typing: Any, a: Any, b: Any) -> Any:
    """The smaller of each pair; `b` where `a` is NaN."""
    return a(a, b), lanewise(lambda emit, a, b: choose(emit, "<", a, b, a, b))


@intrinsic
def if_equal(typing: Any, a: Any, b: Any, value: Any) -> Any:
    """`value` where a == b, else 0. With a as b, that is wherever `a` is no gap."""
    return a(a, b, value), _select("==")


@intrinsic
def if_less(typing: Any, a: Any, b: Any, value: Any) -> Any:
    """`value` where a < b, else 0."""
    return a(a, b, value), _select("<")


@intrinsic
def choose_if_less(typing: Any, a: Any, b: Any, value: Any, otherwise: Any) -> Any:
    """`value` where a < b, else `otherwise`."""
    vector = a if isinstance(a, Vector) else b
    return vector(a, b, value, otherwise), _select("<")


@intrinsic
def if_bit(typing: Any, whole: Any, bit: Any, value: Any) -> Any:
    """`value` where the whole number in a float32 lane has this bit set, else 0."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = as_vector(context, builder, values[1], bit, Vector(types.int32, LANES))
        held = builder.and_(builder.fptosi(values[0], mask.type), mask)
        chosen = as_vector(context, builder, values[2], value, whole)
        is_set = builder.icmp_unsigned("!=", held, mask.type(None))
        return builder.select(is_set, chosen, constant(chosen.type, 0.0))

    return whole(whole, bit, value), lower


def _as_bits(builder: Any, holds: Any) -> Any:
    return builder.zext(builder.bitcast(holds, ir.IntType(holds.type.count)), ir.IntType(64))


@intrinsic
def differing_lanes(typing: Any, a: Any, b: Any) -> Any:
    """A bit for each lane, set where a != b."""
    emit = lanewise(lambda emit, a, b: _as_bits(emit, emit.fcmp_unordered("!=", a, b)))
    return types.int64(a, b), emit


def _compare_bytes(comparison: str) -> Any:
    return lanewise(lambda emit, a, b: _as_bits(emit, emit.icmp_unsigned(comparison, a, b)))


@intrinsic
def differing_bytes(typing: Any, a: Any, b: Any) -> Any:
    return types.int64(a, b), _compare_bytes("!=")


@intrinsic
def bytes_at_most(typing: Any, a: Any, b: Any) -> Any:
    return types.int64(a, b), _compare_bytes("<=")


@intrinsic
def first_lane(typing: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return bits(bits), lower


@intrinsic
def count_at_most(typing: Any, vector: Any, bound: Any) -> Any:
    """How many lanes do not exceed the bound."""
    emit = lanewise(lambda emit, a, b: emit.ctpop(_as_bits(emit, emit.fcmp_ordered("<=", a, b))))
    return types.int64(vector, bound), emit


@intrinsic
def running_sums(typing: Any, vector: Any) -> Any:
    """Each lane plus all the lanes before it."""

    def emit(builder: Any, a: Any) -> Any:
        lanes, half = a.type.count, 1
        while half < lanes:  # the upper half of each run gains the last lane of its lower half
            sources = [at - at % half - 1 if at & half else lanes for at in range(lanes)]
            mask = ir.Constant(ir.VectorType(INT32, lanes), sources)
            a = builder.fadd(a, builder.shuffle_vector(a, constant(a.type, 0.0), mask))
            half *= 2
        return a

    return vector(vector), lanewise(emit)


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(builder: Any, a: Any) -> Any:
        while (half := a.type.count // 2) > 0:
            low, high = (
                builder.shuffle_vector(
                    a, a, ir.Constant(ir.VectorType(INT32, half), list(range(at, at + half)))
                )
                for at in (0, half)
            )
            a = builder.fadd(low, high)
        return builder.extract_element(a, INT32(0))

    return vector.dtype(vector), lanewise(emit)


def padded(size: int, lanes: int = LANES) -> int:
    return -(-size // lanes) * lanes


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros that start on a cache line, with a spare line after them for loads that overrun."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.zeros(size + 128, np.uint8)
    start = -buffer.ctypes.data % 64
    return buffer[start : start + size].view(dtype).reshape(shape)


@inline
def get(room: np.ndarray, at: int) -> Any:
    """Vector number `at` of a float32 array."""
    return load(room, at * LANES)


@inline
def put(room: np.ndarray, at: int, vector: Any) -> None:
    store(room, at * LANES, vector)


@inline
def zeros() -> Any:
    return spread(np.float32(0))
