"""The size of a detector's pixels, from a number and its unit in an HDF5 file."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from h5py import Dataset, File

from lpn_pipeline.formats.arrays.hdf5 import text_attribute

MILLIMETRES = {
    **dict.fromkeys(["m", "meter", "metre"], 1e3),
    **dict.fromkeys(["cm", "centimeter", "centimetre"], 10.0),
    **dict.fromkeys(["mm", "millimeter", "millimetre"], 1.0),
    **dict.fromkeys(["um", "µm", "μm", "micron", "micrometer", "micrometre"], 1e-3),
    **dict.fromkeys(["nm", "nanometer", "nanometre"], 1e-6),
}


class PixelSize(NamedTuple):
    """A detector's pixel in millimetres, as large as it is at the axis."""

    height: float
    width: float
    #: Where the file states it.
    source: str


def stated_pixel(
    file: File, names: Iterable[str], unstated_unit: Callable[[float], str] = lambda size: ""
) -> PixelSize | None:
    """The first of these that gives a length. In a name, {} stands for x and y."""
    for name in names:
        width, height = (_length(file.get(name.format(axis)), unstated_unit) for axis in "xy")
        if width:
            return PixelSize(height or width, width, name.format("x"))
    return None


def _length(item: object, unstated_unit: Callable[[float], str]) -> float | None:
    if isinstance(item, Dataset) and item.size == 1:
        with suppress(KeyError, TypeError, ValueError):
            size = float(np.ravel(item[()])[0])
            unit = text_attribute(item, "units") or text_attribute(item, "unit")
            size *= MILLIMETRES[unit.strip().lower().removesuffix("s") or unstated_unit(size)]
            return float(f"{size:.12g}") if 0 < size < math.inf else None  # 0.0065, as typed
    return None
