"""What the detector's ends see, which is air or the object, and how large a grid that needs."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.sinogram import Sinogram, filled
from lpn_pipeline.ct.survey.levels import MEDIAN_SIZE, contrast, overall_noise

_FEWEST_BINS, _NARROWEST = 4, 0.02
_ENOUGH_VIEWS = 300
#: The grid of an object that is wider than the detector, as a multiple of the detector.
_NARROWEST_GRID, _WIDEST_GRID = 1.2, 1.5


class Margins(NamedTuple):
    """The bins at either end that are air in every view. A range may be empty."""

    first: range
    last: range

    @property
    def bins(self) -> list[int]:
        return [*self.first, *self.last]

    def within(self, other: "Margins") -> "Margins":
        pairs = zip(self, other, strict=True)
        return Margins(*(range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs))


def working_bins(values: np.ndarray) -> slice:
    """Without the bins at either end that are mostly bad."""
    working = np.flatnonzero(np.isfinite(values).mean(0) >= 0.5)
    return slice(working[0], working[-1] + 1) if len(working) else slice(0, values.shape[1])


def block_medians(values: np.ndarray, most: int = 8) -> np.ndarray:
    """One row for each run of neighbouring views."""
    values = values[:: max(len(values) // _ENOUGH_VIEWS, 1)]
    blocks = np.array_split(values, min(most, max(len(values) // 3, 1)))
    return np.stack([np.median(block, 0) for block in blocks])


def air_margins(values: np.ndarray) -> Margins:
    """The ends that are level along the detector and lower than the object, whatever they read."""
    working = working_bins(values)
    inner = filled(values[:, working])
    bins, blocks, height = inner.shape[1], block_medians(inner), contrast(inner)
    fewest = max(_FEWEST_BINS, round(_NARROWEST * bins))
    if bins < 3 * fewest:
        return Margins(range(0), range(0))
    tolerance = limits.LEVEL_AIR * height + 2 * roughness(blocks)
    smooth = ndimage.median_filter(blocks, (1, 5), mode="mirror")
    floor = smooth.min(1)

    def width(inward: np.ndarray) -> int:
        level = np.median(inward[:, :3], 1)
        is_level = np.abs(inward - level[:, None]).mean(0) <= tolerance
        run = int(is_level.argmin()) if not is_level.all() else bins // 2
        is_lowest = (level - floor).max() <= limits.AIR_ABOVE_LOWEST * height + 2 * tolerance
        return 3 * run // 4 if run >= fewest and is_lowest else 0

    first, last = width(smooth), width(smooth[:, ::-1])
    start, stop = working.start, working.stop
    margins = Margins(range(start, start + first), range(stop - last, stop))
    least, _ = rise(values, margins)
    return margins if least <= limits.STEEPEST_AIR * height else Margins(range(0), range(0))


def rise(values: np.ndarray, margins: Margins) -> tuple[float, float]:
    """The least and the most that the margins rise inwards, over half of the detector."""
    profile = filled(values).mean(0)
    ends = [end for end in (profile[margins.first], profile[margins.last][::-1]) if len(end)]
    if not ends:
        return 0.0, 0.0
    places = [np.arange(len(end)) - (len(end) - 1) / 2 for end in ends]
    slope = np.mean([x @ end / (x @ x) for x, end in zip(places, ends, strict=True)])
    error = roughness(profile) * np.linalg.norm([1 / np.linalg.norm(x) for x in places]) / len(ends)
    return (slope - 2 * error) * len(profile) / 2, (slope + 2 * error) * len(profile) / 2


def roughness(views: np.ndarray) -> float:
    """The size of the noise and the stripes along the detector, in air as elsewhere."""
    return float(np.median(np.abs(np.diff(views, 3))) / (MEDIAN_SIZE * 20**0.5))


def overhang(values: np.ndarray, faintest: float = 0.0) -> np.ndarray:
    """At either end, the highest line integral as a share of the highest of all. 0 for air."""
    inner = filled(values[:, working_bins(values)])
    run = max(len(inner) // 30, 1)
    # A stripe raises one bin, and an object raises those inside it too.
    outermost = np.stack([inner[:, :3], inner[:, :-4:-1]], 1)
    ends = ndimage.uniform_filter1d(outermost, run, axis=0).min(2).max(0)
    noise = np.median(abs(np.diff(outermost, axis=0, append=0))) / (MEDIAN_SIZE * 2**0.5)
    peak = max(np.percentile(inner, 99.8), faintest, np.finfo(float).tiny)
    least = limits.FAINTEST_OVERHANG * peak + 4 * max(noise, overall_noise(inner)) / run**0.5
    return np.where(ends > least, ends / peak, 0)


def shadow(values: np.ndarray) -> tuple[int, int]:
    """The first and the last bin that the object ever shades, with a few to spare."""
    smooth = ndimage.uniform_filter1d(values, 3, axis=1)
    shaded = np.flatnonzero(smooth.max(0) > 0.02 * smooth.max() + 3 * overall_noise(values))
    spare = 3 + values.shape[1] // 100
    if not len(shaded):
        return 0, values.shape[1] - 1
    return int(max(shaded[0] - spare, 0)), int(min(shaded[-1] + spare, values.shape[1] - 1))


class Grid(NamedTuple):
    size: int
    #: In the file's bins, as they are at the axis.
    pixel_size: float


def natural_width(sinogram: Sinogram) -> int:
    """The detector's width or, for a full turn with the axis near an edge, twice its reach."""
    ends = np.array(shadow(sinogram.filled)) - sinogram.centre
    is_near_edge = sinogram.reach > 0.75 * sinogram.bins
    is_wider = np.abs(ends).max() > 0.55 * sinogram.bins
    is_doubled = sinogram.arc > 270 and (is_near_edge or is_wider)
    return round(2 * sinogram.reach) if is_doubled else sinogram.bins


def widening(sinogram: Sinogram, size: int, width: int) -> float:
    """1, unless pixels of one bin would cut the object: then the image spans the width."""
    values, radians = sinogram.filled, np.radians(sinogram.degrees)
    reach = size / 2 * (np.abs(np.cos(radians)) + np.abs(np.sin(radians))) + 1
    outside = np.abs(np.arange(sinogram.bins) - sinogram.centre) > reach[:, None]
    cut = size < width and values[outside].sum() > 0.002 * values.sum()
    return width / size if cut else 1.0


def unmeasured_overhang(sinogram: Sinogram, faintest: float = 0.0) -> float:
    """As `overhang`, at the ends past which no opposite view has seen either."""
    ends = overhang(sinogram.values, faintest)
    if sinogram.arc == 360 and abs(2 * sinogram.centre - sinogram.bins + 1) > 2:
        return float(ends[int(sinogram.centre < sinogram.bins / 2)])
    return float(ends.max())


def solved_size(sinogram: Sinogram, grid: Grid, faintest: float = 0.0) -> int:
    """The side of the grid to solve on. What lies outside the image needs pixels too."""
    if not (share := unmeasured_overhang(sinogram, faintest)):
        return grid.size
    # A disc that is cut at that share of its thickness is this much wider than the cut.
    wider = 1.1 / math.sqrt(max(1 - share**2, 1e-6))
    reach = min(max(wider, _NARROWEST_GRID), _WIDEST_GRID) * sinogram.reach * sinogram.width
    return grid.size + 2 * max(math.ceil(reach / grid.pixel_size - grid.size / 2), 0)
