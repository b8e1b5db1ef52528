"""The keys of `lpn-train`."""

from dataclasses import dataclass
from typing import Any

from lpn_pipeline.apps.settings import JobSettings
from lpn_pipeline.errors import require
from lpn_pipeline.pipeline.keys import ProblemKeys
from lpn_pipeline.training.recipe import ACROSS_LOSSES, Recipe


@dataclass(kw_only=True)
class TrainSettings(Recipe, JobSettings):
    #: Each has a `name` of ours or a `_target_`, and its arguments, which it checks itself.
    architecture: dict[str, Any]
    activation: dict[str, Any]
    problem: ProblemKeys

    def __post_init__(self) -> None:
        JobSettings.__post_init__(self)
        Recipe.__post_init__(self)
        require(
            self.loss not in ("guide", *ACROSS_LOSSES) or self.checkpoint,
            f"loss={self.loss} adds to a prior that is finished. Name that with checkpoint, "
            "such as checkpoint=ct.",
        )
        require(
            self.dataset.split == "auto",
            "dataset.split has no effect on training, which uses train and val. Leave it out.",
        )
