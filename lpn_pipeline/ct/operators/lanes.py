"""Vector instructions on rows of eight numbers, which numba's own loops would not emit."""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

LANES = 8


@intrinsic
def spread(_: Any, bins: Any, hit: Any, weights: Any, pixels: Any, pixel: Any) -> Any:
    """`bins[hit + k] += weights[k] * pixels[pixel]`, for a tuple of weights."""
    return _exchange(bins, weights, pixels, forward=True)


@intrinsic
def collect(_: Any, bins: Any, hit: Any, weights: Any, pixels: Any, pixel: Any) -> Any:
    """`pixels[pixel] += weights[k] * bins[hit + k]`, for a tuple of weights."""
    return _exchange(bins, weights, pixels, forward=False)


def _exchange(bins: Any, weights: Any, pixels: Any, forward: bool) -> Any:
    """Both arrays are C-ordered (rows, LANES), of one dtype. Nothing checks the bounds."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        bins_value, hit, weights_value, pixels_value, pixel = arguments
        vector = ir.VectorType(weights_value.type.element, LANES)

        def row(kind: Any, array: ir.Value, index: ir.Value) -> ir.Value:
            data = context.make_array(kind)(context, builder, array).data
            return builder.gep(builder.bitcast(data, vector.as_pointer()), [index])

        def plus(total: ir.Value, factor: ir.Value, values: ir.Value) -> ir.Value:
            factors = builder.insert_element(vector(None), factor, hit.type(0))
            first_lane = ir.VectorType(ir.IntType(32), LANES)(None)
            factors = builder.shuffle_vector(factors, factors, first_lane)
            term = builder.fmul(factors, values, flags=["contract"])
            return builder.fadd(total, term, flags=["contract"])

        at_pixel, at_hit = row(pixels, pixels_value, pixel), row(bins, bins_value, hit)
        values = builder.load(at_pixel, align=4)
        for k in range(len(weights)):
            weight, at = builder.extract_value(weights_value, k), builder.gep(at_hit, [hit.type(k)])
            if forward:
                builder.store(plus(builder.load(at, align=4), weight, values), at, align=4)
            else:
                values = plus(values, weight, builder.load(at, align=4))
        if not forward:
            builder.store(values, at_pixel, align=4)

    factors = types.UniTuple(bins.dtype, len(weights))
    return types.void(bins, types.intp, factors, pixels, types.intp), emit
