"""Measurements simulated from a dataset's clean images, which are then the truth."""

from functools import partial

from torch import Tensor

from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.datasets.catalogue import open_dataset
from lpn_pipeline.errors import require
from lpn_pipeline.files import digest
from lpn_pipeline.formats.images.dicom_series import DicomVolume
from lpn_pipeline.formats.images.volumes import HOUNSFIELD_WINDOW
from lpn_pipeline.mri.coil_maps import maps_for_target
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.noise import gaussian_like
from lpn_pipeline.operators.wrapping import require_adjoint
from lpn_pipeline.pipeline.keys import DatasetKeys
from lpn_pipeline.pipeline.source import DEFAULT_PROBLEMS, Prepared, Request, Source, real_image
from lpn_pipeline.reporting.origin import DicomFrame, Origin
from lpn_pipeline.reporting.parts import VolumePlace
from lpn_pipeline.scans.keys import ScanKeys


class Simulated(Source):
    def __init__(self, wanted: DatasetKeys, request: Request) -> None:
        problem = request.problem
        is_sample = wanted.name == "sample"
        dataset = open_dataset(
            wanted.name,
            wanted.root,
            modality=wanted.modality or (problem.modality if is_sample else None),
            max_gigabytes=request.max_gigabytes,
        )
        modality = problem.modality or dataset.modality or ""
        require(
            modality,
            f"dataset.root={wanted.root} does not say whether it is CT or MRI. "
            "Set a problem, such as problem=ct_low_dose or problem=mri_r4.",
        )
        super().__init__(request, modality, ScanKeys())
        self.slices = dataset.split(wanted.split)
        require(
            self.slices, f"dataset.split={wanted.split} holds no images. Use dataset.split=all."
        )
        # The first sample is the best one to look at.
        self.indices, choice = self.choose(len(self.slices), default=[0] if is_sample else 1)
        self.notes = [dataset.summary, *choice]
        self.name = self.problem_name(DEFAULT_PROBLEMS[self.modality])
        self.suits_guide = not request.problem.operator

    def acquire(self, index: int) -> Prepared:
        clean, problem = self.tensor(self.slices[index])[None, None], self.problem
        seed = 100_003 * self.request.seed + index
        shape = clean.shape[-2], clean.shape[-1]
        if self.request.problem.operator:
            return Prepared(self._through_own_operator(clean, seed))
        if isinstance(problem, CTProblem):
            return Prepared(problem.simulate(clean, seed))
        return Prepared(problem.simulate(clean, seed, self._maps(index, shape), self._mask(shape)))

    def place(self, index: int) -> VolumePlace:
        return self.slices.volume(index)

    def fingerprint(self, index: int | None = None) -> str:
        if index is None:
            return digest(self.slices.fingerprint(), *self.given_arrays())
        volume, position = self.slices.locate(index)
        return digest(volume.read(position))

    def origin(self, index: int) -> Origin:
        volume, position = self.slices.locate(index)
        dicom = None
        if isinstance(volume, DicomVolume):
            frame = volume.frames[position]
            dicom = DicomFrame(frame.pixels.path, frame.number, frame.position)
        return Origin(
            volume.modality or self.modality,
            volume.window,
            volume.window == HOUNSFIELD_WINDOW,
            partial(volume.read, position),
            dicom,
        )

    def _maps(self, index: int, shape: tuple[int, int]) -> Tensor | None:
        if self.maps is None:
            kspace = self.slices.kspace(index)
            return None if kspace is None else maps_for_target(self.tensor(kspace), shape)
        maps = self.maps[None] if self.maps.ndim < 3 else self.maps
        maps = maps if maps.shape[1:] == shape else maps.movedim(-1, 0)
        require(
            maps.shape[1:] == shape and maps.any(),
            f"problem.coil_maps is blank, or does not fit images of shape {shape}. "
            "Give maps of shape (coils, height, width).",
        )
        return maps

    def _mask(self, shape: tuple[int, int]) -> Tensor | None:
        if self.mask is None:
            return None
        require(
            self.mask.shape in (shape, shape[1:]) and self.mask.any(),
            f"problem.mask is empty, or does not fit images of shape {shape}. "
            f"Give one of shape {shape[1:]} or {shape}, with 1 where k-space is acquired.",
        )
        return self.mask != 0

    def _through_own_operator(self, clean: Tensor, seed: int) -> Acquisition:
        operator = self.own_operator(shape=tuple(clean.shape[-2:]))
        require_adjoint(operator, clean)
        exact, noise_std = operator.forward(clean), self.request.problem.noise_std
        assert noise_std
        noise = gaussian_like(exact, seed) * (2**0.5 if exact.is_complex() else 1)
        return Acquisition(exact + noise_std * noise, operator, noise_std, real_image, clean[0, 0])
