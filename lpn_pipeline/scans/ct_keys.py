"""The `scan` keys that describe CT."""

import math
from dataclasses import dataclass
from typing import Any

from lpn_pipeline.checks import Checks, path_key


@dataclass
class CTKeys(Checks):
    #: A file, or a list of degrees.
    angles: Any = path_key()
    arc: float | None = None
    angle_axis: int | None = None
    centre: float | None = None
    #: The detector's roll about the beam, in degrees, and the row that the central ray meets.
    tilt: float | None = None
    central_row: float | None = None
    #: How the axis of rotation lies in a projection: "vertical" or "horizontal".
    axis: str | None = None
    #: Each a file, a folder, a variable of the measurement's file, or one number.
    flat: Any = path_key()
    dark: Any = path_key()
    values: str | None = None
    #: False turns that correction off.
    outliers: bool | None = None
    air: bool | None = None
    rings: bool | None = None
    #: The b of p + b·p², or "auto" to fit it.
    hardening: Any = None
    #: A fan beam, in any one unit of length.
    source_to_axis: float | None = None
    source_to_detector: float | None = None
    bin_width: float | None = None
    detector: str | None = None
    #: How many neighbouring bins to average, and of a cone beam, rows.
    bin: int | None = None
    #: Of the result: attenuation "per_bin", or "per_mm".
    units: str | None = None

    def __post_init__(self) -> None:
        self.require_that("centre", math.isfinite, "the bin on which the axis falls")
        self.require_that("tilt", lambda tilt: abs(tilt) <= 30, "degrees from -30 to 30")
        self.require_that("central_row", math.isfinite, "the row that the central ray meets")
        self.one_of("axis", "vertical", "horizontal")
        self.require_that(
            "angles",
            lambda angles: isinstance(angles, str) or all(map(math.isfinite, angles)),
            "a file, or a list of degrees",
        )
        for key in ("flat", "dark"):
            self.require_that(
                key,
                lambda value: isinstance(value, str) or 0 <= value < math.inf,
                "a file, a folder, a variable or a number",
            )
        self.require_that("arc", lambda arc: 0 < arc <= 360, "degrees up to 360, or scan.angles")
        self.require_that("hardening", lambda b: 0 <= b < math.inf, "0 or more", ("auto",))
        self.one_of("angle_axis", 0, 1)
        self.one_of("values", "counts", "transmission", "line_integrals")
        self.one_of("units", "per_bin", "per_mm")
        self.one_of("detector", "flat", "curved")
        for key in ("outliers", "air", "rings"):
            self.one_of(key, True, False)
        self.above(0, "source_to_axis", "source_to_detector", "bin_width")
        self.require_that("bin", lambda n: n >= 1 and n % 1 == 0, "a whole number from 1")
