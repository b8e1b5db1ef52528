"""The contrast and the noise of a sinogram (views, bins) whose views are in order."""

import math

import numpy as np
from scipy import ndimage

#: Line integrals up to this share of the largest may be air.
SHADOW_LEVEL = 0.1
#: The median size of a normal sample, in standard deviations.
MEDIAN_SIZE = 0.6745
_MOST_VIEWS = 200


def contrast(values: np.ndarray) -> float:
    """From the lowest level to the highest, whatever a few samples or a few bins hold."""
    smooth = ndimage.median_filter(values[:: math.ceil(len(values) / _MOST_VIEWS)], (1, 5))
    low, high = np.percentile(smooth, [0.5, 99.8])
    return float(high - low) or float(np.ptp(smooth)) or float(np.ptp(values))


def fine_differences(values: np.ndarray) -> np.ndarray:
    """The sizes of high-order differences, in units that make their median the noise's.

    They are two bins in from either end, and lie between the views.
    """
    return np.abs(np.diff(np.diff(values, 4, axis=1), axis=0)) / (MEDIAN_SIZE * math.sqrt(2 * 70))


def beside_differences(values: np.ndarray) -> np.ndarray:
    """The values at the places of `fine_differences`."""
    return (values[1:, 2:-2] + values[:-1, 2:-2]) / 2


def noise_level(values: np.ndarray, spread: np.ndarray | None = None) -> float:
    """In the object's shadow, where it is highest. With a `spread`, as a multiple of that."""
    shadow = beside_differences(values) > SHADOW_LEVEL * values.max()
    if not shadow.any():
        return 0.0
    sizes = fine_differences(values) / (1 if spread is None else beside_differences(spread))
    return float(np.median(sizes[shadow]))


def fine_detail(values: np.ndarray) -> np.ndarray:
    """The power at the finest scale along the detector, scaled so that it is the noise's variance.

    It lies two bins in from either end.
    """
    return np.diff(values, 4, axis=1) ** 2 / 70


def overall_noise(values: np.ndarray) -> float:
    """For values of any kind, as it needs no shadow."""
    sizes = fine_differences(values[:_MOST_VIEWS])
    return float(np.median(sizes)) if sizes.size else 0.0
