"""What the inference of measured k-space and of measured sinograms share."""

import math

from torch import Tensor

from lpn_pipeline.errors import require


class Notes:
    """One line for each inferred thing, with the key that overrides it."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def add(self, name: str, found: str, key: str, given: object = None) -> None:
        if given is None:
            self.lines.append(f"{name}: {found} (override with {key})")


def require_positive(key: str, value: float | None) -> None:
    require(
        value is None or 0 < value < math.inf,
        f"{key}={value} is out of range. Use a positive number, or leave the key out.",
    )


def bright_level(image: Tensor) -> float:
    """The 99th percentile, unless the object is too small to reach it."""
    values = image.flatten()
    percentile = values.kthvalue(math.ceil(0.99 * len(values))).values
    return max(percentile.item(), 0.1 * values.max().item())
