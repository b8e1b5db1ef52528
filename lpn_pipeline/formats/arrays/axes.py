"""The slice and coil axes of a stored measurement."""

from dataclasses import dataclass

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.formats.guards import check_finite


@dataclass(frozen=True)
class Axes:
    """The coil and slice axes, numbered as in the file. None is a single coil, or slice."""

    coil: int | None
    slice: int | None

    def slice_count(self, array: StoredArray) -> int:
        return 1 if self.slice is None else array.shape[self.slice]


def checked_axis(array: StoredArray, key: str, axis: int | None) -> int | None:
    """The axis that a key names, counted from 0."""
    count = len(array.shape)
    require(
        axis is None or -count <= axis < count,
        f"scan.{key}={axis} is out of range for {array.path}, of shape {array.shape}. "
        f"Use 0 to {count - 1}.",
    )
    return None if axis is None else axis % count


def validated(array: StoredArray, given: Axes) -> Axes:
    coil = checked_axis(array, "coil_axis", given.coil)
    axes = Axes(coil, checked_axis(array, "slice_axis", given.slice))
    require(
        axes.coil is None or axes.coil != axes.slice,
        f"scan.coil_axis and scan.slice_axis are both axis {axes.coil}. Change one.",
    )
    return axes


def free_axes(array: StoredArray, axes: Axes) -> list[int]:
    return [axis for axis in array.long_axes if axis not in (axes.coil, axes.slice)]


def axis_note(kind: str, axis: int | None) -> str:
    found = f"none, a single {kind}" if axis is None else axis
    return f"{kind} axis: {found} (override with scan.{kind}_axis)"


def read_slice(array: StoredArray, axes: Axes, dtype: type, position: int) -> np.ndarray:
    """One slice, without its axes of length 1."""
    index = array.plane(axes.slice, position)
    with np.errstate(over="ignore"):
        return check_finite(array.path, array.read(index).astype(dtype, order="C"))
