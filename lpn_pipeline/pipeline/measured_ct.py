"""A measured CT scan, from its file to one problem for each slice."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.acquisition import SliceModel, named_sinogram_acquisition
from lpn_pipeline.ct.checks.scan import check_scan, check_slice
from lpn_pipeline.ct.corrections.slices import corrected_slice
from lpn_pipeline.ct.corrections.tilt import UprightRows
from lpn_pipeline.ct.interior import MARGIN, interior
from lpn_pipeline.ct.plan import CTPlan
from lpn_pipeline.ct.planning.alignment import upright_parallel
from lpn_pipeline.ct.planning.scan import plan_scan, telling_slices
from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.ct.sinogram import Sinogram, binning_for
from lpn_pipeline.ct.survey.margins import solved_size
from lpn_pipeline.ct.survey.noise import Errors, model_error, noise_of
from lpn_pipeline.errors import require
from lpn_pipeline.pipeline.measured import Measured
from lpn_pipeline.pipeline.source import Prepared, Request
from lpn_pipeline.reporting.parts import Voxel
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.ct_keys import CTKeys

PAPER_CT_SIZE = 512
#: Of each sinogram that is kept for the figure.
_MOST_SHOWN = 400


class MeasuredCT(Measured):
    """Plans the scan from a few of its slices, and applies that plan to each one."""

    plan: CTPlan
    smaller_with = ("scan.bin=2", "a smaller scan.size")

    def __init__(self, scan: CTScan, request: Request) -> None:
        super().__init__(scan, request)
        self.refuse(["problem.bins"], "alone", "add problem.angles")
        self._bin_width = self._length_unit()
        self.scan = scan = replace(scan, slices=scan.slices.remembering())
        self._has_rows = scan.is_projections and not scan.setting("source_to_axis")
        self._make_plan(scan)

    def _make_plan(self, scan: CTScan) -> None:
        positions = [self._middle_of_cone(scan)] if scan.is_cone else telling_slices(scan)
        with self.naming(positions[0]):
            plan, survey = upright_parallel(scan, *plan_scan(scan, positions))
            self.adopt(plan, check_scan(scan, plan, survey))
        self._surveyed, roll = survey.sinograms, plan.tilt.value
        self._upright = roll and UprightRows(scan, plan, roll, survey.typical.bins)

    def sinogram(self, index: int) -> Sinogram:
        if self._upright:
            return self._upright[index]
        return self._surveyed.get(index) or corrected_slice(self.scan, self.plan, index)

    def neighbours(self, index: int) -> range:
        return range(len(self.scan)) if self._has_rows else super().neighbours(index)

    def numbers_in(self, index: int) -> tuple[int, int]:
        """With the margin that is solved around an object that overflows the detector."""
        side = round((1 + 2 * MARGIN) * self.plan.grid.value.size)
        return side**2, super().numbers_in(index)[1]

    def acquire(self, index: int) -> Prepared:
        return self.acquire_slab(range(index, index + 1))[0]

    def acquire_slab(self, indices: range) -> list[Prepared]:
        """All get the grid of the one that overflows the detector most."""
        plan, sinograms = self.plan, {}
        for index in indices:
            with self.naming(index):
                sinograms[index] = self.sinogram(index)
        faintest = limits.LEAST_CONTRAST * plan.contrast.value
        coarse = {index: each.coarser(plan.binning.value) for index, each in sinograms.items()}
        grid = plan.grid.value
        size = max(solved_size(each, grid, faintest) for each in coarse.values())
        shared = limits.SHARED_MODEL_ERROR if self._has_rows and len(indices) > 1 else 1.0
        return [self._prepared(n, sinograms[n], coarse[n], size, shared) for n in indices]

    def _prepared(
        self, index: int, sinogram: Sinogram, coarse: Sinogram, size: int, shared: float
    ) -> Prepared:
        plan, projector = self.plan, self.request.problem.projector
        faintest = limits.LEAST_CONTRAST * plan.contrast.value
        with self.naming(index):
            model = SliceModel.of(coarse, plan.grid.value, projector, self.tensor, faintest, size)
            errors, notes = self._errors(model, shared)
            whole = model.acquisition(plan.scale.value, errors)
        whole = replace(whole, to_image=partial(self._shown, whole.to_image))
        whole = replace(whole, extras=partial(self._pictures, index, sinogram, model))
        return Prepared(interior(whole, projector), notes, check_slice(sinogram, faintest))

    def spacing(self) -> Voxel | None:
        if not (bins := self._scan.spacing):
            return None
        pixel = bins[2] * self.plan.grid.value.pixel_size
        return bins[0], pixel, pixel

    def _length_unit(self) -> float:
        """A bin's width, in the unit by which the result's attenuation is counted."""
        bins = self._scan.spacing
        require(
            not bins or bins[1] == bins[2],
            f"scan.pixel_size={self.keys.pixel_size} gives oblong pixels, and CT's are square. "
            "Give one number, or [slice,pixel].",
        )
        require(
            bins or self.keys.units != "per_mm",
            "scan.units=per_mm needs the size of a bin, which the file does not state. Set "
            "scan.pixel_size, in millimetres.",
        )
        return bins[2] if bins and self.keys.units == "per_mm" else 1.0

    def _shown(self, to_image: Callable[[Tensor], Tensor], iterate: Tensor) -> Tensor:
        """The image in the result's units, and the way round that the file's format has it."""
        image = to_image(iterate) / self._bin_width
        image = image.flip(0, 1) if self.scan.is_mirrored else image
        return image.flip(0) if self.scan.counts_y_upwards else image

    def _middle_of_cone(self, scan: CTScan) -> int:
        """The one row of a cone on a curved detector that is a fan. Other rows are refused."""
        middle = sorted({(len(scan) - 1) // 2, len(scan) // 2})
        if self.request.slices == "auto":
            self.indices = middle[-1:]
            self._choice = [f"Reconstructing only row {middle[-1]}, the middle of the cone beam."]
        others = [str(index) for index in self.indices if index not in middle]
        require(
            not others,
            f"{scan.path} is a cone on a curved detector, where only the middle row is a fan. "
            f"Rows {', '.join(others[:5])}{' and more' * (len(others) > 5)} would come out wrong. "
            f"Set slices=[{middle[-1]}].",
        )
        return middle[-1]

    def _errors(self, model: SliceModel, shared: float = 1.0) -> tuple[Errors, list[str]]:
        errors = noise_of(model.sinogram)
        if given := self.keys.noise_std or self.request.problem.noise_std:
            return errors._replace(noise=given), []
        floor = model.discretisation_error(self.plan.scale.value) ** 2 - errors.noise**2
        most = limits.LARGEST_MODEL_ERROR * self.plan.contrast.value
        unexplained = model_error(model.sinogram, errors, self.plan.disagreement.value, most)
        errors = errors._replace(model=shared * max(unexplained, max(floor, 0) ** 0.5))
        parts = f"noise {errors.noise:.2g} and the model's error {errors.model:.2g}"
        counts = "; each ray is weighed by its counts" * (errors.spread is not None)
        found = f"{errors.total:.3g}, from {parts}{counts}"
        return errors, [f"noise level: {found} (override with scan.noise_std)"]

    def _pictures(
        self, index: int, sinogram: Sinogram, model: SliceModel, iterate: Tensor
    ) -> dict[str, Tensor]:
        residual, stored = model.residual(iterate, self.plan.scale.value), self.scan[index]
        if sinogram.fan and sinogram.fan.is_reversed:
            residual = residual[:, ::-1]
        sinograms = {
            "measured": (stored.T if self.plan.angle_axis.value else stored)[self.plan.order.value],
            "corrected": sinogram.values,
            "residual": residual,
        }
        return {name: torch.tensor(shrunk(values)) for name, values in sinograms.items()}


class InNamedGeometry(Measured):
    """Line integrals in a problem's own geometry and units, which are taken as they are."""

    def __init__(self, scan: CTScan, request: Request) -> None:
        super().__init__(scan, request)
        fixed = [f"scan.{key.name}" for key in fields(CTKeys)]
        self.refuse(
            [*fixed, "scan.scale", "scan.pixel_size"],
            "where the problem gives the angles",
            "use problem=ct",
        )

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


def shrunk(values: np.ndarray) -> np.ndarray:
    """Every so many views, with neighbouring bins averaged, so that a dead bin still shows."""
    views, factor = (binning_for(length, _MOST_SHOWN) for length in values.shape)
    kept = values[::views, : values.shape[1] // factor * factor].astype(np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        return kept.reshape(len(kept), -1, factor).mean(2)
