"""k-space in a file of plain arrays, fastMRI's among them."""

from dataclasses import replace
from functools import partial

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats import guards
from lpn_pipeline.formats.arrays.axes import Axes, axis_note, free_axes, read_slice
from lpn_pipeline.formats.arrays.files import companion, read_through_if_small
from lpn_pipeline.formats.arrays.lazy import Index, StoredArray
from lpn_pipeline.formats.images.fastmri import find_target, read_encoding, read_spacing
from lpn_pipeline.formats.mri import companions, non_cartesian, volumes
from lpn_pipeline.formats.mri.axes import kspace_axes, volume_axes
from lpn_pipeline.formats.mri.frames import Time, time_of
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.echo import centred_in
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.mri import MRIScan

NAMES = {"kspace", "k_space", "ksp", "kdata"}
_COMPANIONS = ("mask", "reconstruction", "sens", "smap", "maps", "coil_maps", "csm", "dcf")


def is_companion(array: StoredArray, arrays: list[StoredArray]) -> bool:
    """Whether it lies beside a scan, and is none itself."""
    if array.short_name.startswith(_COMPANIONS):
        return True
    if not any(other.dtype.kind == "c" and other is not array for other in arrays):
        return False
    role = companions.role(array)
    return non_cartesian.is_trajectory(array) if role == "trajectory" else role is not None


def read(reading: Reading, array: StoredArray, arrays: list[StoredArray]) -> MRIScan:
    others = [other for other in arrays if other is not array]
    array = _as_complex(array)
    keys, points = reading.keys, non_cartesian.find_trajectory(reading, others)
    time, given = time_of(array, keys), Axes(keys.coil_axis, keys.slice_axis)
    if points is not None:
        scan = non_cartesian.read(reading, array, points, time)
    elif axes := volume_axes(array, given, keys.partition_axis, time):
        scan = _volume_scan(reading, array, others, axes, time)
    else:
        scan = _slices_scan(reading, array, others, kspace_axes(array, given, time), time)
    return companions.with_noise(scan.noted(*time.notes), reading, others, len(scan[0]))


def _slices_scan(
    reading: Reading, array: StoredArray, others: list[StoredArray], axes: Axes, time: Time
) -> MRIScan:
    keys, slices = reading.keys, _slices(array, axes, time)
    read_through_if_small(array, slices)
    mask = companion(others, ("mask",), reading.max_gigabytes)
    scan = MRIScan(path=array.path, slices=slices, frames=time.frames)
    if mask is not None and time.frames > 1 and mask.ndim > 1 and mask.shape != scan[0].shape[1:]:
        scan = scan.noted("the file's mask: not used, as zeros mark what each frame skips")
    elif mask is not None:
        scan = replace(scan, mask=mask != 0)
    if keys.coil_axis is None:
        doubtful = axes.coil if axes.slice is None and array.path.suffix != ".cfl" else None
        scan = scan.noted(axis_note("coil", axes.coil), doubtful_coil_axis=doubtful)
    if keys.slice_axis is None:
        scan = scan.noted(axis_note("slice", axes.slice))
    if reading.path.suffix.lower() in (".h5", ".hdf5"):
        scan = _with_encoding(scan, find_target(others), reading.max_gigabytes)
    like_scan = partial(_slices_like, array, axes, time)
    return companions.with_reference(scan, reading, others, like_scan)


def _volume_scan(
    reading: Reading, array: StoredArray, others: list[StoredArray], axes: Axes, time: Time
) -> MRIScan:
    """`axes.slice` is that of the partitions."""
    planes, partitions = _slices(array, axes, time), axes.slice_count(array)
    in_file = [*free_axes(time.first(array), axes), axes.slice or 0]
    require(any(map(np.any, planes)), f"{array.path} holds only zeros. Export it again.")
    along = volumes.fully_sampled_axis(planes, array.path, time.frames)
    cut = partial(volumes.transformed, axis=along, partitions_first=in_file[2] < in_file[0])

    def like_scan(reference: StoredArray) -> LazySlices | None:
        if (small := _slices_like(time.first(array), axes, Time(), reference)) is None:
            return None
        block, shape = np.stack(list(small), -1), (*planes[0].shape[1:], partitions)
        whole = tuple(shape[n] if n == along else block.shape[1 + n] for n in range(3))
        block = centred_in(block, tuple(n // 2 for n in block.shape[1:]), whole)
        return cut(LazySlices(whole[2], lambda n: block[..., n]))

    slices = cut(planes, frames=time.frames)
    count = len(slices) // time.frames
    scan = MRIScan(path=array.path, slices=slices, frames=time.frames, adjoining=count)
    if reading.keys.coil_axis is None:
        scan = scan.noted(axis_note("coil", axes.coil))
    override = " (override with scan.slice_axis)" * (reading.keys.partition_axis is None)
    scan = scan.noted(volumes.note(f"axis {in_file[along]}") + override)
    return companions.with_reference(scan, reading, others, like_scan)


def _slices(array: StoredArray, axes: Axes, time: Time) -> LazySlices:
    count = axes.slice_count(array)
    return time.slices(array, lambda frame: LazySlices(count, partial(_coils_first, frame, axes)))


def _slices_like(
    array: StoredArray, axes: Axes, time: Time, other: StoredArray
) -> LazySlices | None:
    """Of an array with the axes of the scan, or of one of its frames."""
    if other.long_axes == time.first(array).long_axes:
        return _slices(other, axes, Time())
    if other.long_axes != array.long_axes:
        return None
    has_as_many = time.axis is not None and other.shape[time.axis] == time.frames
    return _slices(other, axes, time) if has_as_many else None


def _coils_first(array: StoredArray, axes: Axes, position: int) -> np.ndarray:
    values = read_slice(array, axes, np.complex64, position)
    kept = [axis for axis in array.long_axes if axis != axes.slice]
    if axes.coil not in kept:
        return values[None]
    return np.ascontiguousarray(np.moveaxis(values, kept.index(axes.coil), 0))


def _with_encoding(scan: MRIScan, target: StoredArray | None, max_gigabytes: float) -> MRIScan:
    rows, columns = scan[0].shape[1:]
    with guards.reading(scan.path):
        acquired_columns, crop = read_encoding(scan.path, columns, max_gigabytes)
        spacing = read_spacing(scan.path, max_gigabytes)
    if target:
        crop = target.shape[1], target.shape[2]
    elif crop and crop[1] > columns:
        crop = columns, columns  # as fastMRI crops its narrow brain scans
    if crop:
        crop = min(crop[0], rows), min(crop[1], columns)
    return replace(scan, acquired_columns=acquired_columns, crop=crop, spacing=spacing)


def _as_complex(array: StoredArray) -> StoredArray:
    """PyTorch code often saves k-space with a first or last axis of real and imaginary parts."""
    if array.dtype.kind == "c":
        return array
    require(
        2 in (array.shape[:1] + array.shape[-1:]),
        f"{array.path} holds real values, but k-space is complex. "
        "For images use dataset=folder dataset.root=FILE, and for a sinogram problem=ct.",
    )
    are_last = array.shape[-1] == 2

    def load(index: Index) -> np.ndarray:
        parts = (
            np.moveaxis(array.load(index), -1, 0) if are_last else array.load((slice(2), *index))
        )
        return parts[0] + 1j * parts[1]

    shape = array.shape[:-1] if are_last else array.shape[1:]
    return replace(array, shape=shape, dtype=np.dtype(np.complex64), load=load)
