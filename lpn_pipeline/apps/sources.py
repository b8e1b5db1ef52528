"""What the two sources of slices share: a dataset to simulate from, and a measured file."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import fields, replace
from operator import attrgetter
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from lpn_pipeline.apps.reconstruct_settings import ReconstructSettings
from lpn_pipeline.apps.targets import build
from lpn_pipeline.datasets.catalogue import select_slices
from lpn_pipeline.errors import require
from lpn_pipeline.formats.arrays.files import read_array
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.pipeline.problems import PAPER_PROBLEMS, Problem
from lpn_pipeline.reporting.run_folder import VolumePlace

DEFAULT_PROBLEMS = {"ct": "ct_low_dose", "mri": "mri_r4"}
_KEYS = {
    "ct": (
        *("problem.angles", "problem.bins", "problem.noise_std"),
        *("scan.angles", "scan.arc", "scan.angle_axis", "scan.centre", "scan.size"),
    ),
    "mri": (
        *("problem.acceleration", "problem.centre_fraction", "problem.relative_noise"),
        *("problem.mask", "problem.coil_maps"),
        *("scan.coil_axis", "scan.phase_axis", "scan.calibration", "scan.sets", "scan.crop"),
    ),
}


class Source(ABC):
    modality: str
    #: The problem's, for titles.
    name: str
    indices: list[int]
    #: What was found or inferred about the whole input.
    notes: list[str]

    def __init__(self, settings: ReconstructSettings, device: torch.device) -> None:
        self.settings, self.device = settings, device
        self.dtype = torch.float64 if settings.precision == 64 else torch.float32
        self.mask, self.maps = (
            self.tensor(read_array(path, settings.max_gigabytes)).squeeze() if path else None
            for path in (settings.problem.mask, settings.problem.coil_maps)
        )

    @abstractmethod
    def acquire(self, index: int) -> tuple[Acquisition, list[str]]:
        """The slice's problem, and what was inferred about it."""

    @abstractmethod
    def place(self, index: int) -> VolumePlace: ...

    def tensor(self, array: np.ndarray) -> Tensor:
        dtype = self.dtype.to_complex() if np.iscomplexobj(array) else self.dtype
        return torch.tensor(array).to(self.device, dtype)

    def choose(self, count: int, default: int | str | list[int]) -> list[int]:
        wanted = self.settings.slices
        chosen = select_slices(count, default if wanted == "auto" else wanted)
        if wanted == "auto" and len(chosen) < count:
            self.notes.append(
                f"Reconstructing {len(chosen)} of {count} slices (slices=all for all)."
            )
        return chosen

    def problem_name(self, default: str) -> str:
        problem = self.settings.problem
        if problem.name not in ("auto", "ct", "mri"):
            return problem.name
        return problem.operator["_target_"].rpartition(".")[2] if problem.operator else default

    def problem(self) -> Problem:
        """The modality's default problem, with every value that the config gives."""
        if not self.settings.problem.operator:
            other = "mri" if self.modality == "ct" else "ct"
            self.refuse(_KEYS[other], f"to {self.modality.upper()}", f"set problem={other}")
        default = PAPER_PROBLEMS[self.modality][DEFAULT_PROBLEMS[self.modality]]
        given = {key.name: getattr(self.settings.problem, key.name) for key in fields(default)}
        return replace(default, **{key: value for key, value in given.items() if value is not None})

    def refuse(self, keys: Iterable[str], where: str, way_round: str) -> None:
        """A key that would be ignored is more likely a mistake than a wish."""
        for key in keys:
            require(
                attrgetter(key)(self.settings) is None,
                f"{key} does not apply {where}. Leave it out, or {way_round}.",
            )

    def own_operator(self, **offered: Any) -> Any:
        config = self.settings.problem.operator or {}
        torch.manual_seed(self.settings.seed)  # a random mask is then the same in every run
        operator = build("problem.operator", config, **offered)
        require(
            all(callable(getattr(operator, name, None)) for name in ("forward", "adjoint")),
            f"problem.operator._target_={config['_target_']} is no operator. "
            "Give it the methods forward and adjoint.",
        )
        return operator.to(self.device) if isinstance(operator, nn.Module) else operator


def real_image(iterate: Tensor) -> Tensor:
    """The one image of an iterate, or its magnitude."""
    image = iterate.reshape(iterate.shape[-2:])
    return image.abs() if image.is_complex() else image
