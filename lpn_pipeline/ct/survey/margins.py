"""What the two ends of the detector see: air, or an object that is wider than it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct.sinogram import filled
from lpn_pipeline.ct.survey.levels import MEDIAN_SIZE, contrast, overall_noise

#: As shares of the contrast: how level air is, and the least at an end that is not air.
_LEVEL, _FAINTEST_OVERHANG = 0.015, 0.03
_FEWEST_BINS, _NARROWEST = 4, 0.02
_ENOUGH_VIEWS = 300


class Margins(NamedTuple):
    """The bins at either end that are air in every view. A range may be empty."""

    first: range
    last: range

    @property
    def bins(self) -> list[int]:
        return [*self.first, *self.last]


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
    """Air is level along the detector and lower than the object, wherever its zero is."""
    working = working_bins(values)
    inner = filled(values[:, working])
    bins, blocks, height = inner.shape[1], block_medians(inner), contrast(inner)
    fewest = max(_FEWEST_BINS, round(_NARROWEST * bins))
    if bins < 3 * fewest:
        return Margins(range(0), range(0))
    # Noise and stripes both roughen the blocks, in air as elsewhere.
    roughness = np.median(np.abs(np.diff(blocks, 3))) / (MEDIAN_SIZE * 20**0.5)
    tolerance = _LEVEL * height + 2 * roughness
    smooth = ndimage.median_filter(blocks, (1, 5), mode="mirror")
    floor = smooth.min(1)

    def width(inward: np.ndarray) -> int:
        level = np.median(inward[:, :3], 1)
        is_level = np.abs(inward - level[:, None]).mean(0) <= tolerance
        is_level &= np.abs(inward - level[:, None]).max(0) <= 2 * tolerance
        run = int(is_level.argmin()) if not is_level.all() else bins // 2
        is_lowest = (level - floor).max() <= 0.15 * height + 2 * tolerance
        return 3 * run // 4 if run >= fewest and is_lowest else 0

    start, stop = working.start, working.stop
    return Margins(range(start, start + width(smooth)), range(stop - width(smooth[:, ::-1]), stop))


def overhang(values: np.ndarray) -> np.ndarray:
    """At either end, the highest line integral as a share of the highest of all. 0 for air."""
    inner = filled(values[:, working_bins(values)])
    run = max(len(inner) // 30, 1)
    ends = ndimage.uniform_filter1d(inner[:, [0, -1]], run, axis=0).max(0)
    peak = max(np.percentile(inner, 99.8), np.finfo(float).tiny)
    return np.where(
        ends > _FAINTEST_OVERHANG * peak + 4 * overall_noise(inner) / run**0.5, ends / peak, 0
    )


def shadow(values: np.ndarray) -> tuple[int, int]:
    """The first and the last bin that the object ever shades, with a few to spare."""
    smooth = ndimage.uniform_filter1d(values, 3, axis=1)
    shaded = np.flatnonzero(smooth.max(0) > 0.02 * smooth.max() + 3 * overall_noise(values))
    spare = 3 + values.shape[1] // 100
    if not len(shaded):
        return 0, values.shape[1] - 1
    return int(max(shaded[0] - spare, 0)), int(min(shaded[-1] + spare, values.shape[1] - 1))
