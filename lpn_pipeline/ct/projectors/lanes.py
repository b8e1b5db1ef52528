"""Vector instructions on rows of eight numbers, which numba's own loops would not emit."""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

LANES = 8


@intrinsic
def spread(_: Any, bins: Any, hit: Any, near: Any, far: Any, pixels: Any, pixel: Any) -> Any:
    """`bins[hit] += near * pixels[pixel]`, and `bins[hit + 1] += far * pixels[pixel]`."""
    return _exchange(bins, pixels, forward=True)


@intrinsic
def collect(_: Any, bins: Any, hit: Any, near: Any, far: Any, pixels: Any, pixel: Any) -> Any:
    """`pixels[pixel] += near * bins[hit] + far * bins[hit + 1]`."""
    return _exchange(bins, pixels, forward=False)


def _exchange(bins: Any, pixels: Any, forward: bool) -> Any:
    """Both arrays are C-ordered (rows, LANES), of one dtype. Nothing checks the bounds."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        bins_value, hit, near, far, pixels_value, pixel = arguments
        vector = ir.VectorType(near.type, LANES)

        def row(kind: Any, array: ir.Value, index: ir.Value) -> ir.Value:
            data = context.make_array(kind)(context, builder, array).data
            return builder.gep(builder.bitcast(data, vector.as_pointer()), [index])

        def plus(total: ir.Value, factor: ir.Value, values: ir.Value) -> ir.Value:
            factors = builder.insert_element(vector(None), factor, hit.type(0))
            first_lane = ir.VectorType(ir.IntType(32), LANES)(None)
            factors = builder.shuffle_vector(factors, factors, first_lane)
            term = builder.fmul(factors, values, flags=["contract"])
            return builder.fadd(total, term, flags=["contract"])

        at_pixel, at_near = row(pixels, pixels_value, pixel), row(bins, bins_value, hit)
        at_far = builder.gep(at_near, [hit.type(1)])
        values, nears, fars = (builder.load(at, align=4) for at in (at_pixel, at_near, at_far))
        if forward:
            builder.store(plus(nears, near, values), at_near, align=4)
            builder.store(plus(fars, far, values), at_far, align=4)
        else:
            builder.store(plus(plus(values, near, nears), far, fars), at_pixel, align=4)

    return types.void(bins, types.intp, bins.dtype, bins.dtype, pixels, types.intp), emit
