"""The `problem` keys of CT."""

from dataclasses import dataclass

from lpn_pipeline.checks import Checks


@dataclass
class CTProblemKeys(Checks):
    angles: int | None = None
    bins: int | None = None
    noise_std: float | None = None
    projector: str = "auto"

    def __post_init__(self) -> None:
        self.one_of("projector", "auto", "sparse", "matrix_free", "leap")
        self.at_least(1, "angles", "bins")
        self.at_least(0, "noise_std")
