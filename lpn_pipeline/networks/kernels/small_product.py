"""A matrix product for sizes at which BLAS spends most of its time repacking the operands."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from lpn_pipeline.threads import compiled

#: A tile of the result stays in vector registers. LLVM splits it to suit the processor.
TILE_ROWS, TILE_COLUMNS = 4, 16


@compiled
def multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray, columns: int) -> None:
    """`out = left @ right` in the first 16n columns, for C-ordered float32 of at least 4 rows."""
    for row in range(0, len(left), TILE_ROWS):
        for column in range(0, columns, TILE_COLUMNS):
            _tile(left, right, out, min(row, len(left) - TILE_ROWS), column)


@intrinsic
def _tile(_: Any, left: Any, right: Any, out: Any, row: Any, column: Any) -> Any:
    return types.void(left, right, out, types.intp, types.intp), _emit_tile


def _emit_tile(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
    left, right, out = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[:3], arguments, strict=False)
    )
    row, column = arguments[3:]
    vector = ir.VectorType(ir.FloatType(), TILE_COLUMNS)
    first_lane = ir.VectorType(ir.IntType(32), TILE_COLUMNS)(None)

    def address(matrix: Any, down: ir.Value, across: ir.Value) -> ir.Value:
        offset = builder.mul(down, builder.extract_value(matrix.shape, 1))
        return builder.gep(matrix.data, [builder.add(offset, across)])

    def lanes(matrix: Any, down: ir.Value) -> ir.Value:
        return builder.bitcast(address(matrix, down, column), vector.as_pointer())

    rows = [builder.add(row, row.type(offset)) for offset in range(TILE_ROWS)]
    sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
    with cgutils.for_range(builder, builder.extract_value(left.shape, 1)) as loop:
        values = builder.load(lanes(right, loop.index), align=4)
        for down, total in zip(rows, sums, strict=True):
            factor = builder.load(address(left, down, loop.index))
            factor = builder.insert_element(vector(None), factor, row.type(0))
            factors = builder.shuffle_vector(factor, factor, first_lane)
            term = builder.fmul(factors, values, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
    for down, total in zip(rows, sums, strict=True):
        builder.store(builder.load(total), lanes(out, down), align=4)
