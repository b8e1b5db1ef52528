"""How far the views of a scan disagree, measured on a small copy."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.sinogram import Sinogram, binning_for
from lpn_pipeline.ct.survey import consistency
from lpn_pipeline.ct.survey.consistency import is_at_edge
from lpn_pipeline.ct.survey.departures import Departure, departures
from lpn_pipeline.ct.survey.levels import contrast
from lpn_pipeline.ct.survey.margins import shadow
from lpn_pipeline.ct.survey.noise import noise_of

MOST_BINS, MOST_VIEWS = 128, 360


class Agreement(NamedTuple):
    small: Sinogram
    #: As shares of the contrast: the disagreement, which is 0 where nothing can tell, and the part
    #: of it that the noise and the sampling explain.
    misfit: float
    noise: float
    #: The departure that explains most of it, where the whole object is seen.
    likeliest: Departure | None

    @property
    def limit(self) -> float:
        """The most that the views of a sound scan disagree."""
        return math.hypot(limits.NOISE_BY_CHANCE * self.noise, limits.GRAVE_DISAGREEMENT)

    @property
    def is_grave(self) -> bool:
        return self.misfit > self.limit

    def cause(self, kind: str, least: limits.Proof) -> Departure | None:
        """The likeliest departure, if it is of this kind, beyond chance, and does harm."""
        if not (found := self.likeliest) or found.kind != kind:
            return None
        if self.misfit < limits.LEAST_DISAGREEMENT * self.noise:
            return None
        share = limits.TELLING_SHARE if self.is_grave else least.share
        is_proven = found.evidence > least.evidence and found.share > share
        return found if is_proven and abs(found.shift) > limits.HARMLESS_SHIFT else None


def measure_agreement(sinogram: Sinogram, is_arc_assumed: bool) -> Agreement:
    """By the moments of whole views, and by opposite views where the object overhangs."""
    small, is_whole = _reduced(sinogram), consistency.sees_whole_object(sinogram)
    height = contrast(small.filled)
    noise = noise_of(replace(sinogram, open_beam=None)).noise / small.width**0.5
    noise = math.hypot(noise, consistency.filling_error(small), limits.LEAST_NOISE * height)

    def seen(views: Sinogram, are_whole: bool, noise: float) -> Agreement:
        misfit = np.nan_to_num(consistency.fit(views, are_whole).slow_misfit, posinf=0)
        likeliest = max(departures(small)) if is_whole and misfit else None
        return Agreement(small, misfit**0.5 / height, noise / height, likeliest)

    if is_whole:
        return seen(small, True, noise)
    found = [Agreement(small, 0, noise / height, None)]
    if is_arc_assumed or (small.arc == 360 and not is_at_edge(sinogram.centre, sinogram.bins)):
        # A view is compared with the mean of those on either side of its opposite.
        bending = np.mean(np.diff(small.filled, 2, axis=0) ** 2) / 6 - noise**2
        error = limits.INTERPOLATION_ERROR * math.sqrt(max(bending, 0))
        found.append(seen(small, False, math.hypot(noise, error)))
    if completed := consistency.whole_views(small):
        found.append(seen(completed, True, noise))
    return max(found, key=lambda each: each.misfit / each.limit)


def _reduced(sinogram: Sinogram) -> Sinogram:
    """A small copy, without most of the air."""
    first, last = shadow(sinogram.filled)
    radius = max(sinogram.centre - first, last - sinogram.centre) + 4
    first = max(math.floor(sinogram.centre - 1.1 * radius), 0)
    values = sinogram.values[:, first : math.ceil(sinogram.centre + 1.1 * radius) + 1]
    cut = Sinogram(values, sinogram.degrees, sinogram.centre - first, sinogram.fan)
    factor = min(binning_for(2 * cut.reach, MOST_BINS), max(cut.bins // 16, 1))
    return cut.thinned(MOST_VIEWS).binned(factor)
