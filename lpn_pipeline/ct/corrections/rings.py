"""Stripes down a sinogram, from bins whose gain is off. Each would be a ring in the image."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from lpn_pipeline.ct.corrections.slices import Mended, counted, mend_slices
from lpn_pipeline.ct.sinogram import filled
from lpn_pipeline.ct.survey import consistency
from lpn_pipeline.ct.survey.geometry import find_rays
from lpn_pipeline.ct.survey.levels import MEDIAN_SIZE, contrast
from lpn_pipeline.ct.survey.margins import block_medians
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.notes import Notes

#: As shares of the contrast: the faintest lone stripe, and the faintest stripes in every bin.
_FAINTEST_LONE, _FAINTEST_ALL = 0.01, 0.001
#: A bin that is this far off, as a share of the contrast, is unlikely to be linear.
_GROSS = 0.25
#: Leaves the broadest sixth of the stripes' spectrum alone, as it may be the object's shape.
_SHAPE = 0.05
_FEWEST_VIEWS, _FEWEST_BINS, _WIDEST = 12, 24, 4


class Stripes(NamedTuple):
    #: One for each bin, however uncertain.
    estimates: np.ndarray
    #: Which of them stand out from the rest.
    is_lone: np.ndarray
    #: The typical size of the rest, or 0 if they are too faint to tell.
    level: float

    @property
    def offsets(self) -> np.ndarray:
        """Those that can be believed."""
        return self.estimates * (self.is_lone | (self.level > 0))


def without_rings(scan: CTScan, probe: int) -> CTScan:
    centre = cache(partial(_rough_centre, scan, probe))
    return mend_slices(scan, probe, "rings", partial(subtract_stripes, centre=centre))


def _rough_centre(scan: CTScan, probe: int) -> float:
    """With the stripes or without, whichever agrees better: they may yet be the object's own."""
    values = scan[probe]
    both = [find_rays(scan, v, Notes()) for v in (values, values - find_stripes(values).offsets)]
    is_whole = consistency.sees_whole_object(both[1])
    return min(both, key=lambda rays: consistency.fit(rays, is_whole).misfit).centre


def subtract_stripes(values: np.ndarray, centre: Callable[[], float]) -> Mended:
    """The centre is sought only if there are stripes."""
    stripes = find_stripes(values)
    if not stripes.offsets.any():
        return Mended(values)
    is_real = _drawn_by_object(stripes, filled(values).mean(0), centre())
    offsets = np.where(is_real, 0, stripes.offsets)
    if not offsets.any():
        return Mended(values)
    mended = (values - offsets).astype(np.float32)
    mended[:, np.abs(offsets) > _GROSS * contrast(filled(mended))] = np.nan
    lone = int((stripes.is_lone & ~is_real).sum())
    found = [counted(lone, "stripe")] * (lone > 0)
    found += [f"faint stripes of about {stripes.level:.2g}"] * (stripes.level > 0)
    return Mended(mended, f"{' and '.join(found)}, subtracted")


def _drawn_by_object(stripes: Stripes, profile: np.ndarray, centre: float) -> np.ndarray:
    """A tube or a wire about the axis draws stripes too, but alike on its two sides.

    Where the other side is off the detector, a wall is told by the step from outside to inside.
    """
    places, last = np.arange(len(profile)), len(profile) - 1
    real, false = np.zeros((2, len(profile)))
    for sign in (-1, 1):
        sizes = np.maximum(sign * stripes.estimates, 0) * stripes.is_lone
        is_seen = stripes.is_lone | (stripes.level == 0)
        nearby = ndimage.maximum_filter1d(np.maximum(sign * stripes.estimates, 0) * is_seen, 5)
        opposite = np.interp(2 * centre - places, places, nearby, np.nan, np.nan)
        for (run,) in ndimage.find_objects(ndimage.label(sizes)[0]):
            peak = run.start + int(sizes[run].argmax())
            step = profile[min(run.stop, last)] - profile[max(run.start - 1, 0)]
            is_stepped = np.isnan(opposite[peak]) and abs(step) > 0.5 * sizes[peak]
            is_wide = (sizes[run] > 0.2 * sizes[peak]).sum() > _WIDEST
            is_real = opposite[peak] > 0.3 * sizes[peak] or is_stepped or is_wide
            (real if is_real else false)[run] = sizes[peak]
    # The fit rings beside a wall, so only a large stripe is believed there.
    return ndimage.maximum_filter1d(real, 9) > 1.5 * false


def find_stripes(values: np.ndarray) -> Stripes:
    """What bends the sinogram at the same bin in every run of views. The object's edges move."""
    views, bins = values.shape
    none = Stripes(np.zeros(bins), np.zeros(bins, bool), 0.0)
    smooth = filled(values)
    if views < _FEWEST_VIEWS or bins < _FEWEST_BINS or not (height := contrast(smooth)):
        return none
    blocks = block_medians(np.diff(smooth / height, 2, axis=1), most=6)
    bends = np.median(blocks, 0)
    doubts = ndimage.uniform_filter1d(blocks.var(0, ddof=1), 3) / 2
    doubts = (
        np.maximum(doubts, ndimage.median_filter(doubts, 15, mode="mirror"))
        + (_FAINTEST_ALL / 2) ** 2
    )
    bends -= ndimage.gaussian_filter1d(ndimage.median_filter(bends, 11, mode="mirror"), 4)

    # Stripes in every bin show in the quietest part of the detector too.
    local = ndimage.median_filter(np.abs(np.diff(bends)), 15, mode="mirror")
    level = float(np.percentile(local, 10)) / (0.65 * MEDIAN_SIZE * 20**0.5)
    is_dense = level > _FAINTEST_ALL and 6 * level**2 > 3 * np.percentile(doubts, 25)
    level = float(np.median(local)) / (MEDIAN_SIZE * 20**0.5) if is_dense else level
    floor = level**2 if is_dense else (_FAINTEST_ALL / 4) ** 2
    # Reweighting lets a few offsets be large, and keeps the rest near their usual size.
    offsets = ndimage.maximum_filter1d(np.abs(np.pad(bends, 1, "edge")), 3) / 2
    for _ in range(8):
        variances = floor + np.maximum(offsets**2 - 12 * floor, 0)
        offsets = _offsets(bends, doubts + _SHAPE * floor, variances)
    least = np.maximum(_FAINTEST_LONE + 4 * level, 3 * np.sqrt(np.pad(doubts, 1, "edge")))
    is_lone = np.abs(offsets) > least
    return Stripes(height * offsets, is_lone, height * level if is_dense else 0.0)


def _offsets(bends: np.ndarray, doubts: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The likeliest, given their variances and their second differences with those of `doubts`."""
    weights = 1 / doubts
    bands = np.zeros((3, len(variances)))
    bands[0] = np.convolve(weights, [1, 4, 1]) + 1 / variances
    bands[1, :-1] = np.convolve(weights, [-2, -2])
    bands[2, :-2] = weights
    return linalg.solveh_banded(bands, np.convolve(weights * bends, [1, -2, 1]), lower=True)
