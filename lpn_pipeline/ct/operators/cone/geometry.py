"""Where the rays of a cone beam run."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.ct.operators.roll import Roll


@dataclass(frozen=True)
class ConeGeometry:
    """A fan with rows. The source stays in one plane, and the axis of rotation crosses the slices.

    A voxel Z from that plane and L past the source lands source_to_detector · Z / L from the
    central row. Lengths are in the fan's unit, and the middle of the first row or slice is 0.
    """

    #: The plane of the source, on a flat detector.
    fan: Geometry
    slices: int
    rows: int
    slice_thickness: float
    #: On the detector.
    row_height: float
    #: Where the plane of the source cuts the volume, and the detector. It may miss either.
    central_slice: float
    central_row: float
    #: The detector's roll about the central ray, in degrees, as `Roll` defines it.
    tilt: float = 0.0

    @property
    def volume_shape(self) -> tuple[int, int, int]:
        return self.slices, *self.fan.shape

    @property
    def projections_shape(self) -> tuple[int, int, int]:
        return len(self.fan.degrees), self.rows, self.fan.bins

    @property
    def distance(self) -> float:
        """From the source to the axis, in pixels."""
        assert self.fan.source_to_axis
        return self.fan.source_to_axis / self.fan.pixel_size

    @property
    def rows_per_slice(self) -> float:
        """How many rows a slice shades where it crosses the axis."""
        return self.slice_thickness * self.fan.magnification / self.row_height

    @property
    def roll(self) -> Roll:
        centre = (self.fan.bins - 1) / 2 + self.fan.offset
        return Roll(self.tilt, self.central_row, centre, self.row_height / self.fan.bin_width)

    def slants(self) -> np.ndarray:
        """For each (row, bin), the length of its ray over that of the fan's ray below it."""
        heights = (np.arange(self.rows) - self.central_row) * self.row_height / self.fan.bin_width
        return np.sqrt(
            1 + heights[:, None] ** 2 / (self.fan.focal_bins**2 + self.fan.positions() ** 2)
        )

    def with_more_rows(self, before: int, after: int) -> "ConeGeometry":
        return replace(self, rows=self.rows + before + after, central_row=self.central_row + before)

    def unseen_rows(self) -> tuple[int, int]:
        """How many rows more, before and after, would see the volume's inscribed cylinder whole."""
        reach = min(max(self.fan.shape) / 2 / self.distance, 0.5)
        ends = np.array([-0.5, self.slices - 0.5]) - self.central_slice
        rows = self.central_row + self.rows_per_slice * np.outer(
            ends, 1 / (1 + np.r_[-reach, reach])
        )
        return max(math.ceil(-rows.min()), 0), max(math.ceil(rows.max() + 1 - self.rows), 0)

    def upright(self) -> "ConeGeometry":
        """With an upright detector that holds this one, and enough more to interpolate."""
        rows, bins = self.roll.inverse.places(np.r_[0, self.rows - 1], np.r_[0, self.fan.bins - 1])
        more_rows, more_bins = (
            (max(math.ceil(2 - places.min()), 0), max(math.ceil(places.max() + 3 - count), 0))
            for places, count in ((rows, self.rows), (bins, self.fan.bins))
        )
        return replace(self.with_more_rows(*more_rows), fan=self.fan.widened(*more_bins), tilt=0.0)
