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

_MOST_BINS, _MOST_VIEWS = 128, 360


class Agreement(NamedTuple):
    small: Sinogram
    #: As shares of the contrast: the disagreement, which is 0 where nothing can tell, and the most
    #: that a sound scan has.
    misfit: float
    limit: float
    #: The departure that explains most of it, where the whole object is seen.
    likeliest: Departure | None

    @property
    def is_grave(self) -> bool:
        return self.misfit > self.limit

    def cause(self, kind: str, evidence: float) -> Departure | None:
        """The likeliest departure, if it is of this kind, beyond chance, and does harm."""
        if not (found := self.likeliest) or found.kind != kind:
            return None
        is_clear = found.evidence > evidence and abs(found.shift) > limits.HARMLESS_SHIFT
        return (
            found if (found.share > limits.TELLING_SHARE if self.is_grave else is_clear) else None
        )


def measure_agreement(sinogram: Sinogram, is_arc_assumed: bool) -> Agreement:
    small, is_whole = _reduced(sinogram), consistency.sees_whole_object(sinogram)
    height = contrast(small.filled)
    noise = noise_of(replace(sinogram, open_beam=None)).noise / small.width**0.5
    noise = math.hypot(noise, consistency.filling_error(small)) / height
    limit = math.hypot(limits.NOISE_BY_CHANCE * noise, limits.GRAVE_DISAGREEMENT)
    if not is_whole:  # opposite views are then compared, through their neighbours
        bending = math.sqrt(np.mean(np.diff(small.filled, 2, axis=0) ** 2) / 6) / height
        limit = math.hypot(limit, 3 * bending)
    overlaps = sinogram.arc == 360 and not is_at_edge(sinogram.centre, sinogram.bins)
    misfit = consistency.fit(small, is_whole).slow_misfit
    if misfit == math.inf or not (is_whole or overlaps or is_arc_assumed):
        return Agreement(small, 0, limit, None)
    likeliest = max(departures(small)) if is_whole else None
    return Agreement(small, misfit**0.5 / height, limit, likeliest)


def _reduced(sinogram: Sinogram) -> Sinogram:
    """A small copy, without most of the air."""
    first, last = shadow(sinogram.filled)
    radius = max(sinogram.centre - first, last - sinogram.centre) + 4
    first = max(math.floor(sinogram.centre - 1.1 * radius), 0)
    values = sinogram.values[:, first : math.ceil(sinogram.centre + 1.1 * radius) + 1]
    cut = Sinogram(values, sinogram.degrees, sinogram.centre - first, sinogram.fan)
    factor = min(binning_for(2 * cut.reach, _MOST_BINS), max(cut.bins // 16, 1))
    return cut.thinned(_MOST_VIEWS).binned(factor)
