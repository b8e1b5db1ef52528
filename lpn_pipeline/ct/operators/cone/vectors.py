"""Vector instructions on runs of sixteen numbers along the axis of rotation.

All arrays are flat and of one dtype, and nothing checks their bounds.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

RUN = 16


@intrinsic
def blend(_: Any, target: Any, at: Any, source: Any, start: Any, stride: Any, weights: Any) -> Any:
    """Sets the run `target[at:]` to the sum of `weights[k] * source[start + k * stride:]`."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        target_value, at, source_value, start, stride, weights_value = arguments
        runs = _Runs(context, builder, target)
        total = runs.vector(None)
        for k in range(len(weights)):
            run = runs.load(source_value, builder.add(start, builder.mul(stride, stride.type(k))))
            total = runs.plus(total, runs.repeated(builder.extract_value(weights_value, k)), run)
        runs.store(total, target_value, at)

    index, factors = types.intp, types.UniTuple(target.dtype, len(weights))
    return types.void(target, index, source, index, index, factors), emit


@intrinsic
def add_overlaps(
    _: Any,
    target: Any,
    at: Any,
    stride: Any,
    weights: Any,
    source: Any,
    start: Any,
    taps: Any,
    overlap: Any,
) -> Any:
    """Resamples a run of the source, and adds `weights[k]` times it to `target[at + k * stride:]`.

    Lane j takes `source[start + j + tap]` for each tap. With `overlap` as (offset, drift, reach,
    most), that counts for reach − |offset + j·drift − tap|, clipped to between 0 and most. So each
    tap is one plain load, and nothing has to be gathered.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        target_value, at, stride, weights_value, source_value, start, taps, numbers = arguments
        runs = _Runs(context, builder, target)
        offset, drift, reach, most = map(runs.repeated, cgutils.unpack_tuple(builder, numbers))
        zero, one = runs.vector(None), runs.vector([1.0] * RUN)
        lanes = runs.vector([float(lane) for lane in range(RUN)])
        distance = cgutils.alloca_once_value(builder, runs.plus(offset, lanes, drift))
        total = cgutils.alloca_once_value(builder, zero)
        with cgutils.for_range(builder, taps) as loop:
            share = builder.fsub(reach, runs.absolute(builder.load(distance)))
            share = builder.select(builder.fcmp_ordered(">", share, zero), share, zero)
            share = builder.select(builder.fcmp_ordered("<", share, most), share, most)
            run = runs.load(source_value, builder.add(start, loop.index))
            builder.store(runs.plus(builder.load(total), share, run), total)
            builder.store(builder.fsub(builder.load(distance), one), distance)
        for k in range(len(weights)):
            place = builder.add(at, builder.mul(stride, stride.type(k)))
            weight = runs.repeated(builder.extract_value(weights_value, k))
            summed = runs.plus(runs.load(target_value, place), weight, builder.load(total))
            runs.store(summed, target_value, place)

    index, real = types.intp, target.dtype
    factors, four = types.UniTuple(real, len(weights)), types.UniTuple(real, 4)
    return types.void(target, index, index, factors, source, index, index, four), emit


class _Runs:
    """Writes LLVM's code for runs of the numbers in one type of array."""

    def __init__(self, context: Any, builder: ir.IRBuilder, array_type: Any) -> None:
        self.context, self.builder, self.array_type = context, builder, array_type
        self.vector = ir.VectorType(context.get_value_type(array_type.dtype), RUN)

    def load(self, array: ir.Value, index: ir.Value) -> ir.Value:
        return self.builder.load(self._pointer(array, index), align=4)

    def store(self, run: ir.Value, array: ir.Value, index: ir.Value) -> None:
        self.builder.store(run, self._pointer(array, index), align=4)

    def repeated(self, number: ir.Value) -> ir.Value:
        first = self.builder.insert_element(self.vector(None), number, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), RUN)(None))

    def plus(self, total: ir.Value, first: ir.Value, second: ir.Value) -> ir.Value:
        product = self.builder.fmul(first, second, flags=["contract"])
        return self.builder.fadd(total, product, flags=["contract"])

    def absolute(self, run: ir.Value) -> ir.Value:
        name = f"llvm.fabs.v{RUN}f{self.array_type.dtype.bitwidth}"
        kind = ir.FunctionType(self.vector, [self.vector])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, [run])

    def _pointer(self, array: ir.Value, index: ir.Value) -> ir.Value:
        data = self.context.make_array(self.array_type)(self.context, self.builder, array).data
        return self.builder.bitcast(self.builder.gep(data, [index]), self.vector.as_pointer())
