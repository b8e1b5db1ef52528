"""The slices of a measured file, with whatever it does not state inferred."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import torch
from torch import Tensor

from lpn_pipeline.apps.reconstruct_settings import ReconstructSettings
from lpn_pipeline.apps.sources import Source, real_image
from lpn_pipeline.ct.acquisition import (
    SinogramSettings,
    infer_geometry,
    named_sinogram_acquisition,
    sinogram_acquisition,
)
from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.errors import InputError, require
from lpn_pipeline.formats.ct.angles import read_angles
from lpn_pipeline.formats.measurements import open_measurement
from lpn_pipeline.mri.acquisition import (
    KSpaceSettings,
    blank_acquisition,
    kspace_acquisition,
)
from lpn_pipeline.mri.simulation import MRIProblem
from lpn_pipeline.operators.adjoints import require_adjoint
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.reporting.run_folder import VolumePlace

PAPER_CT_SIZE = 512
_FIXED_BY_A_PROBLEM = ("scan.angles", "scan.arc", "scan.angle_axis", "scan.centre", "scan.scale")

log = logging.getLogger(__name__)


class Measured(Source):
    def __init__(self, settings: ReconstructSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        scan, problem = settings.scan, settings.problem
        self.file = open_measurement(
            str(settings.measurement),
            modality=problem.modality,
            variable=scan.variable,
            coil_axis=scan.coil_axis,
            slice_axis=scan.slice_axis,
            max_gigabytes=settings.max_gigabytes,
        )
        require(
            any(values.any() for values in self.file),
            f"{settings.measurement} holds only zeros. Export it again, or check scan.variable.",
        )
        self.modality, self.notes = self.file.modality, list(self.file.notes)
        self.indices = self.choose(len(self.file), default="all")
        self.name = self.problem_name(self.modality)
        self._problem = self.problem()
        self._operator = self.own_operator() if problem.operator else None
        self._geometry = None
        if self._operator is not None:
            return
        if self.modality == "mri":
            if problem.acceleration is None:
                self.refuse(["problem.centre_fraction"], "alone", "add problem.acceleration")
        elif problem.angles is None:
            self.refuse(["problem.bins"], "alone", "add problem.angles")
            self._geometry = self._infer_geometry()
        else:
            self.refuse(_FIXED_BY_A_PROBLEM, "where the problem gives the angles", "use problem=ct")

    def acquire(self, index: int) -> tuple[Acquisition, list[str]]:
        values, scan = self.tensor(self.file[index]), self.settings.scan
        with self._naming(index):
            if self._operator is not None:
                return self._through_own_operator(values), []
            if isinstance(self._problem, CTProblem):
                if self._geometry:
                    return sinogram_acquisition(values, self._geometry)
                size = scan.size or PAPER_CT_SIZE
                return named_sinogram_acquisition(values, self._problem, size, scan.noise_std), []
            return self._acquire_kspace(values, index, self._problem)

    def place(self, index: int) -> VolumePlace:
        return VolumePlace(self.file.name, index, len(self.file))

    @contextmanager
    def _naming(self, index: int) -> Iterator[None]:
        """Operators know no files, so their refusals get the name here."""
        try:
            yield
        except InputError as error:
            where = f", slice {index}" if len(self.file) > 1 else ""
            raise InputError(f"{self.settings.measurement}{where}: {error}") from None

    def _infer_geometry(self) -> SinogramSettings:
        scan, problem = self.settings.scan, self.settings.problem
        angles = read_angles(scan.angles) if isinstance(scan.angles, str) else scan.angles
        angles = self.file.angles if angles is None else angles
        given = SinogramSettings(
            degrees=None if angles is None else tuple(map(float, angles)),
            arc=scan.arc,
            angle_axis=scan.angle_axis,
            size=scan.size,
            centre=scan.centre,
            noise_std=scan.noise_std or problem.noise_std,
            scale=scan.scale,
            projector=problem.projector,
        )
        middle = len(self.file) // 2
        sinogram = self.tensor(self.file[middle])
        with self._naming(middle):
            geometry, notes = infer_geometry(sinogram, given)
        self.notes += notes
        return geometry

    def _acquire_kspace(
        self, kspace: Tensor, index: int, problem: MRIProblem
    ) -> tuple[Acquisition, list[str]]:
        scan, file, mask, maps = self.settings.scan, self.file, self.mask, self.maps
        crop = (scan.crop[0], scan.crop[1]) if scan.crop else file.crop
        if not kspace.any():
            log.warning("Slice %d holds only zeros, and so does its image.", index)
            return blank_acquisition(kspace, crop), []
        if maps is not None and maps.ndim == 4 and len(maps) == len(file):
            maps = maps[index]
        undersamples = mask is None and self.settings.problem.acceleration is not None
        if mask is None and file.mask is not None and not undersamples:
            mask = self.tensor(file.mask)
        settings = KSpaceSettings(
            mask=mask,
            coil_maps=maps,
            calibration=scan.calibration,
            sets=scan.sets,
            noise_std=scan.noise_std,
            scale=scan.scale,
            phase_axis=scan.phase_axis,
            crop=crop,
            acquired_columns=file.acquired_columns,
        )
        lines = partial(problem.lines, seed=self.settings.seed) if undersamples else None
        return kspace_acquisition(kspace, settings, lines)

    def _through_own_operator(self, values: Tensor) -> Acquisition:
        operator, noise_std = self._operator, self.settings.problem.noise_std
        assert operator is not None and noise_std
        scale = self.settings.scan.scale or 1.0
        measurement = values.reshape(1, -1, *values.shape[-2:]) / scale
        require_adjoint(operator, operator.adjoint(measurement))
        return Acquisition(
            measurement, operator, noise_std / scale, lambda x: scale * real_image(x)
        )
