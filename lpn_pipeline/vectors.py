"""Sixteen numbers as one value of compiled code. LLVM splits them to suit the processor.

numba's own loops check for overlapping arrays, which costs as much as so short a loop itself.
Nothing here checks an array's bounds. numba's cache notices no change to this file, so touch the
kernels after editing it.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from lpn_pipeline.threads import compiled, inlined

LANES = 16
_FLOATS, _INTEGERS = (ir.VectorType(each, LANES) for each in (ir.FloatType(), ir.IntType(32)))
#: The bits of 1/√2.
_ROOT_OF_HALF = 0x3F3504F3
#: Adding this rounds a small number, and leaves the whole number in the sum's last bits.
_ROUNDER = 1.5 * 2**23


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lpn_pipeline.vector({dtype})")


@register_model(Vector)
def _model(manager: Any, kind: Vector) -> Any:
    number = manager.lookup(kind.dtype).get_value_type()
    return models.PrimitiveModel(manager, kind, ir.VectorType(number, LANES))


_SINGLE = Vector(types.float32)


@compiled
def aligned(shape: tuple[int, ...]) -> np.ndarray:
    """An empty float32 array whose vectors each lie within one line of the cache."""
    size = 1
    for length in shape:
        size *= length
    numbers = np.empty(size + LANES, np.float32)
    first = -(np.int64(numbers.ctypes.data) // 4) % LANES
    return numbers[first : first + size].reshape(shape)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The numbers from `array[index]` on, for a tuple of indices."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return Vector(array.dtype)(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, index, Vector(array.dtype)), emit


@intrinsic
def zeros(_: Any, like: Any) -> Any:
    kind = Vector(like.dtype)
    return kind(like), lambda context, *_: context.get_value_type(kind)(None)


def _address(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
    kind = signature.args[0]
    array, indices = context.make_array(kind)(context, builder, arguments[0]), arguments[1]
    pointer = cgutils.get_item_pointer(
        context, builder, kind, array, cgutils.unpack_tuple(builder, indices)
    )
    return builder.bitcast(pointer, context.get_value_type(Vector(kind.dtype)).as_pointer())


def _by_lane(instruction: Callable[..., ir.Value]) -> Any:
    """An operation on two vectors, of which either may be a number."""

    @intrinsic
    def apply(_: Any, first: Any, second: Any) -> Any:
        kind = first if isinstance(first, Vector) else second

        def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
            def repeated(number: ir.Value, given: Any) -> ir.Value:
                number, empty = context.cast(builder, number, given, kind.dtype), vector(None)
                lane = builder.insert_element(empty, number, ir.IntType(32)(0))
                return builder.shuffle_vector(lane, lane, _INTEGERS(None))

            vector, pairs = (
                context.get_value_type(kind),
                zip(arguments, (first, second), strict=True),
            )
            return instruction(builder, *(a if k == kind else repeated(a, k) for a, k in pairs))

        return kind(first, second), emit

    return apply


def _define(symbol: Any, instruction: str) -> None:
    apply = _by_lane(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))

    @overload(symbol, inline="always")
    def on_vectors(a, b):  # type: ignore[no-untyped-def]
        return (lambda a, b: apply(a, b)) if Vector in (type(a), type(b)) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
#: Both give the first of the two where that is NaN.
larger = _by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))
smaller = _by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))


@intrinsic
def _octaves(_: Any, vector: Any) -> Any:
    """n and m of 2ⁿ·m, with m between 1/√2 and √2."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        bits = builder.bitcast(arguments[0], _INTEGERS)
        whole = builder.ashr(builder.sub(bits, _INTEGERS(_ROOT_OF_HALF)), _INTEGERS(23))
        rest = builder.bitcast(builder.sub(bits, builder.shl(whole, _INTEGERS(23))), _FLOATS)
        parts = builder.sitofp(whole, _FLOATS), rest
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_SINGLE, 2)(_SINGLE), emit


def _shift_exponent(builder: ir.IRBuilder, vector: ir.Value, rounded: ir.Value) -> ir.Value:
    bits, octaves = (builder.bitcast(each, _INTEGERS) for each in (vector, rounded))
    return builder.bitcast(builder.add(bits, builder.shl(octaves, _INTEGERS(23))), _FLOATS)


#: Times 2ⁿ, given n + `_ROUNDER`.
_doubled = _by_lane(_shift_exponent)
_LN2 = math.log(2)


@inlined
def log2(vector: Any) -> Any:
    """Of positive float32, by the series of artanh."""
    whole, rest = _octaves(vector)
    z = (rest - 1) / (rest + 1)
    z2 = z * z
    tail = 2 / (3 * _LN2) + z2 * (2 / (5 * _LN2) + z2 * (2 / (7 * _LN2)))
    return whole + z * (2 / _LN2 + z2 * tail)


@inlined
def exp2(vector: Any) -> Any:
    """Of float32 within ±126."""
    rounded = vector + _ROUNDER
    t = (vector - (rounded - _ROUNDER)) * _LN2
    tail = 1 / 24 + t * (1 / 120 + t * (1 / 720))
    return _doubled(1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * tail))), rounded)
