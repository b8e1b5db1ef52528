"""What the command and `train` are both told. Nothing here imports torch.

The defaults are those of conf/train.yaml, which a test holds them to.
"""

from dataclasses import dataclass, field
from typing import Any

from lpn_pipeline.checks import Checks
from lpn_pipeline.training.plan import Plan

DENOISING_LOSSES = ("mse", "l1", "proximal_matching")
ACROSS_LOSSES = ("across", "across_guide")
LOSSES = ("solver", "iteration", "guide", "held_out", *ACROSS_LOSSES, *DENOISING_LOSSES)

_FOR_ENERGIES = {
    "loss": "solver",
    "steps": 1000,
    "batch_size": 4,
    "micro_batch_size": 2,
    "crop": None,
    "augment": True,
    "learning_rate": 1.5e-2,
    "final_learning_rate": 1e-4,
    "warmup_steps": 10,
    "beta2": 0.99,
    "gradient_clip": 1.0,
    "validate_every": 500,
    "validation_images": 2,
    "checkpoint_every": 25,
}
_FOR_DENOISERS = _FOR_ENERGIES | {"loss": "mse", "micro_batch_size": 4, "final_learning_rate": 1e-6}
_FOR_SCANS = {"steps": 200, "batch_size": 1, "micro_batch_size": 1, "validate_every": 25}
#: By the option of `architecture` or of `experiment` that brings them.
DEFAULTS: dict[str, dict[str, Any]] = {
    "energy": _FOR_ENERGIES,
    "icnn": _FOR_DENOISERS | {"learning_rate": 1e-4},
    "cnn": _FOR_DENOISERS | {"learning_rate": 2e-3},
    "held_out": _FOR_ENERGIES | _FOR_SCANS | {"loss": "held_out"},
}


@dataclass
class SolverLossSettings:
    iterations: int = 30
    unrolled_steps: int = 12
    noise_spread: float = 4.0
    stand_in: bool = True
    stiffness_penalty: float = 0.0


@dataclass
class ProximalMatchingSettings:
    first_scale: float = 2.0
    last_scale: float = 0.5


@dataclass
class GuideSettings:
    width: int = 48
    depth: int = 3
    first_passes: int = 560


@dataclass(kw_only=True)
class Recipe(Plan, Checks):
    """A plan with its loss. A `crop` of None follows from the network and the problem."""

    crop: list[int] | None  # type: ignore[assignment]
    #: One of `LOSSES`, or the dotted name of a user's function.
    loss: str
    noise_std: float | None = None
    calibration_images: int = 0
    solver_loss: SolverLossSettings = field(default_factory=SolverLossSettings)
    proximal_matching: ProximalMatchingSettings = field(default_factory=ProximalMatchingSettings)
    guide: GuideSettings = field(default_factory=GuideSettings)

    def __post_init__(self) -> None:
        self.require_that(
            "loss",
            lambda name: name in LOSSES or "." in name,
            f"one of {', '.join(LOSSES)}, or a function of (result, truth)",
        )
        self.at_least(1, "batch_size", "micro_batch_size", "validate_every", "checkpoint_every")
        self.at_least(0, "steps", "warmup_steps", "final_learning_rate", "workers", "seed")
        self.at_least(0, "validation_images", "calibration_images")
        self.above(0, "noise_std", "learning_rate", "gradient_clip")
        self.above(0, "proximal_matching.first_scale", "proximal_matching.last_scale")
        self.at_least(1, "solver_loss.iterations", "solver_loss.unrolled_steps")
        self.at_least(1, "solver_loss.noise_spread", "guide.width", "guide.first_passes")
        self.at_least(0, "solver_loss.stiffness_penalty", "guide.depth")
        self.require_that("beta2", lambda beta: 0 <= beta < 1, "0 ≤ beta2 < 1")
        self.require_that(
            "crop",
            lambda crop: [*map(type, crop)] == [int, int] and min(crop) >= 8,
            "[height,width], from 8",
        )
