"""A detector that is rolled about the beam, and reading its frames between their pixels."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np


class Roll(NamedTuple):
    """A turn about one point of the detector.

    At a positive angle, the image of the axis falls on higher bins in later rows.
    """

    degrees: float
    row: float
    bin: float
    #: A row's height over a bin's width.
    aspect: float = 1.0

    @property
    def inverse(self) -> "Roll":
        return self._replace(degrees=-self.degrees)

    def binned(self, rows: float, bins: float) -> "Roll":
        """On a detector whose pixels each span so many of these."""
        row, centre = (self.row + 0.5) / rows - 0.5, (self.bin + 0.5) / bins - 0.5
        return Roll(self.degrees, row, centre, self.aspect * rows / bins)

    def places(self, rows: np.ndarray, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row and the bin, each as (rows, bins), at which an upright detector's pixels lie."""
        cos, sin = math.cos(math.radians(self.degrees)), math.sin(math.radians(self.degrees))
        down, across = (rows[:, None] - self.row) * self.aspect, bins - self.bin
        return (
            self.row + (down * cos - across * sin) / self.aspect,
            self.bin + across * cos + down * sin,
        )


def cubic_taps(places: np.ndarray, length: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The four indices and weights of Keys's cubic convolution. Past an end, that end holds."""
    whole, t = np.divmod(np.clip(places, 0, length - 1), 1)
    weights = (
        -t * (1 - t) ** 2 / 2,
        (1 - t) * (1 + t - 1.5 * t**2),
        t * (0.5 + 2 * t - 1.5 * t**2),
        -(t**2) * (1 - t) / 2,
    )
    for step, weight in enumerate(weights, start=-1):
        yield np.clip(whole.astype(int) + step, 0, length - 1), weight
