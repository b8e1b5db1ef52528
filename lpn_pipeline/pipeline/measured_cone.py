"""A measured cone-beam scan, from its file to one problem for each slab of slices."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.acquisition import SliceModel
from lpn_pipeline.ct.checks.cone import check_cone, check_row
from lpn_pipeline.ct.cone_slab import Reach
from lpn_pipeline.ct.corrections.tilt import UprightRows, with_rows_binned
from lpn_pipeline.ct.operators.choice import make_cone_projector
from lpn_pipeline.ct.operators.cone.geometry import ConeGeometry
from lpn_pipeline.ct.operators.cone.projector import ConeProjector
from lpn_pipeline.ct.operators.roll import Roll
from lpn_pipeline.ct.plan import ConePlan
from lpn_pipeline.ct.planning.alignment import row_aspect
from lpn_pipeline.ct.planning.cone import plan_cone
from lpn_pipeline.ct.planning.scan import telling_slices
from lpn_pipeline.ct.sinogram import Sinogram
from lpn_pipeline.ct.survey.edges import with_edge_errors
from lpn_pipeline.ct.survey.levels import clarity
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.weighting import Weighted
from lpn_pipeline.pipeline.measured_ct import MeasuredCT, shrunk
from lpn_pipeline.pipeline.source import IMAGE_COPIES, MEASUREMENT_COPIES, Prepared
from lpn_pipeline.progress import PATIENCE_SECONDS, progress
from lpn_pipeline.reporting.parts import VolumePlace, Voxel
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.findings import Finding

#: The voxels up to which a scan that comes with a header is solved whole by default.
QUICK_VOXELS = 160**3
#: A volume that needs more is cut in two. Rays cross few slices at the middle, so that is cheap.
_HALVED_BYTES = 3e9
#: No ray counts for more than this many typical ones, which keeps the solve short.
_HEAVIEST = 10
#: The weight of a ray that missed a rolled detector. Its neighbour's value still serves FDK.
_GUESSED = 0.01
#: Of the source's distance: the widest grid whose rays are followed to its rim.
_DEEPEST = 0.5


class _Row(NamedTuple):
    """One row as the projector describes it."""

    #: Line integrals, with bad samples filled in, and their inverse variances, as float32.
    values: np.ndarray
    weights: np.ndarray
    findings: list[Finding]
    is_empty: bool


class MeasuredCone(MeasuredCT):
    """Slice k is the plane that lands on row k at the axis. `scan.bin` bins both."""

    plan: ConePlan
    is_joint = True
    suits_guide = False

    def _make_plan(self, scan: CTScan) -> None:
        positions = telling_slices(scan)
        with self.naming(positions[0]):
            plan, survey = plan_cone(scan, positions)
            findings = check_cone(scan, plan, survey)
        typical, factor = survey.rows.typical, plan.binning.value
        self._factor = min(factor, len(scan))
        self._binned = with_rows_binned(scan, self._factor)
        tilt = plan.tilt.value.degrees if plan.tilt.value else 0.0
        roll = Roll(tilt, plan.central_row.value, plan.axis.value.centre, row_aspect(scan))
        roll = roll.binned(self._factor, 1)
        self._rows = UprightRows(self._binned, plan, roll, typical.bins)
        self._row_height = roll.aspect
        self._choose_slices(plan, round(roll.row))
        self.adopt(plan, findings)

        model = self._model(typical)
        self._finds_noise = not (self.keys.noise_std or self.request.problem.noise_std)
        is_short = self._finds_noise and typical.arc < 360
        self._caution = limits.SHORT_CONE_CAUTION if is_short else 1
        self._fan = model.projector.geometry
        self._typical, self._noise_notes = self._errors(model)
        depth = plan.solved_size.value / 2 * self._fan.pixel_size / (self._fan.source_to_axis or 1)
        self._reach = Reach(len(self._binned), roll.row, min(depth, _DEEPEST))

    def _choose_slices(self, plan: ConePlan, central: int) -> None:
        """`slices` counts the file's rows. A small scan with a header is too quick to preview."""
        count, factor = len(self._binned), self._factor
        self._choice = [f"rows: binned by {factor}, to {count} slices"] * (factor > 1)
        if self.request.slices != "auto":
            self.indices = [*dict.fromkeys(min(n // factor, count - 1) for n in self.indices)]
        elif self.scan.has_header and count * plan.grid.value.size**2 <= QUICK_VOXELS:
            self.indices = list(range(count))
            self._choice.append(
                f"Reconstructing all {count} slices, as the volume is small. Of a larger cone "
                "beam, the default is the middle row."
            )
        else:
            is_middle = plan.central_row.source == "default" or not 0 <= central < count
            self.indices = [count // 2 if is_middle else central]
            self._choice.append(
                f"Reconstructing only slice {self.indices[0]} of {count}, the middle of the cone "
                "beam (slices=all for the volume)."
            )

    def sinogram(self, index: int) -> Sinogram:
        return self._rows[index]

    def planes(self) -> list[int]:
        """The rows whose rays stay within one slice, and so are fans."""
        offsets = abs(np.arange(len(self._binned)) - self._reach.central_row)
        return np.flatnonzero(offsets <= max(0.5 / self._reach.depth, offsets.min())).tolist()

    def acquire_plane(self, index: int) -> Acquisition:
        model = replace(self._model(self._rows[index]), tensor=self.tensor)
        return model.acquisition(self.plan.scale.value, self._errors(model)[0])

    def neighbours(self, index: int) -> range:
        return range(len(self._binned))

    def place(self, index: int) -> VolumePlace:
        return super().place(index)._replace(length=len(self._binned))

    def fingerprint(self, index: int | None = None) -> str:
        return super().fingerprint(None if index is None else index * self._factor)

    def spacing(self) -> Voxel | None:
        voxel = super().spacing()
        return voxel and (voxel[0] * self._factor, voxel[1], voxel[2])

    def numbers_in(self, index: int) -> tuple[int, int]:
        return self.plan.solved_size.value**2, len(self._fan.degrees) * self._fan.bins

    def longest_slab(self, whole: range, margin: int) -> int:
        is_large = self.slab_bytes(whole) > _HALVED_BYTES
        return (self._reach.rows + 1) // 2 + 2 * margin if is_large else len(whole)

    def slab_bytes(self, indices: range) -> int:
        rows, (image, measurement) = self._reach.rows_seeing(indices), self.numbers_in(indices[0])
        slices = self._reach.slices_seen(rows) if rows else indices
        numbers = IMAGE_COPIES * image * len(slices) + MEASUREMENT_COPIES * measurement * len(rows)
        return numbers * self.request.dtype.itemsize

    def acquire_slab(self, indices: range) -> list[Prepared]:
        """Reads every row that sees these slices, and solves every slice that those rows see."""
        numbers, scale = self._reach.rows_seeing(indices), self.plan.scale.value
        read = progress("Rows", numbers, total=len(numbers), delay=PATIENCE_SECONDS)
        rows = {number: self._row(number) for number in read}
        solved = self._solved_slices(indices, rows)
        central, height = self._reach.central_row, self._row_height
        geometry = ConeGeometry(
            self._fan,
            slices=len(solved),
            rows=len(rows),
            slice_thickness=height,
            row_height=height,
            central_slice=central - solved.start,
            central_row=central - numbers.start,
        )
        projector = make_cone_projector(geometry, self.request.problem.projector)
        values = np.stack([row.values for row in rows.values()], 1)
        weights = np.stack([row.weights for row in rows.values()], 1)
        if self._finds_noise:
            weights = with_edge_errors(values, weights)
        weights = np.minimum(weights * self._typical.total**2, _HEAVIEST)
        operator = Weighted(projector, self.tensor(weights))
        operator.watched = self._watched(solved, indices).to(self.request.device)
        measurement = operator.weigh(self.tensor(values / scale)[None, None])
        whole = Acquisition(measurement, operator, self._caution * self._typical.total / scale)
        residuals = _Residuals(projector, operator, whole.measurement)
        return [
            Prepared(
                replace(
                    whole,
                    to_image=partial(self._shown, partial(self._slice, index - solved.start)),
                    extras=partial(self._row_pictures, index, index - numbers.start, residuals),
                ),
                self._noise_notes,
                rows[index].findings,
            )
            for index in indices
        ]

    def _solved_slices(self, wanted: range, rows: dict[int, _Row]) -> range:
        """Where the detector's outermost row sees only air, the object ends before it."""
        seen, last = self._reach.slices_seen(range(min(rows), max(rows) + 1)), self._reach.rows - 1
        start, stop = min(seen.start, wanted.start), max(seen.stop, wanted.stop)
        if 0 in rows and rows[0].is_empty:
            start = max(start, 0)
        if last in rows and rows[last].is_empty:
            stop = min(stop, last + 1)
        return range(start, stop)

    def _watched(self, solved: range, wanted: range) -> Tensor:
        """The wanted slices' inscribed circle. Few rays see the rest, which settles slowly."""
        places = torch.arange(self._fan.shape[0]) - (self._fan.shape[0] - 1) / 2
        circle = torch.hypot(places[:, None], places) <= self.plan.grid.value.size / 2
        return torch.tensor([index in wanted for index in solved])[:, None, None] & circle

    def _model(self, sinogram: Sinogram) -> SliceModel:
        plan = self.plan
        coarse = sinogram.coarser(plan.binning.value)
        return SliceModel.of(coarse, plan.grid.value, size=plan.solved_size.value)

    def _row(self, number: int) -> _Row:
        faintest = limits.LEAST_CONTRAST * self.plan.contrast.value
        with self.naming(number * self._factor):
            sinogram = self._rows[number]
        model = self._model(sinogram)
        errors, _ = self._errors(model)
        if self._finds_noise:
            # Interpolation hides noise in one row, and none of it from the volume.
            errors = errors._replace(noise=errors.noise / self._rows.noise_gain(number))
        values, weights = model.sinogram.filled, errors.weights(model.sinogram.values)
        weights = (np.ones_like(values) if weights is None else weights) / errors.total**2
        # As a sinogram of one view, so that it is binned and mirrored as the others are.
        share = np.where(self._rows.is_measured(number), 1, _GUESSED)[None]
        seen = replace(sinogram, values=share, degrees=sinogram.degrees[:1])
        weights *= seen.binned(self.plan.binning.value).as_projected().values
        height = (number - self._reach.central_row) * self._factor
        is_end = number in (0, self._reach.rows - 1)
        return _Row(
            values.astype(np.float32),
            weights.astype(np.float32),
            check_row(sinogram, faintest, height),
            is_end and _is_empty(values, errors.noise, faintest),
        )

    def _slice(self, place: int, iterate: Tensor) -> Tensor:
        size = self.plan.grid.value.size
        kept = slice((iterate.shape[-1] - size) // 2, (iterate.shape[-1] + size) // 2)
        return self.plan.scale.value * iterate[0, 0, place, kept, kept]

    def _row_pictures(
        self, index: int, place: int, residuals: "_Residuals", iterate: Tensor
    ) -> dict[str, Tensor]:
        plan, stored = self.plan, self._binned[index]
        corrected, residual = (plan.scale.value * each for each in residuals.of_row(place, iterate))
        bins = slice(None, None, -1 if plan.fan.value and plan.fan.value.is_reversed else 1)
        sinograms = {
            "measured": (stored.T if plan.angle_axis.value else stored)[plan.order.value],
            "corrected": corrected[:, bins],
            "residual": residual[:, bins],
        }
        return {name: torch.tensor(shrunk(values)) for name, values in sinograms.items()}


def _is_empty(values: np.ndarray, noise: float, faintest: float) -> bool:
    return clarity(values) <= limits.LEAST_CLARITY and abs(values.mean()) < max(
        noise, faintest / 10
    )


class _Residuals:
    """Projects a slab's result once for all of its rows."""

    def __init__(self, projector: ConeProjector, operator: Weighted, measurement: Tensor) -> None:
        self._projector, self._weights, self._measurement = projector, operator.weights, measurement
        self._last: tuple[Tensor, Tensor] | None = None

    def of_row(self, place: int, iterate: Tensor) -> tuple[np.ndarray, np.ndarray]:
        """Its line integrals, and what the volume leaves of them, with NaN for bad samples."""
        if self._last is None or self._last[0] is not iterate:
            self._last = iterate, self._projector.forward(iterate)
        values = self._measurement[0, 0, :, place] / self._weights[:, place].sqrt()
        return values.numpy(force=True), (values - self._last[1][0, 0, :, place]).numpy(force=True)
