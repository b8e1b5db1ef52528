"""Sinograms in a file of plain arrays."""

from functools import partial

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats.arrays.axes import Axes, axis_note, free_axes, read_slice, validated
from lpn_pipeline.formats.arrays.files import companion, read_through_if_small
from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.lazy import LazySlices

NAMES = {"sinogram", "sinograms", "sino"}


def is_companion(array: StoredArray, arrays: list[StoredArray]) -> bool:
    """Whether it lies beside a scan, and is none itself."""
    return array.short_name.startswith("reconstruction")


def read(reading: Reading, array: StoredArray, arrays: list[StoredArray]) -> CTScan:
    require(
        array.dtype.kind != "c",
        f"{reading.path} holds complex values, not a sinogram. Set problem=mri, or save the real "
        "part.",
    )
    keys = reading.keys
    axes = _axes(array, Axes(keys.coil_axis, keys.slice_axis))
    slices = LazySlices(axes.slice_count(array), partial(read_slice, array, axes, np.float32))
    read_through_if_small(array, slices)
    return CTScan(
        path=array.path,
        slices=slices,
        angles=companion(arrays, ("angles", "theta"), reading.max_gigabytes),
        notes=(axis_note("slice", axes.slice),) if keys.slice_axis is None else (),
    )


def _axes(array: StoredArray, given: Axes) -> Axes:
    require(
        given.coil is None,
        f"scan.coil_axis is set, but {array.path} holds real values, read as CT. Remove the key.",
    )
    axes = validated(array, given)
    free = free_axes(array, axes)
    if axes.slice is None and len(free) == 3:
        axes = Axes(None, free[0])
    is_planar = len(free_axes(array, axes)) == 2
    require(
        is_planar and min(array.shape[axis] for axis in free_axes(array, axes)) > 4,
        f"{array.path} has shape {array.shape}, which is not a sinogram. Save it as (angles, bins) "
        "or (slices, angles, bins), or set scan.slice_axis. For k-space, set problem=mri.",
    )
    return axes
