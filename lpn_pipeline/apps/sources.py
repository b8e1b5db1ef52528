"""Where a reconstruction's slices come from: simulated from a dataset, or a measured file."""

from abc import ABC, abstractmethod
from dataclasses import fields, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from lpn_pipeline.apps.reconstruct_settings import ProblemSettings, ReconstructSettings
from lpn_pipeline.apps.targets import build
from lpn_pipeline.data.angles import read_angles
from lpn_pipeline.data.arrays import read_array
from lpn_pipeline.data.datasets import open_dataset, select_slices
from lpn_pipeline.data.measurements import open_measurement
from lpn_pipeline.errors import InputError, require
from lpn_pipeline.operators import measured_sinogram
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.coil_maps import maps_for_target
from lpn_pipeline.operators.measured_kspace import KSpaceSettings, kspace_acquisition
from lpn_pipeline.operators.problems import (
    PAPER_PROBLEMS,
    CTProblem,
    MRIProblem,
    Problem,
    gaussian_like,
)
from lpn_pipeline.reporting.run_folder import VolumePlace

DEFAULT_PROBLEMS = {"ct": "ct_low_dose", "mri": "mri_r4"}
_ONLY_FOR = {
    "ct": ["problem.angles", "problem.bins", "problem.noise_std"]
    + [f"scan.{key}" for key in ("angles", "arc", "angle_axis", "centre", "size")],
    "mri": [f"problem.{key}" for key in ("acceleration", "centre_fraction", "relative_noise")]
    + ["problem.mask", "problem.coil_maps"]
    + [f"scan.{key}" for key in ("coil_axis", "phase_axis", "calibration", "sets", "crop")],
}


class Source(ABC):
    modality: str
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

    def tensor(self, array: Any) -> Tensor:
        tensor = torch.tensor(array)
        return tensor.to(self.device, self.dtype.to_complex() if tensor.is_complex() else self.dtype)

    def choose(self, count: int, default: int | str) -> list[int]:
        wanted = self.settings.slices
        return select_slices(count, default if wanted == "auto" else wanted)

    def problem(self) -> Problem:
        """The modality's default problem, with every value that the config gives."""
        for key in _ONLY_FOR["mri" if self.modality == "ct" else "ct"]:
            group, name = key.split(".")
            require(
                getattr(getattr(self.settings, group), name) is None or self.settings.problem.operator,
                f"{key} does not apply to {self.modality.upper()}. Leave it out, or set problem.",
            )
        default = PAPER_PROBLEMS[self.modality][DEFAULT_PROBLEMS[self.modality]]
        given = {field.name: getattr(self.settings.problem, field.name) for field in fields(default)}
        return replace(default, **{key: value for key, value in given.items() if value is not None})


