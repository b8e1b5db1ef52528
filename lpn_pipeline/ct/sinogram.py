"""One measured slice, with where its rays ran. A length is counted in the file's bins."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpn_pipeline.ct.operators.geometry import Geometry


class Fan(NamedTuple):
    #: From the source to the detector, in bin widths.
    focal: float
    is_curved: bool = False
    #: Whether the source lies across the axis from where `Geometry` has it.
    is_reversed: bool = False

    def angle(self, positions: np.ndarray) -> np.ndarray:
        """The radians from the central ray to places on the detector."""
        return positions / self.focal if self.is_curved else np.arctan(positions / self.focal)

    def position(self, angles: np.ndarray) -> np.ndarray:
        return self.focal * (angles if self.is_curved else np.tan(angles))


@dataclass(frozen=True, eq=False)
class Sinogram:
    #: Line integrals (views, bins), in the order of `turn_order`. A bad sample is NaN.
    values: np.ndarray
    degrees: np.ndarray
    #: The bin on which the axis falls. The first bin's middle is 0.
    centre: float
    fan: Fan | None = None
    #: Each bin's counts in air, up to a factor, where the values come from counts.
    open_beam: np.ndarray | None = None
    #: How many of the file's bins each of these spans.
    width: int = 1

    @property
    def bins(self) -> int:
        return self.values.shape[1]

    @property
    def reach(self) -> float:
        """From the axis to the detector's farther edge, in bins."""
        return max(self.centre + 0.5, self.bins - 0.5 - self.centre)

    @cached_property
    def filled(self) -> np.ndarray:
        return filled(self.values)

    @cached_property
    def arc(self) -> float:
        """The degrees that the views stand for: 360 if they leave no gap."""
        span = float(np.ptp(self.degrees))
        steps = np.diff(self.degrees)
        if 360 - span <= 2 * steps.max(initial=0) and 360 - span < 45:
            return 360.0
        return span + span / max(len(steps), 1)

    def views(self, chosen: np.ndarray | slice) -> "Sinogram":
        return replace(self, values=self.values[chosen], degrees=self.degrees[chosen])

    def thinned(self, most_views: int) -> "Sinogram":
        """Evenly spread, with the first view and the last."""
        count = len(self.degrees)
        if count <= most_views:
            return self
        return self.views(np.linspace(0, count - 1, most_views).round().astype(int))

    def binned(self, factor: int) -> "Sinogram":
        """Averages neighbouring bins. Any that are left over at the end are dropped."""
        if factor == 1:
            return self

        def mean(values: np.ndarray) -> np.ndarray:
            kept = values[..., : self.bins // factor * factor]
            return kept.reshape(*kept.shape[:-1], -1, factor).mean(-1)

        return replace(
            self,
            values=np.where(mean(np.isnan(self.values)) < 0.5, mean(self.filled), np.nan),
            centre=(self.centre - (factor - 1) / 2) / factor,
            fan=self.fan and self.fan._replace(focal=self.fan.focal / factor),
            open_beam=None if self.open_beam is None else mean(self.open_beam),
            width=self.width * factor,
        )

    def coarser(self, factor: int) -> "Sinogram":
        """Binned for a quick look, with no more views than so few bins need."""
        enough = round(self.bins / factor * self.arc / 180)
        return self.thinned(max(enough, len(self.degrees) // factor)).binned(factor)

    def as_projected(self) -> "Sinogram":
        """The same rays, described as `Geometry` would."""
        if not (self.fan and self.fan.is_reversed):
            return self
        return replace(
            self,
            values=self.values[:, ::-1],
            degrees=self.degrees + 180,
            centre=self.bins - 1 - self.centre,
            fan=self.fan._replace(is_reversed=False),
            open_beam=None if self.open_beam is None else self.open_beam[::-1],
        )

    def geometry(self, size: int, pixel_size: float, truncated: bool = False) -> Geometry:
        """With a fan's detector moved to the axis, where a bin is as wide as a pixel."""
        distance = self.fan.focal * self.width if self.fan else None
        return Geometry(
            (size, size),
            tuple(self.degrees.tolist()),
            self.bins,
            pixel_size,
            self.width,
            self.centre - (self.bins - 1) / 2,
            source_to_axis=distance,
            source_to_detector=distance,
            detector="curved" if self.fan and self.fan.is_curved else "flat",
            truncated=truncated,
        )


def turn_order(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order of the views round one turn, from its widest gap, and their rising angles."""
    if np.ptp(degrees) < 360 - 1e-6 and np.diff(np.sort(degrees)).max(initial=0) < 90:
        order = degrees.argsort(kind="stable")
        return order, degrees[order]
    directions = degrees.round(9) % 360
    around = np.sort(directions)
    gaps = np.diff(around, prepend=around[-1] - 360)
    first = around[gaps.round(6).argmax()]
    rising = np.where(directions < first, directions + 360, directions)
    order = rising.argsort(kind="stable")
    return order, rising[order]


def filled(values: np.ndarray) -> np.ndarray:
    """In float64, with bad samples interpolated along the detector, and bad views between views."""
    result = values.astype(float)
    if np.isfinite(result).all():
        return result
    for lines in (result, result.T):
        bad = ~np.isfinite(lines)
        places = np.arange(lines.shape[1])
        for line in np.flatnonzero(bad.any(1) & ~bad.all(1)):
            good = ~bad[line]
            lines[line] = np.interp(places, places[good], lines[line, good])
    return np.nan_to_num(result, posinf=0, neginf=0)


def binning_for(bins: float, most_bins: float) -> int:
    return max(math.ceil(bins / most_bins), 1)
