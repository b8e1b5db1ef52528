"""A matrix product for sizes at which BLAS spends most of its time repacking the operands.

numba's cache notices no change to this file, so touch the kernels after editing it.
"""

from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen, types
from numba.extending import intrinsic

from lpn_pipeline.threads import borrowing

#: A tile of the result stays in vector registers. LLVM splits it to suit the processor.
TILE_ROWS, TILE_COLUMNS = 4, 16
#: That tile is only four of AVX-512's registers, and each sum would wait for its last term.
_HAS_WIDE_REGISTERS = "+avx512f" in codegen.get_host_cpu_features()


@borrowing
def multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray, columns: int) -> None:
    """`out = left @ right` in the first 16n columns, for C-ordered float32 of at least 4 rows."""
    if _HAS_WIDE_REGISTERS and columns == 64:
        for row in range(0, len(left), 3):
            _3_by_64(left, right, out, min(row, len(left) - 3), 0)
        return
    for row in range(0, len(left), TILE_ROWS):
        top = min(row, len(left) - TILE_ROWS)
        if _HAS_WIDE_REGISTERS and columns == 48:
            _4_by_48(left, right, out, top, 0)
        else:
            for column in range(0, columns, TILE_COLUMNS):
                _usual_tile(left, right, out, top, column)


def _tile_of(height: int, width: int) -> Any:
    @intrinsic
    def tile(_: Any, left: Any, right: Any, out: Any, row: Any, column: Any) -> Any:
        signature = types.void(left, right, out, types.intp, types.intp)
        return signature, partial(_emit_tile, height, width)

    return tile


_usual_tile, _3_by_64, _4_by_48 = (
    _tile_of(TILE_ROWS, TILE_COLUMNS),
    _tile_of(3, 64),
    _tile_of(4, 48),
)


def _emit_tile(
    height: int, width: int, context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any
) -> None:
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

    def lanes(matrix: Any, down: ir.Value) -> list[ir.Value]:
        columns = (builder.add(column, row.type(each)) for each in range(0, width, TILE_COLUMNS))
        return [builder.bitcast(address(matrix, down, at), vector.as_pointer()) for at in columns]

    rows = [builder.add(row, row.type(offset)) for offset in range(height)]
    targets = [lanes(out, down) for down in rows]
    sums = [[cgutils.alloca_once_value(builder, vector(None)) for _ in line] for line in targets]
    with cgutils.for_range(builder, builder.extract_value(left.shape, 1)) as loop:
        values = [builder.load(at, align=4) for at in lanes(right, loop.index)]
        for down, line in zip(rows, sums, strict=True):
            factor = builder.load(address(left, down, loop.index))
            factor = builder.insert_element(vector(None), factor, row.type(0))
            factors = builder.shuffle_vector(factor, factor, first_lane)
            for value, total in zip(values, line, strict=True):
                term = builder.fmul(factors, value, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
    for total, at in zip(chain(*sums), chain(*targets), strict=True):
        builder.store(builder.load(total), at, align=4)
