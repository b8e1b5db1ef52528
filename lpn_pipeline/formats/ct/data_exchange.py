"""Data Exchange: the HDF5 layout of the Advanced Photon Source, and of TomoPy."""

from dataclasses import replace

import numpy as np
from h5py import Dataset, File

from lpn_pipeline.formats import guards
from lpn_pipeline.formats.arrays import hdf5
from lpn_pipeline.formats.ct.angles import in_stated_unit
from lpn_pipeline.formats.ct.lengths import stated_pixel
from lpn_pipeline.formats.ct.stacks import Stack, projections_scan
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.ct import CTScan

_DATA = "exchange/data"
_ROTATION = "process/acquisition/rotation"
_PIXEL_SIZES = (
    "measurement/instrument/detection_system/objective/resolution",
    "measurement/instrument/detector/actual_pixel_size_{}",
)


def recognises(reading: Reading) -> bool:
    variable = reading.keys.variable or _DATA
    return variable.strip("/") == _DATA and hdf5.holds(reading.path, _DATA)


def read(reading: Reading) -> CTScan:
    path = reading.path
    with guards.reading(path), hdf5.open_file(path) as file:
        values = hdf5.stored_dataset(path, _DATA, file[_DATA])
        flats, darks, theta = (
            hdf5.stored_dataset(path, name, file[name])
            if name in file and file[name].size
            else None
            for name in (f"{_DATA}_white", f"{_DATA}_dark", "exchange/theta")
        )
        unit = hdf5.text_attribute(file[theta.name], "units") if theta else ""
        axes = hdf5.text_attribute(file[_DATA], "axes").split(":")
        siblings = tuple(hdf5.open_hdf5(path))
        # The standard's unit is the metre, and the beamlines' files are in microns.
        pixel = stated_pixel(file, _PIXEL_SIZES, lambda size: "m" if size < 1e-3 else "um")
        slice_axis = axes.index("y") if "y" in axes else 1
        views = values.shape[slice_axis == 0] if len(values.shape) > 1 else 0
        stepped = None if theta else _stepped_angles(file, views)
        flat_times = _flat_times(file, views, flats.shape[0]) if flats and flats.shape else None
    stack = Stack(values, slice_axis, stepped, flats, darks, siblings, pixel, flat_times)
    if theta and reading.keys.angles is None:
        theta.check(reading.max_gigabytes)
        stack = replace(stack, angles=in_stated_unit(theta.read().ravel(), unit))
    if stepped is None or reading.keys.angles is not None:
        return projections_scan(reading, stack)
    if reading.keys.arc is not None:
        return projections_scan(reading, replace(stack, angles=None))
    note = f"angles: from {_ROTATION} (override with scan.angles)"
    return projections_scan(reading, stack).noted(note)


def _stepped_angles(file: File, views: int) -> np.ndarray | None:
    """The degrees that `rotation_start` and `rotation_step` give, if the file has a step."""
    degrees = []
    for name in ("rotation_start", "rotation_step"):
        stated = file.get(f"{_ROTATION}/{name}")
        if not (isinstance(stated, Dataset) and stated.size and stated.dtype.kind in "iuf"):
            return None
        degrees += [*in_stated_unit(np.ravel(stated[()])[:1], hdf5.text_attribute(stated, "units"))]
    start, step = degrees
    return start + step * np.arange(views) if step and np.isfinite(degrees).all() else None


def _flat_times(file: File, views: int, flats: int) -> np.ndarray | None:
    """In the mode Both, half of the flats precede the projections, and half follow them."""
    mode = file.get("process/acquisition/flat_fields/flat_field_mode")
    is_both = isinstance(mode, Dataset) and mode.size == 1 and "Both" in str(mode[()])
    return np.repeat([0, views], flats // 2) if is_both and flats % 2 == 0 else None
