"""Short vectors as a Numba type: 32, 16 or 8 lanes of float32, 8 of float64, or 64 bytes.

The auto-vectoriser neither keeps sums in registers across a loop over columns nor vectorises
`exp`. These are LLVM's own vectors, which it maps to whatever registers the processor has.
They support + - * / with each other and with scalars. Kernels use them through `lanes`.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from sampler._simd.jit import CHECK_BOUNDS

LANES = 32
BYTE_LANES = 64
LINE = 16
WIDE_LANES = 8
INT32 = ir.IntType(32)
WORDS = ir.VectorType(INT32, LANES)
SINGLES = ir.VectorType(ir.FloatType(), LANES)
DOUBLES = ir.VectorType(ir.DoubleType(), WIDE_LANES)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"vector({lanes} x {dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.lanes))


single, double = Vector(types.float32, LANES), Vector(types.float64, WIDE_LANES)
bytewise = Vector(types.uint8, BYTE_LANES)


def constant(vector_type: Any, value: float) -> Any:
    return ir.Constant(vector_type, [value] * vector_type.count)


def as_vector(context: Any, builder: Any, value: Any, source: Any, vector: Vector) -> Any:
    if isinstance(source, Vector):
        return value
    vector_type = context.get_value_type(vector)
    empty = ir.Constant(vector_type, ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, source, vector.dtype), INT32(0)
    )
    return builder.shuffle_vector(
        first, empty, constant(ir.VectorType(INT32, vector_type.count), 0)
    )


def lanewise(emit: Any) -> Any:
    """Lower `emit(builder, *vectors)`, with scalar arguments spread over the lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = next(each for each in signature.args if isinstance(each, Vector))
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(as_vector(context, builder, *pair, vector) for pair in pairs))

    return lower


def pointer_to(
    context: Any, builder: Any, signature: Any, values: Any, vector_type: Any, checked: bool = True
) -> Any:
    """Only the offset is checked: a vector may overrun into the spare line that arrays end with."""
    assert signature.args[0].layout == "C"
    array = context.make_array(signature.args[0])(context, builder, values[0])
    if CHECK_BOUNDS and checked:
        with builder.if_then(builder.icmp_unsigned(">=", values[1], array.nitems), likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("offset is out of bounds",))
    return builder.bitcast(builder.gep(array.data, [values[1]]), vector_type.as_pointer())


def _define_operator(instruction: str, *operators: Any) -> None:
    def typer(left: Any, right: Any) -> Any:
        return next((each for each in (left, right) if isinstance(each, Vector)), None)

    lower = lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for function in operators:
        type_callable(function)(lambda context: typer)
        for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(function, *pair)(lower)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


def choose(builder: Any, comparison: str, a: Any, b: Any, value: Any, otherwise: Any) -> Any:
    """`value` in the lanes where the comparison of a with b holds, which it does not for NaN."""
    return builder.select(builder.fcmp_ordered(comparison, a, b), value, otherwise)
