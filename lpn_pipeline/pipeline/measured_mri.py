"""A measured MR scan, from its file to one problem for each slice."""

from dataclasses import replace
from functools import partial

import torch

from lpn_pipeline.mri.acquisition.base import PlannedSlice
from lpn_pipeline.mri.acquisition.cartesian import CartesianSlice
from lpn_pipeline.mri.acquisition.frames import Film
from lpn_pipeline.mri.acquisition.misfit import measured_misfit
from lpn_pipeline.mri.acquisition.non_cartesian import NonCartesianSlice
from lpn_pipeline.mri.checks import contents, echo, fit, focus
from lpn_pipeline.mri.plan import MRIPlan
from lpn_pipeline.mri.planning.steps import make_plan
from lpn_pipeline.mri.simulation import MRIProblem
from lpn_pipeline.mri.survey.frames import time_average
from lpn_pipeline.mri.survey.slices import Survey, surveyed
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.pipeline.measured import Measured
from lpn_pipeline.pipeline.source import Prepared, Request
from lpn_pipeline.reporting.parts import VolumePlace
from lpn_pipeline.scans.findings import Finding
from lpn_pipeline.scans.mri import MRIScan

_ONLY_CARTESIAN = ("problem.acceleration", "problem.mask", "scan.phase_axis", "scan.reference")


class MeasuredMRI(Measured):
    """Surveys, plans and checks the scan once. Each slice then follows the plan."""

    plan: MRIPlan
    is_complex = True
    smaller_with = ("fewer scan.coils",)

    def __init__(self, scan: MRIScan, request: Request) -> None:
        super().__init__(scan, request)
        self.scan, self._average, checks = scan, time_average(scan), self.keys.check is not False
        self.across = "frames" if scan.frames > 1 else "slices"
        self._refuse_idle_keys()
        survey = self._survey()
        with self.naming(survey.bright[0] * scan.frames):
            findings = contents.not_kspace(survey) if checks else []
            self.plan, brightest = make_plan(survey, self.tensor)
            findings += echo.unclear_centre(self.plan) + echo.half_echo(self.plan)
            findings += self._check(brightest.average) if checks else []
        #: The latest slice in space, whose maps need not be estimated again. Slices among others
        #: are prepared on fewer threads, which would round otherwise.
        self._latest = brightest if len(scan) == 1 else None
        self.adopt(self.plan, findings)

    def acquire(self, index: int) -> Prepared:
        with self.naming(index):
            return self._prepared(self._planned(index))

    def neighbours(self, index: int) -> range:
        length = self.scan.frames if self.across == "frames" else self.scan.adjoining
        return range(first := index - index % length, first + length)

    def acquire_slab(self, indices: range) -> list[Prepared]:
        if len(indices) == 1:
            return [self.acquire(indices[0])]
        slab = [self._in_slab(index, may_crop=True) for index in indices]
        if len({shape for _, shape in slab if shape}) > 1:
            slab = [self._in_slab(index, may_crop=False) for index in indices]
        like = next((prepared.acquisition for prepared, shape in slab if shape), None)
        return [each if shape or not like else _blank_like(like, each) for each, shape in slab]

    def place(self, index: int) -> VolumePlace:
        scan, (position, frame) = self.scan, divmod(index, self.scan.frames)
        length = len(scan) // scan.frames // (len(scan.volumes) or 1)
        place = super().place(index)
        return place._replace(
            name=f"{scan.name}_{scan.volumes[position // length]}" if scan.volumes else scan.name,
            position=position % length,
            length=length,
            frames=scan.frames,
            frame=frame,
            frame_seconds=scan.frame_seconds,
        )

    def _planned(self, index: int) -> PlannedSlice:
        film = self._latest
        if not film or index not in film.indices:
            film = Film(self.scan, self._average, self.plan, index // self.scan.frames, self.tensor)
        self._latest = film if self.scan.frames > 1 else None
        return film.frame(index)

    def _prepared(self, planned: PlannedSlice) -> Prepared:
        if planned.is_empty:
            empty = Finding("empty_slice", "It holds only zeros, and so does its image.")
            return Prepared(planned.blank_acquisition(), [], [] if planned.peak else [empty])
        findings = echo.spikes(planned)
        if self.plan.misfits.value and (misfit := measured_misfit(planned)):
            planned.misfit = misfit.share
            findings.insert(0, fit.finding(self.scan, self.plan, misfit))
        return Prepared(planned.acquisition(), planned.notes(), findings)

    def _in_slab(self, index: int, may_crop: bool) -> tuple[Prepared, tuple[int, int] | None]:
        """A slice on the scale of its volume, and the shape that is solved unless it is empty."""
        with self.naming(index):
            planned = self._planned(index)
            planned.may_crop = may_crop
            if scale := self.plan.volume_scale.value:
                planned.scale = scale
            return self._prepared(planned), None if planned.is_empty else planned.solved_shape

    def _refuse_idle_keys(self) -> None:
        self.refuse(["problem.trajectory"], "to a measured scan", "use scan.trajectory")
        if self.scan.trajectory is None:
            self.refuse(["scan.size"], "to MRI on a Cartesian grid", "use scan.crop")
        else:
            self.refuse(_ONLY_CARTESIAN, "to a non-Cartesian scan", "check scan.trajectory")
        if self.request.problem.acceleration is None:
            self.refuse(["problem.centre_fraction"], "alone", "add problem.acceleration")

    def _survey(self) -> Survey:
        undersample = None
        if self.mask is None and self.request.problem.acceleration is not None:
            assert isinstance(self.problem, MRIProblem)
            undersample = partial(self.problem.lines, seed=self.request.seed)
        return replace(surveyed(self.scan), mask=self.mask, maps=self.maps, undersample=undersample)

    def _check(self, brightest: PlannedSlice) -> list[Finding]:
        contents.require_maps(self.plan)
        contents.require_coils(brightest, is_explained=not self.plan.misfits.value)
        findings = fit.surveyed_misfits(self.scan, self.plan)
        if isinstance(brightest, CartesianSlice):
            return echo.rolled(brightest) + (findings or fit.ghosts(brightest))
        assert isinstance(brightest, NonCartesianSlice)
        return findings or focus.off_resonance(brightest)


def _blank_like(neighbour: Acquisition, empty: Prepared) -> Prepared:
    """An empty slice, with iterates of its neighbour's shape."""
    blank = replace(
        empty.acquisition,
        measurement=torch.zeros_like(neighbour.measurement),
        operator=neighbour.operator,
        noise_std=neighbour.noise_std,
    )
    return empty._replace(acquisition=blank)
