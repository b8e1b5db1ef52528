"""Which rows of a cone beam a range of slices needs, and which slices those rows see.

Slice k is the plane that lands on row k where it crosses the axis.
"""

import math
from typing import NamedTuple

import numpy as np


class Reach(NamedTuple):
    rows: int
    central_row: float
    #: The radius of the object's grid, as a share of the source's distance from the axis.
    depth: float

    def rows_seeing(self, slices: range) -> range:
        found = self._scaled(slices, 1 / (1 + self.depth), 1 / (1 - self.depth))
        return range(max(found.start, 0), min(found.stop, self.rows))

    def slices_seen(self, rows: range) -> range:
        """They may lie past the detector's first and last rows."""
        return self._scaled(rows, 1 - self.depth, 1 + self.depth)

    def _scaled(self, cells: range, *factors: float) -> range:
        edges = np.array([cells.start, cells.stop]) - 0.5 - self.central_row
        places = self.central_row + 0.5 + np.outer(edges, factors)
        return range(math.floor(places.min()), math.ceil(places.max()))
