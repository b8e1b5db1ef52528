"""From the arrays that a reader found to a scan, with what the keys say in their place."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.formats.arrays.axes import Axes, validated
from lpn_pipeline.formats.arrays.files import arrays_named, list_arrays, open_arrays
from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.formats.arrays.planes import planes, rows_reversed
from lpn_pipeline.formats.arrays.series import frames_in, open_series
from lpn_pipeline.formats.ct.angles import read_angles
from lpn_pipeline.formats.ct.lengths import PixelSize
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.ct import CTScan, Projections
from lpn_pipeline.scans.lazy import LazySlices, spread

#: Of the flats or darks, for a look at whole projections.
_FRAMES_AVERAGED = 8


@dataclass(frozen=True)
class Stack:
    """The arrays that a reader found."""

    values: StoredArray
    slice_axis: int | None
    angles: np.ndarray | None = None
    flats: StoredArray | None = None
    darks: StoredArray | None = None
    #: The file's other arrays, which a key may name.
    siblings: tuple[StoredArray, ...] = ()
    pixel: PixelSize | None = None
    #: For each flat, how many projections were taken before it.
    flat_times: np.ndarray | None = None
    #: Whether the frames are stored with their top row last.
    is_upside_down: bool = False


def projections_scan(reading: Reading, stack: Stack) -> CTScan:
    """The scan of a format that holds (views, rows, bins), or one row as (views, bins)."""
    values, keys = stack.values, reading.keys
    values.check(reading.max_gigabytes)
    require(
        len(values.shape) in (2, 3) and values.dtype.kind != "c",
        f"{reading.path} holds {values.dtype} of shape {values.shape}, which is no stack of "
        "projections. Save real values as (views, rows, bins).",
    )
    axis = None
    if len(values.shape) == 3:
        given = validated(values, Axes(None, keys.slice_axis)).slice
        usual = 2 if keys.axis == "horizontal" else stack.slice_axis
        axis = usual if given is None else given
    scan = stack_scan(reading, replace(stack, slice_axis=axis))
    if axis == 0:
        return scan
    views, bins = (size for n, size in enumerate(values.shape) if n != axis)
    found = f"projections: {views}, of {len(scan)} × {bins} (override with scan.slice_axis)"
    stated = replace(scan.stated, angle_axis=0)
    return replace(scan, stated=stated, notes=(found, *scan.notes))


def stack_scan(reading: Reading, stack: Stack) -> CTScan:
    keys, values, axis = reading.keys, stack.values, stack.slice_axis
    flats = stack.flats if keys.flat is None else _named_frames(reading, stack, "flat", keys.flat)
    darks = stack.darks if keys.dark is None else _named_frames(reading, stack, "dark", keys.dark)
    if stack.is_upside_down:
        values = rows_reversed(values)
        flats, darks = (rows_reversed(frames) if frames else None for frames in (flats, darks))
    scan = CTScan(
        path=reading.path if reading.path.exists() else values.path,
        slices=planes(values, axis),
        angles=stack.angles if keys.angles is None else given_angles(reading, stack.siblings),
        flats=_frames(reading, stack, flats) if flats else None,
        darks=_frames(reading, stack, darks) if darks else None,
        flat_times=stack.flat_times if keys.flat is None else None,
        is_projections=axis is not None and axis != values.long_axes[0],
    )
    if scan.is_projections and len(values.long_axes) == len(values.shape) == 3:
        scan = replace(scan, projections=_whole_frames(values, flats, darks, axis == 2))
    if not (pixel := stack.pixel):
        return scan
    depth, width = (pixel.width, pixel.height) if axis == 2 else (pixel.height, pixel.width)
    note = f"pixel size: {width:.4g} mm, from {pixel.source} (override with scan.pixel_size)"
    return scan.noted(*[note] * (keys.pixel_size is None), spacing=(depth, width, width))


def _whole_frames(
    values: StoredArray, flats: StoredArray | None, darks: StoredArray | None, transposed: bool
) -> Projections | None:
    """None where the flats or darks are neither whole frames nor one number."""

    def oriented(frame: np.ndarray) -> np.ndarray:
        return frame.T if transposed else frame

    def mean(frames: StoredArray | None) -> np.ndarray:
        if frames is None or len(frames.shape) < 3:
            return oriented(frames.read_unchecked() if frames else np.zeros(()))
        chosen = spread(frames.shape[0], _FRAMES_AVERAGED)
        return oriented(np.mean([frames.read_unchecked((n,)) for n in chosen], 0))

    if any(f and f.long_axes and f.shape[-2:] != values.shape[1:] for f in (flats, darks)):
        return None
    return Projections(
        planes(values, 0).mapped(oriented), partial(mean, flats), partial(mean, darks)
    )


def given_angles(reading: Reading, siblings: tuple[StoredArray, ...]) -> np.ndarray:
    given = reading.keys.angles
    if not isinstance(given, str):
        return np.array(given, float)
    if not Path(given).expanduser().exists() and (named := arrays_named(list(siblings), given)):
        named[0].check(reading.max_gigabytes)
        return named[0].read().ravel().astype(float)
    return read_angles(given)


def level_frames(reading: Reading, name: str, counts: float) -> StoredArray:
    """Flats or darks that are one number everywhere."""
    level = np.array(counts, np.float32)
    return StoredArray(reading.path, name, (), level.dtype, level.__getitem__)


def _named_frames(reading: Reading, stack: Stack, key: str, given: str | float) -> StoredArray:
    if not isinstance(given, str):
        return level_frames(reading, key, given)
    path = Path(given).expanduser()
    if found := arrays_named(list(stack.siblings), given):
        return found[0]
    if path.is_dir():
        return open_series(path, frames_in(path), reading.max_gigabytes)
    if not path.exists():
        others = f", or one of {list_arrays(list(stack.siblings))}" if stack.siblings else ""
        raise InputError(f"scan.{key}={given} was not found. Name a file or a folder{others}.")
    arrays = open_arrays(path, reading.max_gigabytes)
    arrays = [array for array in arrays if array.long_axes] or arrays
    arrays = [array for array in arrays if key in array.short_name] or arrays
    require(
        len(arrays) == 1,
        f"scan.{key}={given} holds {list_arrays(arrays)}. Save the one to use on its own.",
    )
    return arrays[0]


def _frames(reading: Reading, stack: Stack, frames: StoredArray) -> LazySlices:
    """For each slice, its part of the frames."""
    frames.check(reading.max_gigabytes)
    values, axis = stack.values, stack.slice_axis
    count = 1 if axis is None else values.shape[axis]
    rank = len(frames.shape)
    if axis is not None and count > 1 and len(frames.long_axes) > 1:
        # The frames may lack the axis that counts them.
        place = max(axis - (len(values.shape) - rank), 0)
        for candidate in (place, 1):
            if frames.shape[candidate] == count and len(frames.long_axes) <= 3:
                return planes(frames, candidate).mapped(np.atleast_2d)
    require(
        len(frames.long_axes) <= (2 if count == 1 else 1),
        f"The flats or darks in {frames.path} have shape {frames.shape}, which does not fit "
        f"values of shape {values.shape}. Crop them alike, or check scan.slice_axis.",
    )
    return LazySlices(count, partial(_shared, frames))


def _shared(frames: StoredArray, position: int) -> np.ndarray:
    return np.atleast_2d(frames.read_unchecked().squeeze()).astype(np.float32)
