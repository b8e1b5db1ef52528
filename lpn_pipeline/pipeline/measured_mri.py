"""A measured MR scan, from its file to one problem for each slice."""

from dataclasses import replace
from functools import partial

from lpn_pipeline.mri.acquisition.cartesian import CartesianSlice
from lpn_pipeline.mri.acquisition.frames import Film
from lpn_pipeline.mri.checks import contents, echo, fit
from lpn_pipeline.mri.plan import MRIPlan
from lpn_pipeline.mri.planning.steps import make_plan
from lpn_pipeline.mri.simulation import MRIProblem
from lpn_pipeline.mri.survey.frames import time_average
from lpn_pipeline.mri.survey.slices import Survey, surveyed
from lpn_pipeline.pipeline.measured import Measured
from lpn_pipeline.pipeline.source import Prepared, Request
from lpn_pipeline.reporting.parts import VolumePlace
from lpn_pipeline.scans.findings import Finding, merged
from lpn_pipeline.scans.mri import MRIScan
from lpn_pipeline.scans.plan import Decision

_ONLY_CARTESIAN = ("problem.acceleration", "problem.mask", "scan.phase_axis", "scan.reference")


class MeasuredMRI(Measured):
    """Surveys, plans and checks the scan once. Each slice then follows the plan."""

    plan: MRIPlan

    def __init__(self, scan: MRIScan, request: Request) -> None:
        super().__init__(scan, request)
        self.scan, self._checks = scan, self.keys.check is not False
        self._refuse_idle_keys()
        survey = self._survey()
        self._average = time_average(scan)
        #: The latest slice in space, whose maps need not be estimated again.
        self._latest: Film | None = None
        with self.naming(survey.bright[0] * scan.frames):
            findings = contents.not_kspace(survey) if self._checks else []
            self.plan = make_plan(survey)
            findings += echo.unclear_centre(self.plan) + echo.half_echo(self.plan)
            findings += self._check(survey) if self._checks else []
        self.adopt(self.plan, findings)

    def acquire(self, index: int) -> Prepared:
        with self.naming(index):
            if not self._latest or index not in self._latest.indices:
                self._latest = self._film(self._average, index // self.scan.frames)
            planned = self._latest.frame(index)
            if planned.is_empty:
                empty = Finding("empty_slice", "It holds only zeros, and so does its image.")
                return Prepared(planned.blank_acquisition(), [], [] if planned.peak else [empty])
            misfits = fit.misfit(planned) if self.plan.keeps_misfit.value else []
            planned.misfit = sum(finding.measured or 0 for finding in misfits)
            findings = misfits + echo.spikes(planned)
            return Prepared(planned.acquisition(), planned.notes(), findings)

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

    def _film(self, average: MRIScan, position: int) -> Film:
        return Film(self.scan, average, self.plan, position, self.tensor)

    def _check(self, survey: Survey) -> list[Finding]:
        """If no maps explain a surveyed slice, every slice is checked for that as it is solved."""
        contents.require_maps(self.plan)
        findings, misfits = [], {}
        for position in survey.bright:
            film = self._film(survey.scan, position)
            if isinstance(film.average, CartesianSlice) and position == survey.bright[0]:
                findings += echo.rolled(film.average)
            frame = film.typical()
            misfits[frame.index] = fit.misfit(frame)
            contents.require_coils(film.average, is_explained=not misfits[frame.index])
            # Slices among others are solved on fewer threads, which would round otherwise.
            self._latest = film if len(self.scan) == 1 else None
        if any(misfits.values()):
            note = "what the coil maps do not explain: kept in the image (override with scan.check)"
            self.plan = replace(self.plan, keeps_misfit=Decision(True, "inference", note))
        for index, found in misfits.items():
            slices = (index,) if len(self.scan) > 1 else ()
            findings += [replace(finding, slices=slices) for finding in found]
        return merged(findings)