class Simulated(Source):
    def __init__(self, settings: ReconstructSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        source, problem = settings.dataset, settings.problem
        opened = partial(open_dataset, source.name, source.root, max_gigabytes=settings.max_gigabytes)
        if source.name == "sample":
            dataset = opened(modality=source.modality or problem.modality)
        else:
            dataset = opened(modality=source.modality)
        self.modality = problem.modality or dataset.modality or ""
        require(self.modality, "These images may be CT or MRI. Set problem, or dataset.modality.")
        self.slices, self.notes = dataset.split(source.split), [dataset.summary]
        require(self.slices, f"dataset.split={source.split} holds no images. Use dataset.split=all.")
        # The first sample is the best one to look at.
        first_sample = source.name == "sample" and settings.slices == "auto"
        self.indices = [0] if first_sample else self.choose(len(self.slices), default=1)
        self.name = _name(problem, DEFAULT_PROBLEMS[self.modality])
        self._problem = self.problem()

    def acquire(self, index: int) -> tuple[Acquisition, list[str]]:
        clean, problem = self.tensor(self.slices[index])[None, None], self._problem
        seed = 100_003 * self.settings.seed + index
        if self.settings.problem.operator:
            return self._with_own_operator(clean, seed), []
        if isinstance(problem, CTProblem):
            return problem.simulate(clean, seed), []
        maps, shape = self.maps, tuple(clean.shape[-2:])
        if maps is not None:
            maps = _fitted_maps(maps, clean)
        elif (kspace := self.slices.kspace(index)) is not None:
            maps = maps_for_target(self.tensor(kspace), (shape[0], shape[1]))
        mask = self.mask
        require(
            mask is None or (tuple(mask.shape) in (shape, shape[1:]) and mask.any()),
            f"problem.mask is empty, or does not fit images of shape {shape}. "
            f"Give one of shape {shape[1:]} or {shape}, with 1 where k-space is acquired.",
        )
        return problem.simulate(clean, seed, maps, None if mask is None else mask != 0), []

    def _with_own_operator(self, clean: Tensor, seed: int) -> Acquisition:
        problem = self.settings.problem
        assert problem.operator and problem.noise_std
        operator = build("problem.operator", problem.operator | {"shape": list(clean.shape[-2:])})
        exact = operator.forward(clean)
        noise = gaussian_like(exact, seed) * (2**0.5 if exact.is_complex() else 1)
        noisy = exact + problem.noise_std * noise
        return Acquisition(noisy, operator, problem.noise_std, lambda x: x[0, 0].real, clean[0, 0])

    def place(self, index: int) -> VolumePlace:
        return VolumePlace(**vars(self.slices.volume(index)))


class Measured(Source):
    def __init__(self, settings: ReconstructSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        scan, problem = settings.scan, settings.problem
        require(not problem.operator, "problem.operator only simulates. For measured data, call "
                "lpn_pipeline.reconstruct from Python.")
        self.file = open_measurement(
            str(settings.measurement),
            modality=problem.modality,
            variable=scan.variable,
            coil_axis=scan.coil_axis,
            slice_axis=scan.slice_axis,
            max_gigabytes=settings.max_gigabytes,
        )
        self.modality, self.notes = self.file.modality, list(self.file.notes)
        self.indices = self.choose(len(self.file), default="all")
        self.name = _name(problem, self.modality)
        self._problem = self.problem()
        self._geometry = None
        if isinstance(self._problem, CTProblem) and problem.angles is None:
            self._geometry = self._infer_geometry()

    def _infer_geometry(self) -> measured_sinogram.SinogramSettings:
        scan = self.settings.scan
        angles = read_angles(scan.angles) if isinstance(scan.angles, str) else scan.angles
        angles = self.file.angles if angles is None else angles
        given = measured_sinogram.SinogramSettings(
            degrees=None if angles is None else tuple(map(float, angles)),
            arc=scan.arc,
            angle_axis=scan.angle_axis,
            size=scan.size,
            centre=scan.centre,
            noise_std=scan.noise_std or self.settings.problem.noise_std,
            scale=scan.scale,
            projector=self.settings.problem.projector,
        )
        middle = self.tensor(self.file[len(self.file) // 2])
        try:
            geometry, notes = measured_sinogram.infer_geometry(middle, given)
        except InputError as error:
            raise InputError(f"{self.settings.measurement}: {error}") from None
        self.notes += notes
        return geometry

    def acquire(self, index: int) -> tuple[Acquisition, list[str]]:
        values = self.tensor(self.file[index])
        try:
            if isinstance(self._problem, MRIProblem):
                return self._acquire_kspace(values, index, self._problem)
            if self._geometry:
                return measured_sinogram.sinogram_acquisition(values, self._geometry)
            scan = self.settings.scan
            return measured_sinogram.named_sinogram_acquisition(
                values, self._problem, scan.size or 512, scan.noise_std
            ), []
        except InputError as error:
            raise InputError(f"{self.settings.measurement}, slice {index}: {error}") from None

    def _acquire_kspace(
        self, kspace: Tensor, index: int, problem: MRIProblem
    ) -> tuple[Acquisition, list[str]]:
        scan, file, maps = self.settings.scan, self.file, self.maps
        if maps is not None and len(file) > 1 and maps.ndim == 4 and len(maps) == len(file):
            maps = maps[index]
        stored_mask = None if file.mask is None else self.tensor(file.mask)
        settings = KSpaceSettings(
            mask=stored_mask if self.mask is None else self.mask,
            coil_maps=maps,
            calibration=scan.calibration,
            sets=scan.sets,
            noise_std=scan.noise_std,
            scale=scan.scale,
            phase_axis=scan.phase_axis,
            crop=(scan.crop[0], scan.crop[1]) if scan.crop else file.crop,
            acquired_columns=file.acquired_columns,
        )
        undersamples = self.settings.problem.acceleration is not None and self.mask is None
        lines = partial(problem.lines, seed=self.settings.seed) if undersamples else None
        return kspace_acquisition(kspace, settings, lines)

    def place(self, index: int) -> VolumePlace:
        return VolumePlace(self.file.name, index, len(self.file))


def _name(problem: ProblemSettings, default: str) -> str:
    return default if problem.name in ("auto", "ct", "mri") else problem.name


def _fitted_maps(maps: Tensor, clean: Tensor) -> Tensor:
    shape = clean.shape[-2:]
    maps = maps[None] if maps.ndim == 2 else maps
    maps = maps.movedim(-1, 0) if maps.shape[1:] != shape else maps
    require(
        maps.shape[1:] == shape and maps.any(),
        f"problem.coil_maps is blank, or does not fit images of shape {tuple(shape)}. "
        "Give maps of shape (coils, height, width).",
    )
    return maps
