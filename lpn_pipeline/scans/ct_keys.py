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

    def __post_init__(self) -> None:
        self.require_that("centre", math.isfinite, "the bin on which the axis falls")
        self.require_that(
            "angles",
            lambda angles: isinstance(angles, str) or all(map(math.isfinite, angles)),
            "a file, or a list of degrees",
        )
