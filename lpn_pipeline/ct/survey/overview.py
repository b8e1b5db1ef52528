"""A small copy of a scan's whole projections, for what no single row can show."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpn_pipeline.ct.operators.roll import Roll
from lpn_pipeline.ct.sinogram import Fan


class Rays(NamedTuple):
    """Where a scan's rays run, in the file's rows and bins."""

    #: Rising, in the order of the views.
    degrees: np.ndarray
    fan: Fan | None
    #: The detector's roll, about the point that the central ray meets.
    roll: Roll

    def with_roll(self, **changes: float) -> "Rays":
        return self._replace(roll=self.roll._replace(**changes))


@dataclass(frozen=True, eq=False)
class Overview:
    #: The line integrals of one view, by its place in the turn. Air need not be zero.
    frame: Callable[[int], np.ndarray]
    shape: tuple[int, int]
    #: How many of the file's rows, and of its bins, a pixel spans.
    factors: tuple[int, int]


def block_means(frame: np.ndarray, factors: tuple[int, int]) -> np.ndarray:
    """Rows and bins that are left over at the end are dropped."""
    (rows, bins), (down, across) = frame.shape, factors
    kept = frame[: rows // down * down, : bins // across * across]
    return kept.reshape(-1, down, kept.shape[1]).mean(1).reshape(rows // down, -1, across).mean(2)
