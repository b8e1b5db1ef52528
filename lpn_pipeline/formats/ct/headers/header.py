"""What a header says of its scan, whoever made the scanner."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Header:
    """Lengths are in millimetres. Places on the detector count from its first pixel's middle."""

    path: Path
    vendor: str
    source_to_axis: float
    source_to_detector: float
    #: Of a pixel, on the detector.
    bin_width: float
    row_height: float
    #: None where the header is silent.
    rows: int | None
    bins: int | None
    #: How many projections there are, and the number in the first one's name.
    views: int
    first_number: int
    #: Of the first projection, and from each to the next, in degrees.
    first_angle: float = 0.0
    step: float
    #: A file that lists the angles instead.
    angle_list: Path | None = None
    #: Whether one more projection may follow, which repeats the first.
    may_repeat: bool = False
    #: What the projections' names begin with, and the subfolder that holds them.
    prefix: str = ""
    subfolder: str = ""
    centre: float | None = None
    central_row: float | None = None
    #: The counts in air. The scanner has applied its own flats and darks.
    white: float | None = None
    #: The degrees by which the axis leans towards the beam.
    pitch: float = 0.0

    @property
    def degrees(self) -> np.ndarray:
        return self.first_angle + self.step * np.arange(self.views)


def whole(number: float | None) -> int | None:
    return None if number is None else round(number)
