"""Where a CT scan's rays run, for a parallel or a fan beam."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lpn_pipeline.errors import require

IMAGE_SPAN = 256.0
#: From the central ray to the detector's edge, in degrees.
WIDEST_FAN = 60


@dataclass(frozen=True)
class Geometry:
    """A pixel at centred (X, Y) = (column, row) lies s = X cos θ + Y sin θ from the central ray.

    In a parallel beam it lands at s. In a fan it lies L = source_to_axis − X sin θ + Y cos θ past
    the source, and lands at source_to_detector times s/L, or atan(s/L) on a curved detector.
    All lengths are in one unit, and `bin_width` is measured on the detector.
    """

    shape: tuple[int, int]
    degrees: tuple[float, ...]
    bins: int
    pixel_size: float
    bin_width: float
    #: How many bins past the detector's middle the centre of rotation lies.
    offset: float = 0.0
    source_to_axis: float | None = None
    source_to_detector: float | None = None
    #: "flat", or "curved" for an arc about the source.
    detector: str = "flat"
    #: Whether the object may be wider than the detector, so that FBP continues each view past its
    #: edges. It does so anyway for a fan, a displaced detector or an image wider than that.
    truncated: bool = False

    def __post_init__(self) -> None:
        require(
            self.detector in ("flat", "curved"),
            f"scan.detector={self.detector} is unknown. Use flat or curved.",
        )
        near, far = self.source_to_axis, self.source_to_detector
        if near is None and far is None:
            return
        require(
            near is not None and far is not None and 0 < near <= far < math.inf,
            f"scan.source_to_axis={near} and scan.source_to_detector={far} describe no fan beam. "
            "Give both, measured from the source, so that the second is no less than the first.",
        )
        widest = np.degrees(np.abs(self.fan_angles()).max())
        require(
            widest <= WIDEST_FAN,
            f"scan.source_to_detector={far} and scan.bin_width={self.bin_width} make a fan that "
            f"reaches {widest:.0f}° from its central ray. Give all lengths in the same unit.",
        )

    @classmethod
    def of_paper(cls, shape: tuple[int, int], angles: int, bins: int = 400) -> "Geometry":
        """The image spans 256 units, and the detector its diagonal."""
        pixel_size = IMAGE_SPAN / max(shape)
        degrees = tuple(180 * view / angles for view in range(angles))
        return cls(shape, degrees, bins, pixel_size, pixel_size * math.hypot(*shape) / bins)

    @property
    def is_fan(self) -> bool:
        return self.source_to_axis is not None

    @property
    def is_curved(self) -> bool:
        return self.is_fan and self.detector == "curved"

    @property
    def magnification(self) -> float:
        """Of what lies on the axis."""
        return (self.source_to_detector or 1) / (self.source_to_axis or 1)

    @property
    def focal_bins(self) -> float:
        """From the source to the detector, in bin widths."""
        return (self.source_to_detector or math.inf) / self.bin_width

    def sides(self) -> np.ndarray:
        """How many bins the detector reaches before and after where the axis lands."""
        return self.bins / 2 + np.array([self.offset, -self.offset])

    def widened(self, before: int, after: int) -> "Geometry":
        """With that many more bins at the detector's ends."""
        offset = self.offset + (before - after) / 2
        return replace(self, bins=self.bins + before + after, offset=offset)

    def positions(self) -> np.ndarray:
        """Of each bin's centre, in bins from where the axis lands."""
        return np.arange(self.bins) - (self.bins - 1) / 2 - self.offset

    def fan_angles(self, positions: np.ndarray | None = None) -> np.ndarray:
        """The radians γ from the central ray to each bin, or to other `positions`.

        That ray is the parallel beam's at the angle θ − γ and s = source_to_axis · sin γ.
        """
        along = (self.positions() if positions is None else positions) / self.focal_bins
        return along if self.is_curved else np.arctan(along)

    def shadow_of(self, radius: float) -> float:
        """How many bins a disc about the axis shades on either side, within the widest fan."""
        if self.source_to_axis is None:
            return radius / self.bin_width
        angle = min(math.asin(min(radius / self.source_to_axis, 1)), math.radians(WIDEST_FAN))
        return self.focal_bins * (angle if self.is_curved else math.tan(angle))
