"""Removing stripes. They are found from second differences along the detector, by a regularised
fit like Titarenko's (Miqueles et al. 2014), reweighted so that a few may be large."""

from collections import Counter

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.plan import Rings
from lpn_pipeline.ct.sinogram import filled
from lpn_pipeline.ct.survey.stripes import find_stripes

_ROUNDS = 3


def without_stripes(
    values: np.ndarray, rings: Rings, faintest: float
) -> tuple[np.ndarray, Counter[str]]:
    """The mended sinogram, and how many stripes stood out.

    Those become NaN, which does far less harm than subtracting them if they are the object's.
    """
    offsets, is_lone, level = find_stripes(values, faintest, rings.level > 0)
    profile, is_stripe = filled(values).mean(0), np.zeros_like(is_lone)
    for _ in range(_ROUNDS):  # a stripe that is found no longer hides those next to it, or across
        rest, others = profile - offsets * is_stripe, offsets * (is_lone & ~is_stripe)
        for place in np.flatnonzero(others).tolist():
            is_stripe[place] = _is_stripe(rest, others, place, rings.centre)
    # Stripes in every bin are of one size. A larger offset is an edge of the object.
    is_edge = ndimage.maximum_filter1d((abs(offsets) > limits.LONE * level) & ~is_stripe, 9)
    mended = np.where(is_stripe, np.nan, values - offsets * (~is_edge & (level > 0)))
    return mended.astype(np.float32), Counter(stripe=int(is_stripe.sum()))


def _is_stripe(profile: np.ndarray, offsets: np.ndarray, place: int, centre: float) -> bool:
    """Whether what stands out at this bin of the mean view is the detector's, not a wall or a wire.

    Only what lies about the axis stays in one bin, and it bends the view as much across the axis.
    It also leaves bends when it is taken away, where a stripe on smooth ground leaves none.
    """
    places, opposite, last = np.arange(len(profile)), 2 * centre - place, len(profile) - 1

    def bending(view: np.ndarray, middle: float, reach: int) -> float:
        return abs(np.diff(view, 2)) @ np.clip(reach + 1 - abs(places[1:-1] - middle), 0, 1)

    alone, is_near = profile - offsets * (places == place), abs(places - place) <= 3
    whole = bending(profile, place, 3) + 1e-9 * abs(offsets[place])
    left = left_by_pair = bending(alone, place, 3) / whole
    if np.count_nonzero(offsets[is_near]) == 2 and abs(place - centre) > 2:  # a wall has more
        left_by_pair = min(left, bending(profile - offsets * is_near, place, 3) / whole)
    is_seen = 0.5 <= opposite <= last - 0.5
    if is_seen and bending(profile, place, 2) > limits.ONE_SIDED * bending(profile, opposite, 2):
        return left_by_pair < limits.ROUGH_GROUND
    if not 1 < place < last - 1 and 0 <= opposite <= last:  # too near the end to show its ground
        return False
    twins = -np.diff(alone, 2)[abs(places[1:-1] - opposite) < 1] / (2 * offsets[place])
    return left_by_pair < limits.LEVEL_GROUND or max([left, *twins]) < limits.SMOOTH_GROUND
