"""The keys of `lpn-reconstruct`."""

from dataclasses import dataclass
from typing import Any

from lpn_pipeline.apps.settings import JobSettings
from lpn_pipeline.errors import require

#: A solver holds about 40 images in float32.
_BYTES_PER_PIXEL = 160


@dataclass
class AlgorithmSettings:
    name: str
    residual_scale: float
    residual_power: float


@dataclass
class ReconstructSettings(JobSettings):
    measurement: str | None
    algorithm: AlgorithmSettings
    #: A `_target_` with its arguments, and the `sigma` of the noise that it removes.
    denoiser: dict[str, Any]
    strength: float
    across: Any
    memory_gigabytes: float | None
    eta: Any
    lambda_: Any
    gamma: Any
    iterations: int | str
    tolerance: Any
    precision: int
    export: Any
    fastmri_scores: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        self.export = [self.export] if isinstance(self.export, str) else self.export or []
        self.require_that(
            "export", lambda names: {*map(type, names)} <= {str}, "a name, or a list of them"
        )
        self.above(0, "strength", "memory_gigabytes", "algorithm.residual_scale")
        self.require_that("across", lambda key: isinstance(key, bool), "true, false", ("auto",))
        self.above(1.5, "algorithm.residual_power")
        self.require_that(
            "denoiser",
            lambda keys: "_target_" in keys and 0 < keys.get("sigma") < 1e3,
            "denoiser._target_=module.Name, and a denoiser.sigma above 0",
        )
        self.one_of("precision", 32, 64)
        self.require_that("iterations", lambda count: count >= 1, "1 or more", ("auto", "paper"))
        self.require_that("tolerance", lambda tolerance: tolerance >= 0, "0 or more", ("auto",))
        guaranteed = "where convergence is guaranteed"
        self.require_that("eta", lambda eta: 0 < eta < 1, f"0 < eta < 1, {guaranteed}", ("auto",))
        for key in ("lambda", "gamma"):
            wanted, field = f"0 < {key} ≤ 1, {guaranteed}", key.replace("lambda", "lambda_")
            self.require_that(field, lambda value: 0 < value <= 1, wanted, ("auto", "paper"))
        require(
            (self.scan.size or 0) ** 2 * _BYTES_PER_PIXEL <= self.max_gigabytes * 1e9,
            f"scan.size={self.scan.size} needs more than max_gigabytes={self.max_gigabytes:g}. "
            "Use a smaller image, or raise max_gigabytes.",
        )
