"""How far each ray of a measured sinogram can be trusted: its noise, and the model's error."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct.sinogram import Sinogram
from lpn_pipeline.ct.survey import consistency
from lpn_pipeline.ct.survey.levels import SHADOW_LEVEL, contrast, fine_detail, noise_level

#: As a share of the contrast. More than this is a wrong geometry, which smoothing would only hide.
_LARGEST_MODEL_ERROR = 0.02
#: A misfit is estimated from few numbers, so noise alone can make it this much larger.
_CHANCE = 1.5
#: No ray counts for more than this many typical ones, which keeps the solve short.
_HEAVIEST = 10


class Errors(NamedTuple):
    """Of a typical line integral in the object's shadow."""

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


def model_error(sinogram: Sinogram, errors: Errors) -> float:
    """What no image of square pixels could explain, beyond the noise.

    Edges and fringes that are finer than a pixel show in each view's fine detail. A hardening
    beam, scatter or a wobbling axis shows in the views' coarse detail, on which they disagree.
    """
    values = sinogram.filled
    shaded = values > SHADOW_LEVEL * values.max()
    if not shaded[:, 2:-2].any():
        return 0.0
    noise = errors.noise**2 * (1 if errors.spread is None else np.mean(errors.spread[shaded] ** 2))
    excess = fine_detail(values)[shaded[:, 2:-2]].mean() - noise
    if consistency.sees_whole_object(sinogram):
        misfit = consistency.fit(sinogram, is_whole=True, keep_centre=True).misfit
        misfit -= _CHANCE * noise + consistency.filling_error(sinogram) ** 2
        excess = max(excess, misfit) if misfit < math.inf else excess
    return min(math.sqrt(max(excess, 0)), _LARGEST_MODEL_ERROR * contrast(values))


def _spread(sinogram: Sinogram) -> np.ndarray | None:
    """The variance of a logarithm of counts is their inverse."""
    if sinogram.open_beam is None:
        return None
    # Weights that followed each sample's own noise would bias the image.
    smooth = ndimage.gaussian_filter1d(sinogram.filled, 1.0, axis=1)
    spread = np.exp(smooth / 2) / np.sqrt(sinogram.open_beam)
    shaded = smooth > SHADOW_LEVEL * smooth.max()
    return spread / np.median(spread[shaded] if shaded.any() else spread)
