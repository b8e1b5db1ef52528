"""The b of p + b·p² that undoes a hardening beam."""

import math

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.sinogram import Sinogram
from lpn_pipeline.ct.survey.consistency import whole_views
from lpn_pipeline.ct.survey.levels import contrast
from lpn_pipeline.ct.survey.moments import redundancy

_TRIED = 151
#: The share of the object that its commonest material is taken to fill.
_COMMONEST = 0.3


def fit_hardening(sinogram: Sinogram, linear: np.ndarray, squared: np.ndarray) -> float:
    """From a slice and its FBPs of p and of p². Precise totals overrule the image."""
    height = contrast(sinogram.filled)
    evenest, (b, error) = _from_image(linear, squared, height), _from_totals(sinogram)
    is_believed = error * height < limits.HARDENING_ERROR and b > -2 * error
    return max(b, 0.0) if is_believed and abs(evenest - b) > 2 * error else evenest


def _from_totals(sinogram: Sinogram) -> tuple[float, float]:
    """The b with which every view weighs the same, and its standard error.

    The views cannot tell if the object is round, or wider than the detector.
    """
    if not (whole := whole_views(sinogram)) or len(whole.degrees) < limits.FEWEST_VIEWS:
        return 0.0, math.inf
    linear, squared = (t - t.mean() for t in (whole.filled.sum(1), np.square(whole.filled).sum(1)))
    # The two totals of a view share its noise, so the fit is instrumented by the views next to it.
    neighbours = ndimage.correlate1d(squared, [1, 1, 0, 1, 1], mode="mirror")
    if (strength := neighbours @ squared) <= 0:
        return 0.0, math.inf
    b = float(-(neighbours @ linear) / strength)
    left = linear + b * squared
    error = math.sqrt(left.var() * redundancy(left[None])[0] * neighbours @ neighbours) / strength
    return b, error


def _from_image(linear: np.ndarray, squared: np.ndarray, largest: float) -> float:
    """The b that makes the commonest material most even, from the FBPs of p and of p².

    FBP is linear, so each b gives FBP(p) + b·FBP(p²), as in the empirical cupping correction of
    Kachelrieß et al. (2006). `largest` is the largest line integral.
    """
    linear, squared = (ndimage.gaussian_filter(image, 1.0) for image in (linear, squared))
    material = linear > 0.5 * np.median(linear[linear > 0.15 * np.percentile(linear, 99.5)])
    inside = ndimage.binary_erosion(material, iterations=3)
    if not (count := int(_COMMONEST * inside.sum())):
        return 0.0

    def narrowest_range(b: float) -> float:
        levels = np.sort(np.maximum(linear + b * squared, 0.1 * linear)[inside])
        return (levels[count:] / levels[:-count]).min()

    return float(min(np.linspace(0, limits.MOST_HARDENING / largest, _TRIED), key=narrowest_range))
