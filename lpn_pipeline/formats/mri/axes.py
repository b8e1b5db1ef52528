"""Which axes of stored k-space are its slices, its coils and its partitions."""

import numpy as np

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.formats.arrays.axes import Axes, checked_axis, free_axes, validated
from lpn_pipeline.formats.arrays.bart import COIL_DIMENSION
from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.formats.mri.frames import Time
from lpn_pipeline.formats.mri.volumes import has_echo, is_kz

_MOST_COILS = 128


def kspace_axes(array: StoredArray, given: Axes, time: Time) -> Axes:
    whole, array, given = array.shape, time.first(array), validated(array, given)
    if array.path.suffix.lower() == ".cfl":
        axes = _bart_axes(array, given)
    elif _is_fastmri(array) and given == Axes(None, None) and time.axis in (None, 0):
        axes = Axes(1 if len(array.shape) == 4 else None, 0)
    else:
        axes = _guessed_axes(array, given)
    free = len(free_axes(array, axes))
    require(
        free <= 2,
        f"{array.path} has shape {whole}, whose axes are ambiguous. Set scan.coil_axis, and "
        "scan.slice_axis if it has slices or scan.partition_axis if it is 3-D, and scan.time_axis "
        "if it has frames; exactly two axes must remain. Radial or spiral samples need "
        "scan.trajectory.",
    )
    require(
        free == 2,
        f"{array.path} has shape {whole}, which leaves no 2-D k-space. "
        "Save it as (coil, rows, columns), or correct scan.coil_axis and scan.slice_axis.",
    )
    return axes


def volume_axes(array: StoredArray, given: Axes, partitions: int | None, time: Time) -> Axes | None:
    """The axes of the coils and of the partitions, if the array is 3-D k-space."""
    given, partitions = validated(array, given), checked_axis(array, "partition_axis", partitions)
    is_bart = array.path.suffix.lower() == ".cfl"
    if partitions is not None:
        require(
            given.slice is None and given.coil != partitions,
            "scan.partition_axis goes with no scan.slice_axis, and must differ from "
            "scan.coil_axis. Save one volume in each file.",
        )
        return kspace_axes(array, Axes(given.coil, partitions), time)
    whole, array = array.shape, time.first(array)
    free = free_axes(array, given)
    if given.slice is not None or len(array.long_axes) not in (3, 4) or len(free) < 3:
        return None
    if _is_fastmri(array) and len(free) == 3:
        return None
    energies = {axis: _central_energies(array, axis) for axis in free}
    echoes = [axis for axis in free if array.shape[axis] > 3 and has_echo(energies[axis])]
    others = [axis for axis in array.long_axes if axis not in echoes]
    if len(echoes) != 3 or (is_bart and echoes != [0, 1, 2]):
        return None
    if not is_bart and not is_kz(energies[min(echoes, key=array.shape.__getitem__)]):
        return None
    require(
        others or is_bart,
        f"{array.path} has shape {whole}, and seems to be 3-D k-space of one coil. If it "
        "is, set scan.partition_axis to the axis of kz. If not, set scan.coil_axis.",
    )
    coil = others[0] if others else None
    ends = (echoes[-1], echoes[0]) if coil == array.long_axes[-1] else (echoes[0], echoes[-1])
    return Axes(coil, 2 if is_bart else min(ends, key=array.shape.__getitem__))


def _central_energies(array: StoredArray, axis: int) -> np.ndarray:
    """Along one axis, of the middle of all the others."""
    spans = [range(max(n // 2 - 2, 0), min(n // 2 + 3, n)) for n in array.shape]
    spans[axis] = range(array.shape[axis])
    window = [slice(span.start, span.stop) for span in spans[1:]]
    # A few indices at a time on the first axis are what every format reads in little memory.
    step, stop = 1 if array.is_packed_by_frame else 16, spans[0].stop
    firsts = (slice(first, min(first + step, stop)) for first in spans[0][::step])
    values = np.concatenate([array.read((first, *window)) for first in firsts])
    power = np.square(abs(values), dtype=np.float64)
    return np.moveaxis(power, axis, 0).reshape(len(spans[axis]), -1).sum(1)


def _is_fastmri(array: StoredArray) -> bool:
    """(slice, coil, ·, ·) or (slice, ·, ·), unless the last axis is too short to be an image's."""
    shape, is_named = array.shape, array.name == "kspace" and array.path.suffix.lower() == ".h5"
    has_coils_last = shape[-1] <= 32 and 2 * shape[-1] < min(shape[-3:-1], default=0)
    return is_named and len(shape) in (3, 4) and not has_coils_last


def _bart_axes(array: StoredArray, given: Axes) -> Axes:
    coil = COIL_DIMENSION if given.coil is None and given.slice != COIL_DIMENSION else given.coil
    free = free_axes(array, Axes(coil, given.slice))
    if given.slice is not None or len(free) != 3:
        return Axes(coil, given.slice)
    if free[-1] > COIL_DIMENSION:
        return Axes(coil, free[-1])
    require(
        array.shape[0] != 3 or array.read().imag.any(),
        f"{array.path} is a BART trajectory, not k-space. Give it as scan.trajectory.",
    )
    raise InputError(
        f"{array.path} has shape {array.shape}, which in BART is 3-D k-space, but it has no echo "
        "along each axis. If it is 3-D, set scan.partition_axis=2. If an axis holds slices or "
        "coils, set scan.slice_axis or scan.coil_axis."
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
    if len(free) == 3 and given.slice is None and given.coil is not None:
        return Axes(
            given.coil, free[0] if free[0] < given.coil < free[1] else _short_end(array, free)
        )
    return given


def _short_end(array: StoredArray, axes: list[int]) -> int | None:
    """The first or last of three axes, if it is too short to be a side of the image.

    Where it is only a little the shortest, it must also be the one that has no echo.
    """
    for end in (axes[0], axes[-1]):
        size = array.shape[end]
        short, long = sorted(array.shape[axis] for axis in axes if axis != end)
        if size <= _MOST_COILS and (2 * size <= short or size < short == long):
            return end
        if size < short and [a for a in axes if not has_echo(_central_energies(array, a))] == [end]:
            return end
    return None
