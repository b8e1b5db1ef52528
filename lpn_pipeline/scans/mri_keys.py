"""The `scan` keys that describe MRI."""

from dataclasses import dataclass
from typing import Any

from lpn_pipeline.checks import Checks, path_key

FEWEST_CALIBRATION_LINES = 3


@dataclass
class MRIKeys(Checks):
    coil_axis: int | None = None
    partition_axis: int | None = None
    #: Also false, where the file's frames are to be slices like any others.
    time_axis: Any = None
    phase_axis: int | None = None
    calibration: int | None = None
    sets: int | None = None
    crop: list[int] | None = None
    coils: int | None = None
    #: Each is a file, or a variable of the measurement's file.
    trajectory: str | None = path_key()
    reference: str | None = path_key()
    #: Also false, for no whitening.
    noise: Any = path_key()

    def __post_init__(self) -> None:
        self.one_of("sets", 1, 2)
        self.one_of("phase_axis", 0, 1)
        self.require_that(
            "time_axis", lambda axis: isinstance(axis, int) and axis is not True, "an axis or false"
        )
        self.at_least(FEWEST_CALIBRATION_LINES, "calibration")
        self.require_that("crop", lambda crop: len(crop) == 2 and min(crop) > 0, "[height,width]")
        self.require_that("coils", lambda n: isinstance(n, int) and n > 0, "a count of 1 or more")
        for key in ("trajectory", "reference"):
            self.require_that(key, lambda name: isinstance(name, str), "a file or a variable")
        self.require_that(
            "noise",
            lambda name: name is False or isinstance(name, str),
            "a file, variable or false",
        )

    @property
    def whitens(self) -> bool:
        return str(self.noise).lower() != "false"
