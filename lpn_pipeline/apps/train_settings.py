"""The keys of `lpn-train`."""

from dataclasses import dataclass
from typing import Any

from lpn_pipeline.apps.settings import JobSettings
from lpn_pipeline.errors import require
from lpn_pipeline.training.plan import Plan


@dataclass
class ActivationSettings:
    name: str
    delta: float


@dataclass
class SolverLossSettings:
    iterations: int
    unrolled_steps: int
    noise_spread: float
    stand_in: bool
    stiffness_penalty: float


@dataclass
class ProximalMatchingSettings:
    first_scale: float
    last_scale: float


@dataclass
class GuideSettings:
    width: int
    depth: int
    first_passes: int


@dataclass(kw_only=True)
class TrainSettings(Plan, JobSettings):
    #: A `name` of ours or a `_target_`, and the network's arguments, which it checks itself.
    architecture: dict[str, Any]
    activation: ActivationSettings
    loss: str
    solver_loss: SolverLossSettings
    proximal_matching: ProximalMatchingSettings
    guide: GuideSettings
    crop: list[int] | None  # type: ignore[assignment]
    noise_std: float | None
    calibration_images: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self.one_of("loss", "solver", "iteration", "guide", "mse", "l1", "proximal_matching")
        self.at_least(1, "batch_size", "micro_batch_size", "validate_every", "checkpoint_every")
        self.at_least(0, "steps", "warmup_steps", "final_learning_rate", "workers")
        self.at_least(0, "validation_images", "calibration_images")
        self.above(0, "noise_std", "learning_rate", "gradient_clip", "activation.delta")
        self.above(0, "proximal_matching.first_scale", "proximal_matching.last_scale")
        self.at_least(1, "solver_loss.iterations", "solver_loss.unrolled_steps")
        self.at_least(1, "solver_loss.noise_spread", "guide.width", "guide.first_passes")
        self.at_least(0, "solver_loss.stiffness_penalty", "guide.depth")
        self.require_that("beta2", lambda beta: 0 <= beta < 1, "0 ≤ beta2 < 1")
        self.require_that(
            "crop", lambda crop: len(crop) == 2 and min(crop) >= 8, "[height,width], from 8"
        )
        require(
            self.noise_std is None or self.loss not in ("solver", "guide"),
            f"noise_std has no effect with loss={self.loss}, which draws the problems' own noise. "
            "Add loss=mse, or leave noise_std out.",
        )
        require(
            self.loss != "guide" or (self.checkpoint and not self.calibration_images),
            "loss=guide trains a guide for a prior that is finished. Name that with checkpoint, "
            "such as checkpoint=ct, and leave calibration_images out.",
        )
        require(
            self.dataset.split == "auto",
            "dataset.split has no effect on training, which uses train and val. Leave it out.",
        )
