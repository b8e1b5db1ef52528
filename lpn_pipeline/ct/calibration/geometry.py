"""The geometry of a measured sinogram. A bin is one unit long."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpn_pipeline.ct.calibration.consistency import find_angles, find_centre
from lpn_pipeline.errors import require, require_positive
from lpn_pipeline.scans.notes import Notes

#: Line integrals up to this share of the largest may be air.
SHADOW_LEVEL = 0.1


@dataclass(frozen=True)
class SinogramSettings:
    """None means inferred. Units are those of the file."""

    degrees: Sequence[float] | None = None
    arc: float | None = None
    angle_axis: int | None = None
    size: int | None = None
    #: The bin on which the axis of rotation falls. The first bin's middle is 0.
    centre: float | None = None
    noise_std: float | None = None
    #: The attenuation that the prior sees as 1.
    scale: float | None = None
    projector: str = "auto"
    #: In bins. It follows from `size`, and is kept so that all slices share it.
    pixel_size: float | None = None

    def __post_init__(self) -> None:
        require_positive("scan.size", self.size)
        require_positive("scan.noise_std", self.noise_std)
        require_positive("scan.scale", self.scale)
        require(
            self.arc in (None, 180, 360),
            f"scan.arc={self.arc} is out of range. Use 180 or 360, or list them in scan.angles.",
        )
        require(
            self.angle_axis in (None, 0, 1),
            f"scan.angle_axis={self.angle_axis} is out of range. Use 0 (rows) or 1 (columns).",
        )


def complete_geometry(
    sinogram: np.ndarray, settings: SinogramSettings, notes: Notes
) -> SinogramSettings:
    axis = _angle_axis(sinogram, settings)
    notes.add("angle axis", str(axis), "scan.angle_axis", settings.angle_axis)
    sinogram = sinogram.T if axis else sinogram
    views, bins = sinogram.shape
    if settings.degrees is None:
        arcs = (settings.arc,) if settings.arc else (180, 360)
        degrees = find_angles(sinogram, arcs, noise_level(sinogram))
        found = f"{views} from 0° to {degrees[-1]:.5g}°"
        notes.add("angles", found, "scan.angles" if settings.arc else "scan.arc or scan.angles")
    else:
        degrees = _in_degrees(np.array(settings.degrees, float), notes)

    centre = settings.centre
    if centre is None:
        centre = find_centre(sinogram, degrees, noise_level(sinogram))
        middle = ", the middle" if centre == (bins - 1) / 2 else ""
        notes.add("centre of rotation", f"bin {centre:.2f}{middle}", "scan.centre")
    require(
        0 <= centre <= bins - 1,
        f"scan.centre={centre} is off the detector. Use a bin from 0 to {bins - 1}.",
    )
    size = settings.size or bins
    pixel_size = settings.pixel_size or _pixel_size(sinogram, degrees, centre, size)
    found = f"{size} × {size}, with pixels of {pixel_size:.3g} × the bin width"
    notes.add("image", found, "scan.size", settings.pixel_size)
    settings = replace(settings, degrees=tuple(degrees.tolist()), angle_axis=axis, centre=centre)
    return replace(settings, size=size, pixel_size=pixel_size)


def noise_level(sinogram: np.ndarray) -> float:
    """The median size of high-order differences in the object's shadow, where noise is highest."""
    differences = np.diff(np.diff(sinogram, 4, axis=1), axis=0)
    shadow = sinogram[1:, 2:-2] + sinogram[:-1, 2:-2] > 2 * SHADOW_LEVEL * sinogram.max()
    if not shadow.any():
        return 0.0
    return float(np.median(np.abs(differences[shadow]))) / (0.6745 * math.sqrt(2 * 70))


def _angle_axis(sinogram: np.ndarray, settings: SinogramSettings) -> int:
    axes = [0, 1] if settings.angle_axis is None else [settings.angle_axis]
    if settings.degrees is not None:
        axes = [axis for axis in axes if sinogram.shape[axis] == len(settings.degrees)]
        require(
            axes,
            f"scan.angles lists {len(settings.degrees)} angles, which does not fit a sinogram of "
            f"shape {sinogram.shape}. Give one for each view, and check scan.angle_axis.",
        )
    if len(axes) == 1:
        return axes[0]
    # Every view weighs the whole object, so its total hardly varies.
    spreads = [sinogram.mean(1 - axis).std() for axis in axes]
    require(
        2 * min(spreads) < max(spreads),
        f"Either axis of this sinogram of shape {sinogram.shape} could hold the angles, as neither "
        "has a constant total. Set scan.angle_axis=0 if each row is a view, or 1 for columns.",
    )
    return int(np.argmin(spreads))


def _in_degrees(angles: np.ndarray, notes: Notes) -> np.ndarray:
    require(np.isfinite(angles).all(), "scan.angles holds NaN or infinity. Give only numbers.")
    # No scan turns through less than 7°.
    if math.pi / 4 < np.ptp(angles) < 2.001 * math.pi and np.abs(angles).max() < 4 * math.pi:
        notes.add("angles", f"radians, as they span only {np.ptp(angles):.3g}", "scan.angles")
        return np.degrees(angles)
    return angles


def _pixel_size(sinogram: np.ndarray, degrees: np.ndarray, centre: float, size: int) -> float:
    """One bin, unless that would cut the object: then the image spans the detector."""
    bins, radians = sinogram.shape[1], np.radians(degrees)
    reach = size / 2 * (np.abs(np.cos(radians)) + np.abs(np.sin(radians))) + 1
    outside = np.abs(np.arange(bins) - centre) > reach[:, None]
    cut = size < bins and sinogram[outside].sum() > 0.002 * sinogram.sum()
    return bins / size if cut else 1.0
