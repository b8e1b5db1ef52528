"""Measurements simulated from a dataset's clean images, which are then the truth."""

from functools import partial

from torch import Tensor

from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.datasets.catalogue import open_dataset
from lpn_pipeline.errors import require
from lpn_pipeline.files import digest
from lpn_pipeline.formats.images.dicom_series import DicomVolume
from lpn_pipeline.formats.images.volumes import HOUNSFIELD_WINDOW, Volume
from lpn_pipeline.mri.coil_maps import maps_for_target
from lpn_pipeline.pipeline.keys import DatasetKeys
from lpn_pipeline.pipeline.problems import (
    DEFAULT_PROBLEMS,
    MRIWithArrays,
    OperatorProblem,
    slice_seed,
)
from lpn_pipeline.pipeline.source import Prepared, Request, Source
from lpn_pipeline.reporting.origin import DicomFrame, Origin
from lpn_pipeline.reporting.parts import VolumePlace
from lpn_pipeline.scans.keys import ScanKeys

#: The real numbers of 15 coils.
_PER_MR_PIXEL = 30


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
        # Images of anything else get the CT prior, as they do in `reconstruct`.
        modality = problem.modality or dataset.modality or ("ct" if problem.operator else "")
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
        volumes = (self.slices.locate(index)[0] for index in self.indices)
        self.uses_test_split = any(map(dataset.is_for_testing, volumes))
        self.suits_guide, self.across = not request.problem.operator, self.slices.across
        self._pixels: dict[Volume, int] = {}

    def acquire(self, index: int) -> Prepared:
        clean, problem = self.tensor(self.slices[index])[None, None], self.problem
        seed, shape = slice_seed(self.request.seed, index), (clean.shape[-2], clean.shape[-1])
        if self.request.problem.operator:
            assert self.request.problem.noise_std
            own = OperatorProblem(self.own_operator(shape=shape), self.request.problem.noise_std)
            own.require_fit(clean)
            return Prepared(own.simulate(clean, seed))
        if isinstance(problem, CTProblem):
            return Prepared(problem.simulate(clean, seed))
        with_arrays = MRIWithArrays(problem, self._maps(index, shape), self.mask)
        return Prepared(with_arrays.simulate(clean, seed))

    def neighbours(self, index: int) -> range:
        return self.slices.neighbours(index)

    def numbers_in(self, index: int) -> tuple[int, int]:
        volume, _ = self.slices.locate(index)
        if volume not in self._pixels:
            self._pixels[volume] = self.slices[index].size
        pixels, problem = self._pixels[volume], self.problem
        if isinstance(problem, CTProblem):
            return pixels, problem.angles * problem.bins
        return pixels, _PER_MR_PIXEL * pixels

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
        if self.maps is not None or (kspace := self.slices.kspace(index)) is None:
            return self.maps
        return maps_for_target(self.tensor(kspace), shape)
