"""Which axes of stored k-space are its slices and its coils."""

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.formats.arrays.axes import Axes, free_axes, validated
from lpn_pipeline.formats.arrays.bart import COIL_DIMENSION
from lpn_pipeline.formats.arrays.lazy import StoredArray

_MOST_COILS = 128


def kspace_axes(array: StoredArray, given: Axes) -> Axes:
    given = validated(array, given)
    if array.path.suffix.lower() == ".cfl":
        axes = _bart_axes(array, given)
    elif (
        array.name == "kspace" and array.path.suffix.lower() == ".h5" and given == Axes(None, None)
    ):
        axes = _fastmri_axes(array)
    else:
        axes = _guessed_axes(array, given)
    free = len(free_axes(array, axes))
    require(
        free <= 2,
        f"{array.path} has shape {array.shape}, whose axes are ambiguous. Set scan.coil_axis, and "
        "scan.slice_axis if it has slices; exactly two axes must remain.",
    )
    require(
        free == 2,
        f"{array.path} has shape {array.shape}, which leaves no 2-D k-space. "
        "Save it as (coil, rows, columns), or correct scan.coil_axis and scan.slice_axis.",
    )
    return axes


def _fastmri_axes(array: StoredArray) -> Axes:
    """(slice, coil, ·, ·) or (slice, ·, ·), unless the last axis is too short to be an image's."""
    shape = array.shape
    has_coils_last = shape[-1] <= 32 and 2 * shape[-1] < min(shape[-3:-1], default=0)
    if len(shape) in (3, 4) and not has_coils_last:
        return Axes(1 if len(shape) == 4 else None, 0)
    return _guessed_axes(array, Axes(None, None))


def _bart_axes(array: StoredArray, given: Axes) -> Axes:
    coil = COIL_DIMENSION if given.coil is None and given.slice != COIL_DIMENSION else given.coil
    free = free_axes(array, Axes(coil, given.slice))
    if given.slice is not None or len(free) != 3:
        return Axes(coil, given.slice)
    if free[-1] > COIL_DIMENSION:
        return Axes(coil, free[-1])
    raise InputError(
        f"{array.path} has shape {array.shape}, which in BART is 3-D k-space. Run `bart fft -iu 1` "
        "on it and set scan.slice_axis=0. If axis 2 holds slices or coils instead, set "
        "scan.slice_axis=2 or scan.coil_axis=2."
    )


def _guessed_axes(array: StoredArray, given: Axes) -> Axes:
    free = free_axes(array, given)
    if len(free) == 4 and given == Axes(None, None):
        coil = _short_end(array, free[1:])
        # (rows, columns, slices, coils) must not pass for (slices, rows, columns, coils).
        if coil == free[-1] and _short_end(array, free[:-1]) != free[0]:
            return given
        return Axes(coil, free[0])
    if len(free) == 3 and given.coil is None:
        return Axes(_short_end(array, free), given.slice)
    if len(free) == 3 and given.slice is None:
        return Axes(given.coil, 0 if given.coil == 1 else _short_end(array, free))
    return given


def _short_end(array: StoredArray, axes: list[int]) -> int | None:
    """The first or last of three axes, if it is clearly too short to be a side of the image."""
    for end in (axes[0], axes[-1]):
        size = array.shape[end]
        short, long = sorted(array.shape[axis] for axis in axes if axis != end)
        if size <= _MOST_COILS and (2 * size <= short or size < short == long):
            return end
    return None
