"""Radial or spiral samples in a plain array, whose axes are told by those of the trajectory."""

from functools import partial
from itertools import permutations

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats.arrays.axes import Axes, axis_note, checked_axis, read_slice, validated
from lpn_pipeline.formats.arrays.bart import COIL_DIMENSION
from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.formats.mri import companions, trajectories, volumes
from lpn_pipeline.formats.mri.frames import Time
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.mri import MRIScan

_LARGEST_GUESSED = 2**26


def is_trajectory(array: StoredArray) -> bool:
    """By its name, and by its values where k-space could have that name too."""
    if companions.role(array) != "trajectory" or not array.long_axes:
        return False
    if array.dtype.kind != "c":
        return len(array.long_axes) > 1 and bool({2, 3} & set(array.shape))
    if array.short_name != "k":
        return True
    if np.prod(array.shape, dtype=float) > _LARGEST_GUESSED:
        return False
    values = array.read().squeeze()
    return trajectories.is_smooth(np.stack([values.real, values.imag], -1))


def find_trajectory(reading: Reading, others: list[StoredArray]) -> np.ndarray | None:
    """(…, 2), in the unit of its file."""
    if reading.keys.trajectory:
        stored = companions.given(reading, others, "trajectory").read()
        return trajectories.in_plane(trajectories.components_last(stored), reading.path)
    pair = [array for name in ("kx", "ky") for array in others if array.short_name == name]
    found = [array for array in others if is_trajectory(array)][:1]
    if not found and not (len(pair) == 2 and pair[0].shape == pair[1].shape):
        return None
    for array in found or pair:
        array.check(reading.max_gigabytes)
    stored = found[0].read() if found else np.stack([array.read() for array in pair], -1)
    points = trajectories.in_plane(trajectories.components_last(stored), reading.path)
    return None if _is_grid(points) else points


def read(reading: Reading, array: StoredArray, points: np.ndarray, time: Time) -> MRIScan:
    keys, stacked = reading.keys, checked_axis(array, "partition_axis", reading.keys.partition_axis)
    given = validated(array, Axes(keys.coil_axis, keys.slice_axis if stacked is None else stacked))
    if given.coil is None and array.path.suffix.lower() == ".cfl":
        given = Axes(COIL_DIMENSION, given.slice)
    points, matched = _arranged(*_matched(array, points, given, time), given.slice, time)
    if np.allclose(points, points[:, :1], atol=1e-4 * abs(points).max()):
        points = points[:, :1]
    first, shape = time.first(array), points.shape[2:4]
    axes = _other_axes(first, matched, given)
    is_guessed = stacked is None and keys.slice_axis is None
    if is_guessed and axes.slice is not None:
        of_first = _slices(axes, matched, shape, first)
        peaks = np.array([abs(values).max((1, 2)) for values in of_first], float) ** 2
        if volumes.is_kz(peaks.sum(1)):
            stacked = axes.slice
        elif given.coil is None and matched[0] is None and volumes.is_kz(peaks.sum(0)):
            axes, stacked = Axes(axes.slice, axes.coil), axes.coil
    slices = time.slices(array, partial(_slices, axes, matched, shape))
    unit, size, notes = trajectories.unit_and_size(list(points[:, 0]), reading, len(slices[0]))
    notes += [axis_note("coil", axes.coil)] * (keys.coil_axis is None)
    if stacked is not None:
        require(
            points.shape[1] == 1,
            f"{array.path} is a 3-D scan whose shots change with kz (axis {stacked}), so it cannot "
            "be cut into slices, and needs a 3-D reconstruction. If that axis holds slices or "
            f"frames, set scan.slice_axis={stacked} or scan.time_axis={stacked}, and no "
            "scan.partition_axis.",
        )
        slices = volumes.transformed(slices, 2, frames=time.frames)
        notes.append(volumes.note(f"axis {stacked}"))
    elif is_guessed:
        notes.append(axis_note("slice", axes.slice))
    count = len(slices) // time.frames
    points = np.broadcast_to(points, (time.frames, count, *shape, 2))
    scan = MRIScan(
        path=array.path,
        slices=slices,
        trajectory=LazySlices(len(slices), lambda n: points[divmod(n, time.frames)[::-1]] / unit),
        size=size,
        frames=time.frames,
        adjoining=1 if stacked is None else count,
    )
    is_doubtful = given.coil is None and axes.slice is None
    return scan.noted(*notes, doubtful_coil_axis=axes.coil if is_doubtful else None)


