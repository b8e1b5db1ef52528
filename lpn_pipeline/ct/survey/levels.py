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
#: Of the differences between views, which leave the noise and little of the object.
_ORDER = 8
#: Filters along the detector that pass detail of about 2, 4 and 16 bins to a period.
_FINE, _MIDDLE = np.array([1, -4, 6, -4, 1]), np.array([1, 0, -2, 0, 1])
_COARSE = np.gradient(np.exp(-(np.linspace(-2.4, 2.4, 13) ** 2) / 2))
#: A Gaussian blur leaves of fine noise this power of its ratio to middling noise.
_BLUR_POWER = 1.8
#: The coarse noise is taken from few numbers, so chance may lower it by this factor.
_SCATTER = 1.12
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


def shaded(values: np.ndarray) -> np.ndarray:
    """The samples in the object's shadow, or nearly all where there is only noise."""
    smooth = ndimage.uniform_filter(values, 3)
    air = min(smooth.min(), 0)
    return smooth >= air + SHADOW_LEVEL * (smooth.max() - air)


def noise_level(values: np.ndarray, spread: np.ndarray | None = None) -> float:
    """The noise in the object's shadow, before any blur. With a `spread`, as a multiple of that.

    Blur hides noise at the fine scale, and between far-apart views the object passes for noise at
    the coarse one. So this is the lesser of the coarse noise and of the fine noise without blur.
    """
    spread, is_shaded = np.ones_like(values) if spread is None else spread, shaded(values)
    fine, coarse = (np.median((_noise(values, k) / spread)[is_shaded]) for k in (_FINE, _COARSE))
    return float(min(_SCATTER * coarse, fine / sharpness(values))) / MEDIAN_SIZE


def sharpness(values: np.ndarray) -> float:
    """The share of the finest detail that a Gaussian blur leaves, as the quietest bins show it."""
    fine, middle = (_noise(values, kernel).mean(0) for kernel in (_FINE, _MIDDLE))
    is_quiet = fine + middle <= np.percentile(fine + middle, 30)
    fine, middle = fine[is_quiet].sum(), middle[is_quiet].sum()
    return float(fine / middle) ** _BLUR_POWER if 0 < fine < middle else 1.0


def _noise(values: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """The size of the detail of this shape that changes from view to view, at each sample."""
    order = min(_ORDER, len(values) // 3)
    steps = np.diff(values, order, axis=0) / math.sqrt(math.comb(2 * order, order))
    detail = ndimage.correlate1d(steps, kernel / np.linalg.norm(kernel), axis=1, mode="wrap")
    return np.pad(abs(detail), ((order // 2, (order + 1) // 2), (0, 0)), "symmetric")


def overall_noise(values: np.ndarray) -> float:
    """The noise of values of any kind, as it needs no shadow."""
    sizes = np.abs(np.diff(np.diff(values[:_MOST_VIEWS], 4, axis=1), axis=0))
    return float(np.median(sizes)) / (MEDIAN_SIZE * math.sqrt(2 * 70)) if sizes.size else 0.0
