"""The keys of `lpn-train`."""

from dataclasses import dataclass
from typing import Any

from lpn_pipeline.apps.settings import JobSettings
from lpn_pipeline.errors import require
from lpn_pipeline.training.recipe import ACROSS_LOSSES, Recipe


@dataclass(kw_only=True)
class TrainSettings(Recipe, JobSettings):
    #: Each has a `name` of ours or a `_target_`, and its arguments, which it checks itself.
    architecture: dict[str, Any]
    activation: dict[str, Any]

    def __post_init__(self) -> None:
        JobSettings.__post_init__(self)
        Recipe.__post_init__(self)
        require(
            self.loss not in ("guide", *ACROSS_LOSSES) or self.checkpoint,
            f"loss={self.loss} adds to a prior that is finished. Name that with checkpoint, "
            "such as checkpoint=ct.",
        )
        require(
            bool(self.measurement) == (self.loss == "held_out"),
            "loss=held_out learns from measured scans, and every other loss from clean images. "
            "Give measurement=SCANS with loss=held_out, or neither.",
        )
        require(
            self.measurement or self.slices == "auto",
            "slices chooses among those of a measurement. Leave it out.",
        )
        require(
            not (self.measurement and self.problem.operator),
            "loss=held_out cannot divide the samples of problem.operator. Leave one out.",
        )
        require(
            self.dataset.split == "auto",
            "dataset.split has no effect on training, which uses train and val. Leave it out.",
        )
