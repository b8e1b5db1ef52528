"""A measured CT scan, from its file to one problem for each slice."""

from dataclasses import fields, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.ct.acquisition import SliceModel, named_sinogram_acquisition
from lpn_pipeline.ct.checks.doubts import other_centre, scan_doubts, slice_doubts
from lpn_pipeline.ct.corrections import air, intensity, outliers, rings
from lpn_pipeline.ct.interior import interior
from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.ct.sinogram import Sinogram, binning_for
from lpn_pipeline.ct.survey import views
from lpn_pipeline.ct.survey.geometry import find_grid, find_rays
from lpn_pipeline.ct.survey.variance import Errors, model_error, noise_of
from lpn_pipeline.errors import require
from lpn_pipeline.pipeline.measured import Measured
from lpn_pipeline.pipeline.source import Prepared, Request
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.ct_keys import CTKeys
from lpn_pipeline.scans.findings import Finding
from lpn_pipeline.scans.notes import Notes

PAPER_CT_SIZE = 512
_FEWEST_BINS = 5
#: Of each sinogram that is kept for the figure.
_MOST_SHOWN = 400


def measured_ct(scan: CTScan, request: Request) -> Measured:
    if request.problem.angles is not None:
        return InNamedGeometry(scan, request)
    return MeasuredCT(scan, request)


