"""The keys that choose a dataset and a problem. Nothing here imports torch."""

from dataclasses import dataclass
from typing import Any

from lpn_pipeline.checks import Checks
from lpn_pipeline.ct.keys import CTProblemKeys
from lpn_pipeline.errors import require
from lpn_pipeline.mri.keys import MRIProblemKeys


@dataclass
class DatasetKeys(Checks):
    prefix = "dataset."

    name: str
    root: str | None
    modality: str | None
    split: str

    def __post_init__(self) -> None:
        self.one_of("modality", "ct", "mri")
        self.one_of("split", "auto", "train", "val", "test", "all")


@dataclass
class ProblemKeys(MRIProblemKeys, CTProblemKeys):
    """None takes the value of the modality's default problem."""

    prefix = "problem."

    name: str = "auto"
    modality: str | None = None
    #: A `_target_` with its arguments.
    operator: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        CTProblemKeys.__post_init__(self)
        MRIProblemKeys.__post_init__(self)
        self.one_of("modality", "ct", "mri")
        if self.operator:
            require(
                isinstance(self.operator.get("_target_"), str),
                "problem.operator names no class. Add +problem.operator._target_=module.Class.",
            )
            require(
                self.noise_std,
                "problem.operator needs a noise level. Set problem.noise_std above 0.",
            )
