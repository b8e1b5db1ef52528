"""The `problem` keys of CT."""

from dataclasses import dataclass

from lpn_pipeline.checks import Checks
from lpn_pipeline.errors import require


@dataclass
class CTProblemKeys(Checks):
    angles: int | None = None
    bins: int | None = None
    noise_std: float | None = None
    photons: float | None = None
    projector: str = "auto"

    def __post_init__(self) -> None:
        self.one_of("projector", "auto", "sparse", "matrix_free", "fourier", "leap")
        self.at_least(1, "angles", "bins")
        self.at_least(0, "noise_std")
        self.require_that("photons", lambda photons: 1 <= photons <= 1e15, "1 to 1e15")
        require(
            self.photons is None or self.noise_std is None,
            "problem.photons and problem.noise_std both set the noise. Use problem=ct_poisson "
            "with the first, or problem=ct_low_dose with the second.",
        )
