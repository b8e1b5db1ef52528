"""Removing stripes. They are found from second differences along the detector, by a regularised
fit like Titarenko's (Miqueles et al. 2014), reweighted so that a few may be large."""

from collections import Counter

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.plan import Rings
from lpn_pipeline.ct.sinogram import filled
from lpn_pipeline.ct.survey.stripes import find_stripes


def without_stripes(
    values: np.ndarray, rings: Rings, faintest: float
) -> tuple[np.ndarray, Counter[str]]:
    """The mended sinogram, and how many stripes stood out.

    Those become NaN, which does far less harm than subtracting them if they are the object's.
    """
    offsets, is_lone, _ = find_stripes(values, faintest, rings.level > 0)
    profile, is_real = filled(values).mean(0), np.zeros_like(is_lone)
    for place in np.flatnonzero(is_lone).tolist():
        is_real[place] = _is_the_objects(profile, place, offsets[place], rings.centre)
    is_subtracted = ~ndimage.maximum_filter1d(is_real, 9) & (rings.level > 0)
    mended = np.where(is_lone & ~is_real, np.nan, values - offsets * is_subtracted)
    return mended.astype(np.float32), Counter(stripe=int((is_lone & ~is_real).sum()))


def _is_the_objects(profile: np.ndarray, place: int, offset: float, centre: float) -> bool:
    """Whether a wall or a wire may have drawn what stands out at this bin of the mean view.

    Only what lies about the axis stays in one bin, and it bends the view as much across the axis.
    A stripe on smooth ground leaves no bends when it is taken away, and has no twin across it.
    """
    places, opposite, last = np.arange(len(profile)), 2 * centre - place, len(profile) - 1

    def bending(view: np.ndarray, middle: float, reach: int) -> float:
        return abs(np.diff(view, 2)) @ np.clip(reach + 1 - abs(places[1:-1] - middle), 0, 1)

    is_seen = 1.5 <= opposite <= last - 1.5
    if is_seen and bending(profile, place, 2) > limits.ONE_SIDED * bending(profile, opposite, 2):
        return False
    if not 1 < place < last - 1 and 0 <= opposite <= last:  # too near the end to show its ground
        return True
    mended = profile - offset * (places == place)
    is_clean = bending(mended, place, 3) < limits.SMOOTH_GROUND * bending(profile, place, 3)
    spikes = -np.diff(mended, 2)[abs(places[1:-1] - opposite) < 1] / 2
    return not is_clean or bool((spikes / offset > limits.SMOOTH_GROUND).any())