def _slices(
    axes: Axes, matched: list[int | None], shape: tuple[int, ...], array: StoredArray
) -> LazySlices:
    kept = [axis for axis in array.long_axes if axis != axes.slice]
    order = [kept.index(axis) for axis in (axes.coil, *matched[1:]) if axis in kept]

    def samples(position: int) -> np.ndarray:
        values = read_slice(array, axes, np.complex64, position).transpose(order)
        return np.ascontiguousarray(values.reshape(-1, *shape))

    return LazySlices(axes.slice_count(array), samples)


def _is_grid(points: np.ndarray) -> bool:
    """Coordinates saved beside Cartesian k-space."""
    return points.ndim == 3 and any(
        not np.ptp(points[..., 0], axis).any() and not np.ptp(points[..., 1], 1 - axis).any()
        for axis in (0, 1)
    )


def _matched(
    array: StoredArray, points: np.ndarray, given: Axes, time: Time
) -> tuple[np.ndarray, list[int]]:
    """The trajectory, and the array's axis for each of its own. Either may be flattened."""
    free = [axis for axis in array.long_axes if axis != given.coil]
    versions = [points]
    if points.ndim == 2:
        shapes = [(array.shape[a], array.shape[b]) for a, b in permutations(free, 2) if a < b]
        fitting = [shape for shape in shapes if shape[0] * shape[1] == len(points)]
        versions += [points.reshape(*shape, 2) for shape in fitting]
    elif points.ndim == 3:
        versions.append(np.moveaxis(points, trajectories.sample_axis(points), 1).reshape(-1, 2))
    found = [
        (version, list(axes))
        for version in versions
        for axes in permutations(free, version.ndim - 1)
        if tuple(array.shape[axis] for axis in axes) == version.shape[:-1]
        and len(readouts := set(axes) - {given.slice, time.axis}) >= 1 + (given.slice in axes)
        and len(readouts) + (given.slice in axes) <= 3
    ]
    require(
        found,
        f"The trajectory has {points.shape[:-1]} points, which does not fit {array.path}, of shape "
        f"{array.shape}. Give one point for each sample, or check scan.coil_axis.",
    )

    def unlikelihood(axes: list[int]) -> tuple[bool, bool, int]:
        """Where lengths repeat, a third axis is time, and axes lie together and in one order."""
        others = [axis for axis in axes if axis != time.axis]
        return (time.axis in axes) != (len(axes) > 2), axes != sorted(axes), np.ptp(others)

    return min(found, key=lambda each: unlikelihood(each[1]))


def _arranged(
    points: np.ndarray, matched: list[int], slice_axis: int | None, time: Time
) -> tuple[np.ndarray, list[int | None]]:
    """The trajectory as (frames, slices, shots, samples, 2), and the array's axes for the last 3.

    An axis that is not there has a length of 1, and is None.
    """
    by_frame = points[None]
    if time.axis in matched:
        by_frame = np.moveaxis(points, matched.index(time.axis), 0)
        points, matched = by_frame[0], [axis for axis in matched if axis != time.axis]
    samples = trajectories.sample_axis(points)
    others = [n for n in range(len(matched)) if n != samples]
    others.sort(key=lambda n: (matched[n] != slice_axis, -abs(n - samples), points.shape[n]))
    absent = 3 - len(matched)
    arranged = by_frame.transpose(0, *(n + 1 for n in (*others, samples)), -1)[:, *[None] * absent]
    return arranged, [*[None] * absent, *(matched[n] for n in (*others, samples))]


def _other_axes(array: StoredArray, matched: list[int | None], given: Axes) -> Axes:
    """Coils lie nearer to the readouts than slices do."""
    slices = given.slice if matched[0] is None else matched[0]
    readouts = [axis for axis in matched[1:] if axis is not None]
    left = [axis for axis in array.long_axes if axis not in (*readouts, slices, given.coil)]
    left.sort(key=lambda axis: (min(abs(axis - other) for other in readouts), -axis))
    coil = left.pop(0) if given.coil is None and left else given.coil
    slices = left.pop(0) if slices is None and left else slices
    require(
        not left,
        f"{array.path} has shape {array.shape}, with more axes than samples, shots, coils and "
        "slices. If one holds frames, set scan.time_axis. Join the others into one axis of slices.",
    )
    return Axes(coil, slices)
