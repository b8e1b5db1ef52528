"""The `scan` keys that describe MRI."""

from dataclasses import dataclass

from lpn_pipeline.checks import Checks


@dataclass
class MRIKeys(Checks):
    coil_axis: int | None = None
    phase_axis: int | None = None
    calibration: int | None = None
    sets: int | None = None
    crop: list[int] | None = None

    def __post_init__(self) -> None:
        self.one_of("sets", 1, 2)
        self.require_that("crop", lambda crop: len(crop) == 2 and min(crop) > 0, "[height,width]")
