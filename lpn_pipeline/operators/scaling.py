"""The level of an image that a prior should see as about 1."""

import math

from torch import Tensor


def bright_level(image: Tensor) -> float:
    """The 99th percentile, unless the object is too small to reach it."""
    values = image.flatten()
    percentile = values.kthvalue(math.ceil(0.99 * len(values))).values
    return max(percentile.item(), 0.1 * values.max().item())
