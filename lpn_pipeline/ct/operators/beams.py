"""The public operators for a source at a finite distance."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from lpn_pipeline.ct.operators.base import Projector
from lpn_pipeline.ct.operators.choice import make_cone_projector, make_projector
from lpn_pipeline.ct.operators.cone.geometry import ConeGeometry
from lpn_pipeline.ct.operators.cone.projector import ConeProjector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.errors import require, require_positive


def fan_beam(
    shape: Sequence[int],
    angles: Any,
    bins: int,
    *,
    source_to_axis: float,
    source_to_detector: float,
    bin_width: float,
    pixel_size: float | None = None,
    centre: float | None = None,
    detector: str = "flat",
) -> Projector:
    """A projector from images (..., height, width) to line integrals (..., views, bins).

    All lengths are in one unit, and the image is in attenuation per that unit. `start` is FBP.

    Args:
        shape: (height, width). The axis of rotation is at the image's middle.
        angles: The degrees of each view, or a number of even steps over 360°.
        bins: The detector's.
        source_to_axis: The radius of the source's orbit.
        source_to_detector: Along the central ray.
        bin_width: As it is on the detector.
        pixel_size: By default, the width of a bin at the axis.
        centre: The bin on which the axis falls, counted from 0. By default the middle.
        detector: "flat", or "curved" for an arc about the source.
    """
    lengths = source_to_axis, source_to_detector, bin_width, pixel_size
    return make_projector(_fan(_sizes("shape", shape, 2), angles, bins, lengths, centre, detector))


def cone_beam(
    shape: Sequence[int],
    angles: Any,
    detector_shape: Sequence[int],
    *,
    source_to_axis: float,
    source_to_detector: float,
    bin_width: float,
    row_height: float | None = None,
    pixel_size: float | None = None,
    centre: float | None = None,
    central_row: float | None = None,
    tilt: float = 0.0,
    projector: str = "auto",
) -> ConeProjector:
    """A projector from volumes (..., slices, height, width) to (..., views, rows, bins).

    The source runs on a circle about the volume's middle, and the detector is flat. All lengths
    are in one unit, and the volume is in attenuation per that unit. `start` is FDK. A single slice
    under a single row is taken to fill that row, which gives `fan_beam`.

    Args:
        shape: (slices, height, width). The axis of rotation crosses the slices.
        angles: The degrees of each view, or a number of even steps over 360°.
        detector_shape: (rows, bins). Later slices land on later rows.
        source_to_axis: The radius of the source's orbit.
        source_to_detector: Along the central ray.
        bin_width: As it is on the detector.
        row_height: Likewise. By default the pixels are square.
        pixel_size: The side of a voxel, which is a cube. By default, a bin's width at the axis.
        centre: The bin that the central ray meets, counted from 0. By default the middle.
        central_row: The row that it meets. By default the middle.
        tilt: The detector's roll about that ray, in degrees. If it is positive, the axis falls on
            higher bins in later rows.
        projector: "auto", or "leap" for LLNL's `leaptorch`.
    """
    slices, *plane = _sizes("shape", shape, 3)
    rows, bins = _sizes("detector_shape", detector_shape, 2)
    lengths = source_to_axis, source_to_detector, bin_width, pixel_size
    fan = _fan(plane, angles, bins, lengths, centre, "flat")
    require_positive("row_height", row_height)
    height = float(row_height or bin_width)
    central_row = (rows - 1) / 2 if central_row is None else _finite("central_row", central_row)
    thickness = fan.pixel_size
    if slices == rows == 1:  # as tall as the row's rays are at the image's far corner
        farthest = source_to_axis + fan.pixel_size * math.hypot(*plane) / 2
        thickness = height * farthest / source_to_detector
    geometry = ConeGeometry(
        fan, slices, rows, thickness, height, (slices - 1) / 2, central_row, _finite("tilt", tilt)
    )
    return make_cone_projector(geometry, projector)


def _fan(
    shape: Sequence[int],
    angles: Any,
    bins: int,
    lengths: tuple[float, float, float, float | None],
    centre: float | None,
    detector: str,
) -> Geometry:
    names = "source_to_axis", "source_to_detector", "bin_width", "pixel_size"
    for name, length in zip(names, lengths, strict=True):
        require_positive(name, length)
    near, far, width = map(float, lengths[:3])
    (bins,) = _sizes("bins", [bins], 1)
    offset = 0.0 if centre is None else _finite("centre", centre) - (bins - 1) / 2
    pixel = float(lengths[3] or width * near / far)
    plane = shape[0], shape[1]
    return Geometry(plane, _degrees(angles), bins, pixel, width, offset, near, far, detector)


def _degrees(angles: Any) -> tuple[float, ...]:
    if isinstance(angles, Integral):
        angles = np.linspace(0, 360, max(int(angles), 0), endpoint=False)
    degrees = np.array(angles.tolist() if hasattr(angles, "tolist") else angles, float)
    require(
        degrees.ndim == 1 and len(degrees) and np.isfinite(degrees).all(),
        "angles describes no views. Give their number, or a list of finite degrees.",
    )
    return tuple(degrees.tolist())


def _sizes(name: str, given: Sequence[int], count: int) -> list[int]:
    sizes = np.ravel(given)
    require(
        len(sizes) == count and sizes.dtype.kind in "iu" and (sizes > 0).all(),
        f"{name}={given} is out of range. Use {count} whole number{'s' * (count > 1)} from 1.",
    )
    return sizes.tolist()


def _finite(name: str, value: float) -> float:
    require(math.isfinite(value), f"{name}={value} is out of range. Use a finite number.")
    return float(value)
