"""Removing stripes. They are found from second differences along the detector, by a regularised
fit like Titarenko's (Miqueles et al. 2014), reweighted so that a few may be large."""

from collections import Counter

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct.plan import Rings
from lpn_pipeline.ct.sinogram import filled
from lpn_pipeline.ct.survey.stripes import find_stripes

#: The share of a stripe's size from which a bend across the axis counts, and a step next to it.
_EVIDENCE, _STEP = 0.25, 0.7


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
    """Only what lies about the axis stays in one bin: a wall or a wire.

    Both bend the mean view across the axis too, if that side is seen. A wall also leaves a step.
    """
    places, opposite = np.arange(len(profile)), 2 * centre - place
    spike = -ndimage.correlate1d(profile, [0.5, -1, 0.5], mode="mirror")[place]
    rest = profile - spike * (places == place)
    others = ndimage.correlate1d(rest, [0.5, -1, 0.5], mode="mirror")
    ground = ndimage.median_filter(rest, 5, mode="mirror")
    step = abs(ndimage.correlate1d(ground, [1, 0, -2, 0, 1], mode="nearest"))
    least, across = _EVIDENCE * abs(spike), abs(others[abs(places - opposite) <= 2.5])
    is_mirrored = len(across) < 4 or across.max() > least
    has_step = step[abs(places - place) <= 2].max() > _STEP * abs(spike)
    return spike / offset < _EVIDENCE or (is_mirrored and (has_step or abs(place - centre) < 2))
