"""The error that cubic voxels make in the rays that graze a sharp edge."""

import numpy as np
from scipy import ndimage

#: Picks out what is finer than a voxel, and leaves white noise its variance.
_DETAIL = np.array([1, -4, 6, -4, 1]) / 70**0.5
#: Detail is put down to noise up to this many variances. The rest counts so many times as error.
_BY_CHANCE, _ERROR_PER_DETAIL = 2, 4


def with_edge_errors(projections: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The inverse variances of (views, rows, bins), lowered where fine detail exceeds the noise.

    Fitting those rays in full would draw fringes along the edges.
    """
    lowered = np.empty_like(weights)
    for view, (frame, weight) in enumerate(zip(projections, weights, strict=True)):
        down, across = (
            ndimage.correlate1d(frame, _DETAIL, axis, mode="nearest") for axis in (0, 1)
        )
        detail = weight * ndimage.uniform_filter((down**2 + across**2) / 2, 3)
        lowered[view] = weight / (1 + _ERROR_PER_DETAIL * np.maximum(detail - _BY_CHANCE, 0))
    return lowered
