"""The contrast and the noise of a sinogram (views, bins) whose views are in order."""

import math

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct.sinogram import filled

#: Line integrals up to this share of the largest may be air.
SHADOW_LEVEL = 0.1
#: The median size of a normal sample, in standard deviations.
MEDIAN_SIZE = 0.6745
_MOST_VIEWS = 200
#: Of the differences between views, and the coarse detail that they are taken of.
_ORDER, _EDGE = 8, np.gradient(np.exp(-(np.linspace(-2.4, 2.4, 13) ** 2) / 2))
#: No blur hides more of the noise than the first factor, and chance no more than the second.
_MOST_HIDDEN, _SCATTER = 5, 1.2
#: Sinograms by their positions in the scan.
Slices = dict[int, np.ndarray]


def contrast(values: np.ndarray) -> float:
    """The range from the lowest level to the highest, whatever a few samples or a few bins hold."""
    smooth = ndimage.median_filter(values[:: math.ceil(len(values) / _MOST_VIEWS)], (1, 5))
    low, high = np.percentile(smooth, [0.5, 99.8])
    return float(high - low) or float(np.ptp(smooth)) or float(np.ptp(values))


def by_contrast(slices: Slices, least: float) -> Slices:
    """The slices with at least that share of the highest contrast, from the faintest up."""
    heights = {n: contrast(ndimage.uniform_filter(filled(slices[n]), 5)) for n in slices}
    rising = sorted(slices, key=heights.__getitem__)
    return {n: slices[n] for n in rising if heights[n] >= least * heights[rising[-1]]}


def typical_slice(slices: Slices) -> int:
    """The position of the one with the median contrast, among those that show the object well."""
    strong = list(by_contrast(slices, 0.5))
    return strong[len(strong) // 2]


def clarity(values: np.ndarray) -> float:
    """The contrast that is left after smoothing, as a multiple of the noise."""
    height = contrast(ndimage.uniform_filter(values, 8))
    return height / (overall_noise(values) + 1e-4 * height) if height else 0.0


def fine_differences(values: np.ndarray) -> np.ndarray:
    """The sizes of high-order differences, in units that make their median the noise's.

    They are two bins in from either end, and lie between the views.
    """
    return np.abs(np.diff(np.diff(values, 4, axis=1), axis=0)) / (MEDIAN_SIZE * math.sqrt(2 * 70))


def at_differences(values: np.ndarray) -> np.ndarray:
    """The values at the places of `fine_differences`."""
    return (values[1:, 2:-2] + values[:-1, 2:-2]) / 2


def shaded(values: np.ndarray) -> np.ndarray:
    """The samples in the object's shadow, or nearly all where there is only noise."""
    smooth = ndimage.uniform_filter(values, 3)
    air = min(smooth.min(), 0)
    return smooth >= air + SHADOW_LEVEL * (smooth.max() - air)


def noise_level(values: np.ndarray, spread: np.ndarray | None = None) -> float:
    """The noise in the object's shadow. With a `spread`, as a multiple of that.

    A detector's blur hides noise at the finest scale, and sharp edges pass for it. So it is taken
    from coarse detail that changes from one view to the next, unless the views are too far apart.
    """
    spread, is_shaded = np.ones_like(values) if spread is None else spread, shaded(values)
    sizes = (fine_differences(values) / at_differences(spread))[is_shaded[1:, 2:-2]]
    fine = float(np.median(sizes)) if sizes.size else 0.0
    inner = slice(_ORDER // 2, -_ORDER // 2), slice(len(_EDGE) // 2, -len(_EDGE) // 2)
    if len(values) < 3 * _ORDER or not is_shaded[inner].any():
        return fine
    steps = np.diff(values, _ORDER, axis=0) / math.sqrt(math.comb(2 * _ORDER, _ORDER))
    edges = ndimage.correlate1d(steps, _EDGE / np.linalg.norm(_EDGE), axis=1)[:, inner[1]]
    coarse = np.median(abs(edges / spread[inner])[is_shaded[inner]]) / MEDIAN_SIZE
    return min(float(np.clip(fine, coarse, _SCATTER * coarse)), _MOST_HIDDEN * fine)


def overall_noise(values: np.ndarray) -> float:
    """The noise of values of any kind, as it needs no shadow."""
    sizes = fine_differences(values[:_MOST_VIEWS])
    return float(np.median(sizes)) if sizes.size else 0.0
