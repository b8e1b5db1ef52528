"""Vector instructions between sixteen places and the row of a table that each of them hits.

A table is C-ordered (rows, TAPS). Nothing checks `hits` against its bounds.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from lpn_pipeline.vectors import LANES, Vector

TAPS = 4
_INDEX = ir.IntType(32)


@intrinsic
def scatter(_: Any, table: Any, hits: Any, first: Any, values: Any) -> Any:
    """`table[hits[first + i], k] += values[k][i]`, for a tuple of vectors."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        rows = _rows(context, builder, signature, arguments)
        by_pixel = _transposed(builder, cgutils.unpack_tuple(builder, arguments[3]))
        for lane in sorted(range(LANES), key=lambda lane: lane % TAPS):  # neighbours share bins
            block = lane - lane % TAPS
            own = _picked(builder, by_pixel[lane % TAPS], None, range(block, block + TAPS))
            builder.store(builder.fadd(builder.load(rows[lane], align=4), own), rows[lane], align=4)

    return types.void(table, hits, types.intp, values), emit


@intrinsic
def gather(_: Any, table: Any, hits: Any, first: Any) -> Any:
    """For each k, the vector of `table[hits[first + i], k]`."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        rows = [builder.load(row, align=4) for row in _rows(context, builder, signature, arguments)]
        by_pixel = []
        for lane in range(TAPS):
            a, b, c, d = rows[lane::TAPS]
            halves = (_picked(builder, *pair, range(2 * TAPS)) for pair in ((a, b), (c, d)))
            by_pixel.append(_picked(builder, next(halves), next(halves), range(LANES)))
        return context.make_tuple(builder, signature.return_type, _transposed(builder, by_pixel))

    return types.UniTuple(Vector(table.dtype), TAPS)(table, hits, types.intp), emit


def _rows(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> list[ir.Value]:
    table, hits = (
        context.make_array(kind)(context, builder, array).data
        for kind, array in zip(signature.args[:2], arguments, strict=False)
    )
    number = context.get_value_type(signature.args[0].dtype)
    table = builder.bitcast(table, ir.VectorType(number, TAPS).as_pointer())
    hits = builder.gep(hits, [arguments[2]])
    return [
        builder.gep(table, [builder.load(builder.gep(hits, [_INDEX(i)]))]) for i in range(LANES)
    ]


def _transposed(builder: ir.IRBuilder, four: list[ir.Value]) -> list[ir.Value]:
    """Transposes each 4 × 4 block of four vectors."""

    def mixed(first: ir.Value, second: ir.Value, *pattern: int) -> ir.Value:
        lanes = (block + lane for block in range(0, LANES, TAPS) for lane in pattern)
        return _picked(builder, first, second, lanes)

    pairs = [
        [mixed(*pair, i, LANES + i, i + 1, LANES + i + 1) for pair in (four[:2], four[2:])]
        for i in (0, 2)
    ]
    return [mixed(a, b, i, i + 1, LANES + i, LANES + i + 1) for a, b in pairs for i in (0, 2)]


def _picked(
    builder: ir.IRBuilder, first: ir.Value, second: ir.Value | None, lanes: Any
) -> ir.Value:
    chosen = list(lanes)
    return builder.shuffle_vector(
        first, second or first, ir.VectorType(_INDEX, len(chosen))(chosen)
    )
