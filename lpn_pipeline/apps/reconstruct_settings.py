"""The keys of `lpn-reconstruct`."""

import math
from dataclasses import dataclass
from typing import Any

from lpn_pipeline.apps.settings import Checks, JobSettings
from lpn_pipeline.errors import require

EXPORTS = ("nifti", "fastmri")
ALGORITHMS = ("envelope", "pgd", "averaged", "scaled", "admm", "ppm", "tv")
#: A solver holds about 40 images in float32.
_BYTES_PER_PIXEL = 160


@dataclass
class AlgorithmSettings(Checks):
    prefix = "algorithm."

    name: str
    residual_scale: float
    residual_power: float

    def __post_init__(self) -> None:
        self.one_of("name", *ALGORITHMS)
        self.above(0, "residual_scale")
        self.above(1.5, "residual_power")


@dataclass
class ProblemSettings(Checks):
    prefix = "problem."

    name: str
    modality: str | None
    angles: int | None
    bins: int | None
    noise_std: float | None
    projector: str
    acceleration: float | None
    centre_fraction: float | None
    relative_noise: float | None
    mask_type: str
    mask: str | None
    coil_maps: str | None
    #: A `_target_` with its arguments.
    operator: dict[str, Any] | None

    def __post_init__(self) -> None:
        self.one_of("modality", "ct", "mri")
        self.one_of("projector", "auto", "sparse", "matrix_free", "leap")
        self.one_of("mask_type", "paper", "fastmri_random", "fastmri_equispaced")
        self.at_least(1, "angles", "bins", "acceleration")
        self.at_least(0, "noise_std", "relative_noise")
        self.check("centre_fraction", lambda share: 0 <= share <= 1, "0 to 1")
        if self.operator:
            require(
                isinstance(self.operator.get("_target_"), str),
                "problem.operator names no class. Add +problem.operator._target_=module.Class.",
            )
            require(
                self.noise_std,
                "problem.operator needs a noise level. Set problem.noise_std above 0.",
            )


@dataclass
class ScanSettings(Checks):
    prefix = "scan."

    variable: str | None
    slice_axis: int | None
    noise_std: float | None
    scale: float | None
    coil_axis: int | None
    phase_axis: int | None
    calibration: int | None
    sets: int | None
    crop: list[int] | None
    #: A file, or a list of degrees.
    angles: Any
    arc: float | None
    angle_axis: int | None
    centre: float | None
    size: int | None

    def __post_init__(self) -> None:
        self.above(0, "noise_std", "scale", "size")
        self.one_of("sets", 1, 2)
        self.check("crop", lambda crop: len(crop) == 2 and min(crop) > 0, "[height,width]")
        self.check("centre", math.isfinite, "the bin on which the axis falls")
        self.check(
            "angles",
            lambda angles: isinstance(angles, str) or all(map(math.isfinite, angles)),
            "a file, or a list of degrees",
        )


@dataclass
class ReconstructSettings(JobSettings):
    measurement: str | None
    slices: Any
    problem: ProblemSettings
    scan: ScanSettings
    algorithm: AlgorithmSettings
    strength: float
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
        self.check("export", lambda names: set(names) <= set(EXPORTS), "nifti, fastmri or both")
        self.check("slices", _is_selection, "a count, a list such as [0,5]", ("all", "auto"))
        self.above(0, "strength")
        self.one_of("precision", 32, 64)
        self.check("iterations", lambda count: count >= 1, "1 or more", ("auto", "paper"))
        self.check("tolerance", lambda tolerance: tolerance >= 0, "0 or more", ("auto",))
        guaranteed = "where convergence is guaranteed"
        self.check("eta", lambda eta: 0 < eta < 1, f"0 < eta < 1, {guaranteed}", ("auto",))
        for key in ("lambda", "gamma"):
            wanted, field = f"0 < {key} ≤ 1, {guaranteed}", key.replace("lambda", "lambda_")
            self.check(field, lambda value: 0 < value <= 1, wanted, ("auto", "paper"))
        require(
            (self.scan.size or 0) ** 2 * _BYTES_PER_PIXEL <= self.max_gigabytes * 1e9,
            f"scan.size={self.scan.size} needs more than max_gigabytes={self.max_gigabytes:g}. "
            "Use a smaller image, or raise max_gigabytes.",
        )
        self._refuse_idle_keys()

    def _refuse_idle_keys(self) -> None:
        require(
            not (self.checkpoint and self.algorithm.name == "tv"),
            "algorithm=tv uses no checkpoint. Leave checkpoint out, or choose another algorithm.",
        )
        require(
            not (self.measurement and self.dataset.root),
            "measurement and dataset.root both name the input. Give only one.",
        )
        for key, value in vars(self.scan).items():
            require(
                self.measurement or value is None,
                f"scan.{key} describes a measured file. Add measurement=FILE, or leave it out.",
            )


def _is_selection(slices: Any) -> bool:
    if isinstance(slices, list):
        return {type(index) for index in slices} == {int} and min(slices) >= 0
    return type(slices) is int and slices >= 1
