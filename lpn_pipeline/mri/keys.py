"""The `problem` keys of MRI."""

from dataclasses import dataclass

from lpn_pipeline.checks import Checks, path_key


@dataclass
class MRIProblemKeys(Checks):
    acceleration: float | None = None
    centre_fraction: float | None = None
    relative_noise: float | None = None
    mask_type: str = "paper"
    trajectory: str | None = None
    mask: str | None = path_key()
    coil_maps: str | None = path_key()

    def __post_init__(self) -> None:
        self.one_of("mask_type", "paper", "fastmri_random", "fastmri_equispaced")
        self.one_of("trajectory", "radial", "spiral")
        self.at_least(1, "acceleration")
        self.at_least(0, "relative_noise")
        self.require_that("centre_fraction", lambda share: 0 <= share <= 1, "0 to 1")
