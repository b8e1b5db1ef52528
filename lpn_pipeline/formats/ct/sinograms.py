"""Sinograms, or projections, in a file of plain arrays."""

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats.arrays.axes import Axes, axis_note, free_axes, validated
from lpn_pipeline.formats.arrays.files import read_through_if_small
from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.formats.arrays.planes import planes
from lpn_pipeline.formats.ct.angles import in_stated_unit
from lpn_pipeline.formats.ct.names import angle_unit, frame_kind
from lpn_pipeline.formats.ct.stacks import Stack, given_angles, stack_scan
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.ct import CTScan

NAMES = {"sinogram", "sinograms", "sino", "projections", "proj", "projs"}
_FEWEST_VALUES = 5
_PAGES_COMPARED = 16


def is_companion(array: StoredArray, arrays: list[StoredArray]) -> bool:
    """Whether the array only accompanies a scan, as flats, darks or a reconstruction do."""
    is_frames = array.dtype.kind != "c" and frame_kind(_last_name(array)) is not None
    return array.short_name.startswith("reconstruction") or (is_frames and len(arrays) > 1)


def read(reading: Reading, array: StoredArray, arrays: list[StoredArray]) -> CTScan:
    require(
        array.dtype.kind != "c",
        f"{reading.path} holds complex values, not a sinogram. Set problem=mri, or save the real "
        "part.",
    )
    siblings = tuple(other for other in arrays if other is not array)
    angles = _angles(reading, siblings)
    axis = _slice_axis(reading, array, angles)
    flats, darks = (_frames(array, siblings, kind) for kind in ("flat", "dark"))
    scan = stack_scan(reading, Stack(array, axis, angles, flats, darks, siblings))
    read_through_if_small(array, scan)
    return scan.noted(axis_note("slice", axis)) if reading.keys.slice_axis is None else scan


def _last_name(array: StoredArray) -> str:
    return array.name.rpartition("/")[2]


def _frames(array: StoredArray, siblings: tuple[StoredArray, ...], kind: str) -> StoredArray | None:
    """Find the flats or darks by name, among arrays as wide as the scan and single numbers."""
    fitting = (a for a in siblings if not a.long_axes or a.shape[a.long_axes[-1]] in array.shape)
    named = [a for a in fitting if frame_kind(_last_name(a)) == kind]
    named = [a for a in named if a.long_axes or a.short_name.startswith((kind, "i0"))]
    return max(named, key=lambda a: len(a.long_axes), default=None)


def _angles(reading: Reading, siblings: tuple[StoredArray, ...]) -> np.ndarray | None:
    if reading.keys.angles is not None:
        return given_angles(reading, siblings)
    for array in siblings:
        if len(array.long_axes) == 1 and (unit := angle_unit(_last_name(array))) is not None:
            array.check(reading.max_gigabytes)
            return in_stated_unit(array.read().ravel(), unit)
    return None


def _slice_axis(reading: Reading, array: StoredArray, angles: np.ndarray | None) -> int | None:
    require(
        reading.keys.coil_axis is None,
        f"scan.coil_axis is set, but {array.path} holds real values, read as CT. Remove the key.",
    )
    axes = validated(array, Axes(None, reading.keys.slice_axis))
    free = free_axes(array, axes)
    if axes.slice is None and len(free) == 3:
        is_horizontal = reading.keys.axis == "horizontal"
        axes = Axes(None, free[2 if is_horizontal else _holds_projections(array, angles)])
    sizes = [array.shape[axis] for axis in free_axes(array, axes)]
    require(
        len(sizes) == 2 and min(sizes) >= _FEWEST_VALUES,
        f"{array.path} has shape {array.shape}, which is not a sinogram. Save it as (angles, bins) "
        "or (slices, angles, bins), or set scan.slice_axis. For k-space, set problem=mri.",
    )
    return axes.slice


def _holds_projections(array: StoredArray, angles: np.ndarray | None) -> bool:
    """Whether the first axis counts views, and not slices."""
    pages, rows, bins = (array.shape[axis] for axis in array.long_axes)
    if min(pages, rows, bins) < _FEWEST_VALUES:
        return rows < _FEWEST_VALUES
    if angles is not None and (len(angles) == pages) != (len(angles) in (rows, bins)):
        return len(angles) == pages
    stack = planes(array, array.long_axes[0])
    spread = range(0, pages, max(pages // _PAGES_COMPARED, 1))
    page, across = stack[pages // 2], np.stack([stack[n][rows // 2].copy() for n in spread])
    return 2 * _unlikeness(across) < min(_unlikeness(page), _unlikeness(page.T))


def _unlikeness(plane: np.ndarray) -> float:
    """How unlike a sinogram the plane is. A sinogram's rows change, but their totals do not."""
    from scipy.ndimage import median_filter, uniform_filter1d

    plane = median_filter(np.nan_to_num(plane, posinf=0, neginf=0).astype(float), (1, 3))
    ends = np.median(plane[:, [0, -1]])
    if ends > plane.mean() > 0:  # intensities
        plane = np.log(ends / np.maximum(plane, 1e-3 * ends))
    else:
        plane = plane - min(ends, plane.mean())
    plane = uniform_filter1d(plane, max(plane.shape[1] // 16, 1), axis=1)
    totals, change = plane.sum(1), np.abs(plane - plane.mean(0)).sum(1).mean()
    return float((totals.std() + 0.01 * abs(totals.mean())) / change) if change else np.inf
