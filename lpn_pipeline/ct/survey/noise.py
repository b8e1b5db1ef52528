"""How far each ray of a measured sinogram can be trusted: its noise, and the model's error."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct.sinogram import Sinogram
from lpn_pipeline.ct.survey import consistency
from lpn_pipeline.ct.survey.levels import contrast, noise_level, shaded, sharpness

#: A misfit is estimated from few numbers, so noise alone can make it this much larger.
_CHANCE = 1.5
#: No ray counts for more than this many typical ones, which keeps the solve short.
_HEAVIEST = 10
#: Half that of the differences which pick out the finest detail. Blur takes most from high ones.
_ORDER = 6


class Errors(NamedTuple):
    """The errors of a typical line integral in the object's shadow."""

    noise: float
    model: float
    #: Each ray's noise as a multiple of `noise`, where counts are known.
    spread: np.ndarray | None

    @property
    def total(self) -> float:
        return math.hypot(self.noise, self.model)

    def weights(self, values: np.ndarray) -> np.ndarray | None:
        """The inverse variances, as multiples of the typical ray's. None if all are alike."""
        is_good = np.isfinite(values)
        if self.spread is None:
            return None if is_good.all() else is_good.astype(float)
        variances = (self.noise * self.spread) ** 2 + self.model**2
        return is_good * np.minimum(self.total**2 / variances, _HEAVIEST)


def noise_of(sinogram: Sinogram) -> Errors:
    spread = _spread(sinogram)
    return Errors(noise_level(sinogram.filled, spread), 0.0, spread)


def disagreement(sinogram: Sinogram) -> float:
    """How far the views' coarse features disagree beyond the noise, as a share of the contrast.

    A hardening beam, scatter or a wobbling axis leaves this, in every slice of a scan.
    """
    if not consistency.sees_whole_object(sinogram):
        return 0.0
    misfit = consistency.fit(sinogram, is_whole=True, keep_centre=True).misfit
    misfit -= _CHANCE * _mean_variance(sinogram, noise_of(sinogram))
    misfit -= consistency.filling_error(sinogram) ** 2
    return math.sqrt(misfit) / contrast(sinogram.filled) if 0 < misfit < math.inf else 0.0


def model_error(sinogram: Sinogram, errors: Errors, disagreement: float, most: float) -> float:
    """What no image of square pixels could explain, beyond the noise.

    It is the scan's disagreement, or this slice's edges and fringes that are finer than a pixel.
    Detail that every view shares is a ring, which pixels can draw. Where the detector blurs, more
    smoothing costs more than the errors that it hides.
    """
    values = sinogram.filled
    detail = np.diff(values, 2 * _ORDER, axis=1) / math.sqrt(math.comb(4 * _ORDER, 2 * _ORDER))
    detail = (detail - np.median(detail, 0))[shaded(values)[:, _ORDER:-_ORDER]]
    excess = np.mean(detail**2) - _mean_variance(sinogram, errors) if detail.size else 0
    left = sharpness(values) if sinogram.width == 1 else 1  # binning leaves little of a blur
    aliasing = math.sqrt(max(excess, 0)) * left**2
    return min(max(aliasing, disagreement * contrast(values)), most)


def _mean_variance(sinogram: Sinogram, errors: Errors) -> float:
    if errors.spread is None:
        return errors.noise**2
    return errors.noise**2 * np.mean(errors.spread[shaded(sinogram.filled)] ** 2)


def _spread(sinogram: Sinogram) -> np.ndarray | None:
    """Each ray's noise over the typical one. A logarithm of n counts has the variance 1/n."""
    if sinogram.open_beam is None:
        return None
    # Weights that followed each sample's own noise would bias the image.
    smooth = ndimage.gaussian_filter1d(sinogram.filled, 1.0, axis=1)
    spread = np.exp(smooth / 2) / np.sqrt(sinogram.open_beam)
    is_shaded = shaded(sinogram.filled)
    return spread / np.median(spread[is_shaded] if is_shaded.any() else spread)