class MeasuredCT(Measured):
    """Corrects and calibrates the scan on one slice, whose geometry and scale all slices share."""

    def __init__(self, scan: CTScan, request: Request) -> None:
        super().__init__(scan, request)
        self.refuse(["problem.bins"], "alone", "add problem.angles")
        scan = replace(scan, slices=scan.slices.remembering())
        self._probe = probe = self._choose_probe(scan)
        with self.naming(probe):
            self._raw = views.with_views_as_rows(scan, probe)
            scan = self._corrected(self._raw)
            self.scan = self._calibrated(replace(scan, slices=scan.slices.remembering()))
        self.notes, self.findings = [*self.scan.notes, *self._choice], list(self.scan.findings)

    def acquire(self, index: int) -> Prepared:
        with self.naming(index):
            sinogram, doubts = self._about_its_axis(index)
            model = self._model(sinogram)
            errors, notes = self._errors(model)
            acquisition = model.acquisition(self._scale, errors)
        if self.scan.counts_y_upwards:
            upright = acquisition.to_image
            acquisition = replace(acquisition, to_image=lambda x: upright(x).flip(0))
        findings = [Finding("ct", doubt) for doubt in (*doubts, *slice_doubts(sinogram))]
        whole = replace(acquisition, extras=partial(self._pictures, index, model))
        return Prepared(interior(whole, self.request.problem.projector), notes, findings)

    def _about_its_axis(self, index: int) -> tuple[Sinogram, list[str]]:
        sinogram, given = self._sinogram(self.scan, index), self.keys.centre
        is_settled = self.keys.check is False or (index == self._probe and given is None)
        if is_settled or (centre := other_centre(sinogram)) is None:
            return sinogram, []
        if given is not None:
            return sinogram, [
                f"The views agree on an axis near bin {centre:.0f}, not scan.centre={given:g}. "
                "Leave scan.centre out."
            ]
        return replace(sinogram, centre=centre), [
            "The axis falls on other bins in other slices, so it may be tilted. Each slice was "
            "reconstructed about its own. To use one for all, set scan.centre."
        ]

    def _choose_probe(self, scan: CTScan) -> int:
        """Of a cone beam, only the middle row is a fan."""
        if len(scan) <= 2 or not scan.setting("source_to_axis") or not scan.is_projections:
            return views.telling_slice(scan)
        middle = sorted({(len(scan) - 1) // 2, len(scan) // 2})
        if self.request.slices == "auto":
            self.indices = middle[-1:]
            self._choice = [f"Reconstructing only row {middle[-1]}, the middle of the cone beam."]
        others = [str(index) for index in self.indices if index not in middle]
        require(
            not others,
            f"{scan.path} is a cone-beam scan, of which only the middle row is a fan. Rows "
            f"{', '.join(others[:5])}{' and more' * (len(others) > 5)} would come out wrong. "
            f"Set slices=[{middle[-1]}].",
        )
        return middle[-1]

    def _corrected(self, scan: CTScan) -> CTScan:
        probe = self._probe
        scan = outliers.without_non_finite(intensity.as_line_integrals(scan, probe), probe)
        require(
            np.nan_to_num(scan[probe]).any() or self.keys.scale,
            "measurement is blank in this slice. Check scan.values, scan.flat and scan.dark.",
        )
        scan, self._order = views.with_views_in_order(scan, probe)
        scan = air.with_air_at_zero(outliers.without_outliers(scan, probe), probe)
        return rings.without_rings(scan, probe)

    def _calibrated(self, scan: CTScan) -> CTScan:
        notes, factor = Notes(), self.keys.bin or 1
        self.rays = find_rays(scan, scan[self._probe], notes)
        require(
            self.rays.bins // factor >= _FEWEST_BINS,
            f"scan.bin={factor} leaves too few of {self.rays.bins} bins. Use a smaller number.",
        )
        sinogram = self._sinogram(scan, self._probe)
        small = self._quick_look(sinogram)
        if factor > 1:
            shape = f"{len(small.degrees)} views of {small.bins} bins"
            notes.add("binning", f"by {factor}, to {shape}", "scan.bin")
        self._grid = find_grid(small, self.keys.size, notes)
        self._scale = self.keys.scale or self._model(sinogram).scale()
        notes.add("scale", f"{self._scale:.3g}", "scan.scale", self.keys.scale)
        return scan.noted(*notes.lines).warned(
            *(Finding("ct", doubt) for doubt in scan_doubts(scan, sinogram))
        )

    def _sinogram(self, scan: CTScan, index: int) -> Sinogram:
        beam = None if scan.open_beam is None else scan.open_beam[index]
        values = scan[index]
        if not np.isfinite(values).any():  # a dead row: its image is blank, with a warning
            values = values.copy()
            values[:, 0] = 0
        return replace(self.rays, values=values, open_beam=beam)

    def _quick_look(self, sinogram: Sinogram) -> Sinogram:
        """Fewer bins need fewer views."""
        if (factor := int(self.keys.bin or 1)) == 1:
            return sinogram
        enough = round(sinogram.bins / factor * sinogram.arc / 180)
        return sinogram.thinned(max(enough, len(sinogram.degrees) // factor)).binned(factor)

    def _model(self, sinogram: Sinogram) -> SliceModel:
        projector = self.request.problem.projector
        return SliceModel.of(self._quick_look(sinogram), self._grid, projector, self.tensor)

    def _errors(self, model: SliceModel) -> tuple[Errors, list[str]]:
        errors, notes = noise_of(model.sinogram), Notes()
        if given := self.keys.noise_std or self.request.problem.noise_std:
            return errors._replace(noise=given), []
        floor = max(model.discretisation_error(self._scale) ** 2 - errors.noise**2, 0) ** 0.5
        errors = errors._replace(model=max(model_error(model.sinogram, errors), floor))
        parts = f"noise {errors.noise:.2g} and the model's error {errors.model:.2g}"
        counts = "; each ray is weighed by its counts" * (errors.spread is not None)
        notes.add("noise level", f"{errors.total:.3g}, from {parts}{counts}", "scan.noise_std")
        return errors, notes.lines

    def _pictures(self, index: int, model: SliceModel, iterate: Tensor) -> dict[str, Tensor]:
        residual = model.residual(iterate, self._scale)
        if self.rays.fan and self.rays.fan.is_reversed:
            residual = residual[:, ::-1]
        sinograms = {
            "measured": self._raw[index][self._order],
            "corrected": self.scan[index],
            "residual": residual,
        }
        return {name: torch.tensor(_shrunk(values)) for name, values in sinograms.items()}


class InNamedGeometry(Measured):
    """Line integrals in a problem's own geometry and units, which are taken as they are."""

    suits_guide = True

    def __init__(self, scan: CTScan, request: Request) -> None:
        super().__init__(scan, request)
        fixed = [f"scan.{key.name}" for key in fields(CTKeys)]
        self.refuse([*fixed, "scan.scale"], "where the problem gives the angles", "use problem=ct")

    def acquire(self, index: int) -> Prepared:
        values, problem = self._scan[index], self.problem
        assert isinstance(problem, CTProblem)
        with self.naming(index):
            require(
                np.isfinite(values).all(),
                "measurement holds NaN or infinity. Use problem=ct, which gives them no weight.",
            )
            size, noise_std = self.keys.size or PAPER_CT_SIZE, self.keys.noise_std
            return Prepared(
                named_sinogram_acquisition(self.tensor(values), problem, size, noise_std)
            )


def _shrunk(values: np.ndarray) -> np.ndarray:
    """Every so many views, with neighbouring bins averaged, so that a dead bin still shows."""
    views, factor = (binning_for(length, _MOST_SHOWN) for length in values.shape)
    kept = values[::views, : values.shape[1] // factor * factor].astype(np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        return kept.reshape(len(kept), -1, factor).mean(2)
