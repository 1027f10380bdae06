"""Square roots, exponentials, logarithms and uniform draws for short vectors."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sampler._simd.vectors import (
    INT32,
    SINGLES,
    WORDS,
    bytewise,
    choose,
    constant,
    lanewise,
    pointer_to,
    single,
)


def _root(builder: Any, a: Any, flags: tuple[str, ...] = ()) -> Any:
    name = f"llvm.sqrt.v{a.type.count}{a.type.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(a.type, [a.type]), name
    )
    return builder.call(function, [a], fastmath=flags)


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    return vector(vector), lanewise(_root)


@intrinsic
def inverse_root(typing: Any, vector: Any) -> Any:
    """1 / sqrt(x) for finite x above 0. The processor may estimate it and refine that, which is
    right to within the last bits and spares its slow divider."""

    def emit(builder: Any, a: Any) -> Any:
        return builder.fdiv(constant(a.type, 1.0), _root(builder, a, ("fast",)), flags=["fast"])

    return vector(vector), lanewise(emit)


def _multiply_add(builder: Any, floats: Any) -> Any:
    name = f"llvm.fmuladd.v{floats.count}{floats.element.intrinsic_name}"
    return cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(floats, [floats] * 3), name
    )


def _polynomial(builder: Any, x: Any, function: Any, degree: int, reach: float) -> Any:
    """The polynomial that interpolates `function` from -reach to reach, by Horner's rule."""
    fitted = np.polynomial.Chebyshev.interpolate(function, degree, domain=[-reach, reach])
    coefficients = fitted.convert(kind=np.polynomial.Polynomial).coef.astype(float).tolist()
    value, multiply_add = constant(x.type, coefficients.pop()), _multiply_add(builder, x.type)
    for coefficient in reversed(coefficients):
        value = builder.call(multiply_add, [value, x, constant(x.type, coefficient)])
    return value


def approximation(function: Any, degree: int, reach: float) -> Any:
    """A compiled polynomial for a smooth function of float32 lanes from -reach to reach."""

    @intrinsic
    def approximate(typing: Any, vector: Any) -> Any:
        emit = lanewise(lambda builder, x: _polynomial(builder, x, function, degree, reach))
        return vector(vector), emit

    return approximate


def _exponential(builder: Any, x: Any, degree: int) -> Any:
    """In base 2, the whole part goes into the exponent's bits, and the rest to a polynomial."""
    singles, words = x.type, ir.VectorType(INT32, x.type.count)
    multiply_add = _multiply_add(builder, singles)
    # Adding 1.5 * 2^23 rounds to a whole number, and leaves it in the low bits.
    scale, rounder = constant(singles, 1 / math.log(2)), constant(singles, 1.5 * 2**23)
    shifted = builder.call(multiply_add, [x, scale, rounder])
    fraction = builder.call(multiply_add, [x, scale, builder.fsub(rounder, shifted)])
    power = _polynomial(builder, fraction, np.exp2, degree, 0.5)
    exponent = builder.shl(builder.bitcast(shifted, words), constant(words, 23))
    return builder.bitcast(builder.add(builder.bitcast(power, words), exponent), singles)


@intrinsic
def exp(typing: Any, vector: Any) -> Any:
    """e^x for float32 x up to 80. Below -80, and for NaN, it gives e^-80."""

    def emit(builder: Any, x: Any) -> Any:
        floor = constant(x.type, -80.0)
        return _exponential(builder, choose(builder, ">", x, floor, x, floor), 5)

    assert vector.dtype == types.float32
    return vector(vector), lanewise(emit)


@intrinsic
def rough_exp(typing: Any, vector: Any) -> Any:
    """e^x to about 1 part in 10^4, for float32 x that the caller keeps between -80 and 80."""
    assert vector.dtype == types.float32
    return vector(vector), lanewise(lambda builder, x: _exponential(builder, x, 3))


@intrinsic
def log(typing: Any, vector: Any) -> Any:
    """The natural logarithm of positive, normal lanes, to the precision of float32."""
    size, fraction_bits = vector.dtype.bitwidth, np.finfo(vector.dtype.name).nmant
    two_thirds = int(np.array(2 / 3, vector.dtype.name).view(f"int{size}"))

    def emit(builder: Any, x: Any) -> Any:
        floats, words = x.type, ir.VectorType(ir.IntType(size), x.type.count)
        bits, shift = builder.bitcast(x, words), constant(words, fraction_bits)
        # x = 2^whole (1 + rest), with 1 + rest from 2/3 to 4/3.
        whole = builder.ashr(builder.sub(bits, constant(words, two_thirds)), shift)
        mantissa = builder.sub(bits, builder.shl(whole, shift))
        rest = builder.fsub(builder.bitcast(mantissa, floats), constant(floats, 1.0))
        parts = builder.sitofp(whole, floats), constant(floats, math.log(2))
        fraction = _polynomial(builder, rest, np.log1p, 8, 1 / 3)
        return builder.call(_multiply_add(builder, floats), [*parts, fraction])

    return vector(vector), lanewise(emit)


def _random_words(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Each lane is a xoshiro128+ generator (Blackman and Vigna); the state is (4, 32) uint32."""
    start = pointer_to(context, builder, signature, [values[0], INT32(0)], WORDS, False)
    pointers = [builder.gep(start, [INT32(word)]) for word in range(4)]
    a, b, c, d = (builder.load(pointer, align=1) for pointer in pointers)
    words = builder.add(a, d)
    c, d = builder.xor(c, a), builder.xor(d, b)
    updated = (
        builder.xor(a, d),
        builder.xor(b, c),
        builder.xor(c, builder.shl(b, constant(WORDS, 9))),
        builder.or_(builder.shl(d, constant(WORDS, 11)), builder.lshr(d, constant(WORDS, 21))),
    )
    for word, pointer in zip(updated, pointers, strict=True):
        builder.store(word, pointer, align=1)
    return words


@intrinsic
def uniforms(typing: Any, state: Any) -> Any:
    """32 draws from the midpoints of (0, 1) in steps of 2^-23."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = _random_words(context, builder, signature, values)
        top_bits = builder.lshr(words, constant(WORDS, 9))
        midpoint = builder.fadd(builder.sitofp(top_bits, SINGLES), constant(SINGLES, 0.5))
        return builder.fmul(midpoint, constant(SINGLES, 2.0**-23))

    return single(state), lower


@intrinsic
def random_bytes(typing: Any, state: Any) -> Any:
    """64 uniform bytes, from the upper half of each lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = _random_words(context, builder, signature, values)
        halves = ir.VectorType(ir.IntType(16), WORDS.count)
        upper = builder.trunc(builder.lshr(words, constant(WORDS, 16)), halves)
        return builder.bitcast(upper, context.get_value_type(bytewise))

    return bytewise(state), lower
