"""The geometry of a measured scan, which all its slices share. A bin is one unit long."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.ct.sinogram import Fan, Sinogram
from lpn_pipeline.ct.survey import consistency
from lpn_pipeline.ct.survey.margins import overhang, shadow
from lpn_pipeline.errors import require
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.notes import Notes

_FAN_KEYS = ("source_to_axis", "source_to_detector", "bin_width")
#: The grid of an object that is wider than the detector, as a multiple of the detector.
_NARROWEST_GRID, _WIDEST_GRID = 1.2, 1.5


class Grid(NamedTuple):
    size: int
    #: In the file's bins, as they are at the axis.
    pixel_size: float


def stated_fan(scan: CTScan, bins: int, notes: Notes) -> Fan | None:
    near, far, width = lengths = [scan.setting(key) for key in _FAN_KEYS]
    detector = scan.setting("detector")
    if not any(lengths) and detector is None:
        return None
    missing = [f"scan.{key}" for key, length in zip(_FAN_KEYS, lengths, strict=True) if not length]
    require(
        not missing,
        f"A fan beam also needs {' and '.join(missing)}. Give all three lengths in one unit, with "
        "the bin's width as it is on the detector.",
    )
    Geometry((bins, bins), (0.0,), bins, 1, width, 0, near, far, detector or "flat")  # it refuses
    found = (
        f"{near:g} to the axis and {far:g} to a {detector or 'flat'} detector, whose bins of "
        f"{width:g} are {width * near / far:.4g} wide at the axis"
    )
    notes.add("fan beam", found, "scan.source_to_axis, scan.source_to_detector or scan.detector")
    return Fan(far / width, detector == "curved")


def find_rays(scan: CTScan, values: np.ndarray, notes: Notes) -> Sinogram:
    """The angles, the centre and a fan's sense on which the views agree best."""
    (views, bins), keys = values.shape, scan.keys
    require(
        keys.centre is None or 0 <= keys.centre <= bins - 1,
        f"scan.centre={keys.centre} is off the detector. Use a bin from 0 to {bins - 1}.",
    )
    fan = stated_fan(scan, bins, notes)
    arcs = (keys.arc,) if keys.arc else (360,) if fan else (180, 360)
    lists = consistency.even_angles(views, arcs) if scan.angles is None else [scan.angles]
    fans = [fan, fan._replace(is_reversed=True)] if fan else [None]
    start = (bins - 1) / 2 if keys.centre is None else keys.centre
    candidates = [Sinogram(values, degrees, start, fan) for degrees in lists for fan in fans]
    if len(candidates) == 1 and keys.centre is not None:
        return candidates[0]

    is_whole = consistency.sees_whole_object(candidates[0])
    fits = [consistency.fit(candidate, is_whole) for candidate in candidates]
    best = consistency.best_of(fits)
    sinogram = candidates[best]
    found = f"{views} from 0° to {sinogram.degrees[-1]:.5g}°"
    notes.add(
        "angles", found, "scan.angles" if keys.arc else "scan.arc or scan.angles", scan.angles
    )
    if sinogram.fan and sinogram.fan.is_reversed:
        notes.lines.append("source: across the axis from its usual side, as the views agree so")
    if keys.centre is not None:
        return sinogram
    centre = consistency.settled_centre(fits[best], bins)
    middle = ", the middle" if centre == start else ""
    notes.add("centre of rotation", f"bin {centre:.2f}{middle}", "scan.centre")
    return replace(sinogram, centre=centre)


def find_grid(sinogram: Sinogram, size: int | None, notes: Notes) -> Grid:
    """One pixel for each bin, over the detector's width or, with the axis near an edge, twice its
    reach."""
    ends = np.array(shadow(sinogram.filled)) - sinogram.centre
    is_near_edge = sinogram.reach > 0.75 * sinogram.bins
    is_wider = np.abs(ends).max() > 0.55 * sinogram.bins
    is_doubled = sinogram.arc > 270 and (is_near_edge or is_wider)
    width = round(2 * sinogram.reach) if is_doubled else sinogram.bins
    grid = Grid(size or width, sinogram.width * widening(sinogram, size or width, width))
    found = f"{grid.size} × {grid.size}, with pixels of {grid.pixel_size:.3g} × the bin width"
    notes.add("image", found, "scan.size")
    return grid


def widening(sinogram: Sinogram, size: int, width: int) -> float:
    """1, unless pixels of one bin would cut the object: then the image spans the width."""
    values, radians = sinogram.filled, np.radians(sinogram.degrees)
    reach = size / 2 * (np.abs(np.cos(radians)) + np.abs(np.sin(radians))) + 1
    outside = np.abs(np.arange(sinogram.bins) - sinogram.centre) > reach[:, None]
    cut = size < width and values[outside].sum() > 0.002 * values.sum()
    return width / size if cut else 1.0


def unmeasured_overhang(sinogram: Sinogram) -> float:
    """As `overhang`, at the ends past which no opposite view has seen either."""
    ends = overhang(sinogram.values)
    if sinogram.arc == 360 and abs(2 * sinogram.centre - sinogram.bins + 1) > 2:
        return float(ends[int(sinogram.centre < sinogram.bins / 2)])
    return float(ends.max())


def solved_size(sinogram: Sinogram, grid: Grid) -> int:
    """What lies outside the image needs pixels too, or it would be forced into the image."""
    if not (share := unmeasured_overhang(sinogram)):
        return grid.size
    # A disc that is cut at that share of its thickness is this much wider than the cut.
    wider = 1.1 / math.sqrt(max(1 - share**2, 1e-6))
    reach = min(max(wider, _NARROWEST_GRID), _WIDEST_GRID) * sinogram.reach * sinogram.width
    return grid.size + 2 * max(math.ceil(reach / grid.pixel_size - grid.size / 2), 0)
