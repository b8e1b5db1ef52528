"""A measured MR scan, from its file to one problem for each slice."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.mri.acquisition import (
    KSpaceSettings,
    blank_acquisition,
    kspace_acquisition,
    readout_acquisition,
)
from lpn_pipeline.mri.checks.contents import content_doubts, require_maps
from lpn_pipeline.mri.corrections.centring import centred
from lpn_pipeline.mri.corrections.coils import compressed, whitened
from lpn_pipeline.mri.corrections.delays import without_delays
from lpn_pipeline.mri.corrections.reference import with_reference
from lpn_pipeline.mri.display import strongest_mixture
from lpn_pipeline.mri.operators.nufft import Nufft
from lpn_pipeline.mri.simulation import MRIProblem
from lpn_pipeline.mri.survey.given_maps import maps_by_slice, padded_to
from lpn_pipeline.mri.survey.kept_samples import choose_mask
from lpn_pipeline.mri.survey.sampling import grid_radius
from lpn_pipeline.pipeline.measured import Measured
from lpn_pipeline.pipeline.source import Prepared, Request
from lpn_pipeline.reporting.parts import VolumePlace
from lpn_pipeline.scans.findings import Finding
from lpn_pipeline.scans.mri import MRIScan
from lpn_pipeline.scans.notes import Notes

_ONLY_CARTESIAN = ("problem.acceleration", "problem.mask", "scan.phase_axis", "scan.reference")
#: Of a typical slice. A transform leaves this much in the empty slices of a noise-free volume.
_ROUNDING = 1e-6


class MeasuredMRI(Measured):
    def __init__(self, scan: MRIScan, request: Request) -> None:
        super().__init__(scan, request)
        self.refuse(["problem.trajectory"], "to a measured scan", "use scan.trajectory")
        if scan.trajectory is None:
            self.refuse(["scan.size"], "to MRI on a Cartesian grid", "use scan.crop")
        else:
            self.refuse(_ONLY_CARTESIAN, "to a non-Cartesian scan", "check scan.trajectory")
        if request.problem.acceleration is None:
            self.refuse(["problem.centre_fraction"], "alone", "add problem.acceleration")
        self.scan = scan
        self._checks = self.keys.check is not False
        self._undersample = None
        if self.mask is None and request.problem.acceleration is not None:
            assert isinstance(self.problem, MRIProblem)
            self._undersample = partial(self.problem.lines, seed=request.seed)
        self._nufft: Nufft | None = None
        self._phase_reference: Tensor | None = None
        self._rounding = 0.0
        typical = _brightest_of_a_few(scan)
        with self.naming(typical):
            self._correct(typical)
        self.notes, self.findings = [*self.scan.notes, *self._choice], list(self.scan.findings)

    def acquire(self, index: int) -> Prepared:
        scan, kspace = self.scan, self.tensor(self.scan[index])
        with self.naming(index):
            settings = self._settings(index)
            if (peak := kspace.abs().max().item()) <= self._rounding:
                blank = kspace.new_zeros(1, *self._image_shape(kspace))
                empty = Finding("empty_slice", "It holds only zeros, and so does its image.")
                return Prepared(blank_acquisition(blank, settings.crop), [], [empty] * (not peak))
            if scan.trajectory is None:
                return Prepared(*kspace_acquisition(kspace, settings, self._undersample))
            trajectory = torch.from_numpy(scan.trajectory[index]).double()
            if self._nufft is None or not self._nufft.trajectory.equal(trajectory):
                self._nufft = Nufft(trajectory, self._image_shape(kspace))
            # The units are those of the file's own matrix, however wide the grid that is solved.
            gain = scan.crop[0] / self._nufft.shape[0] if scan.crop else 1.0
            return Prepared(*readout_acquisition(kspace, self._nufft, settings, gain))

    def place(self, index: int) -> VolumePlace:
        scan = self.scan
        if not scan.volumes:
            return super().place(index)
        length = len(scan) // len(scan.volumes)
        name = f"{scan.name}_{scan.volumes[index // length]}"
        return VolumePlace(name, index % length, length, scan.affine)

    def _correct(self, typical: int) -> None:
        """Everything is judged on one slice, so that all of them are treated alike."""
        if self.scan.trajectory is None:
            self._correct_grid(typical)
        else:
            self.scan = without_delays(self.scan, typical)
        kspace = torch.from_numpy(self.scan[typical])
        peak = kspace.abs().max().item()
        kspace, self._rounding = kspace / peak, _ROUNDING * peak
        if self.maps is None:
            self._phase_reference = self.tensor(strongest_mixture(kspace).numpy())
        else:
            self._arrange_maps(kspace)
        if self.scan.trajectory is None:
            mask, _ = choose_mask(kspace, self._settings(typical), self._undersample, Notes())
            kept, radius = kspace * mask, grid_radius(mask)
        else:
            kept, radius = kspace, torch.from_numpy(self.scan.trajectory[typical]).norm(dim=-1)
        self.scan = compressed(whitened(self.scan, kept, radius.float()), len(kspace))

    def _correct_grid(self, typical: int) -> None:
        scan, kspace = self.scan, self.scan[typical]
        if self._checks:
            scan = scan.warned(*(Finding("mri", doubt) for doubt in content_doubts(kspace)))
        if scan.mask is not None and np.isclose(scan.mask.mean(), kspace.any(0).mean(), rtol=1e-3):
            scan = replace(scan, mask=None)  # it says no more than the zeros, which move with them
        # A mask or maps are made for the array as it is stored.
        if self.mask is None and scan.mask is None:
            fits = self.maps is not None and set(kspace.shape[1:]) <= set(self.maps.shape)
            scan = centred(scan, kspace, may_pad=not fits)
        self.scan = with_reference(scan, typical)

    def _arrange_maps(self, kspace: Tensor) -> None:
        assert self.maps is not None
        require(
            self.maps.isfinite().all() and self.maps.any(),
            "problem.coil_maps is all zero or not finite. Check the file, or leave the key out.",
        )
        shapes = [self._image_shape(kspace), *filter(None, [self.scan.crop])]
        self.maps = maps_by_slice(self.maps, len(self.scan), len(kspace), shapes)
        if self._checks:
            brightest = self.maps[:, 0].abs().sum((1, 2, 3)).argmax()
            require_maps(self.maps[brightest, 0].numpy(force=True))
        self.maps = padded_to(self.maps, shapes[0])

    def _image_shape(self, kspace: Tensor) -> tuple[int, int]:
        size = self.scan.size
        return (size, size) if size else (kspace.shape[1], kspace.shape[2])

    def _settings(self, index: int) -> KSpaceSettings:
        keys, scan, mask, maps = self.keys, self.scan, self.mask, self.maps
        if mask is None and scan.mask is not None and not self._undersample:
            mask = self.tensor(scan.mask)
        if maps is not None:
            maps = maps[index % len(maps)]
        return KSpaceSettings(
            mask=mask,
            coil_maps=maps,
            calibration=keys.calibration,
            # Lines of other moments have ghosts, which would pass for wrapped anatomy.
            sets=keys.sets or (1 if scan.shares_reference else None),
            noise_std=keys.noise_std,
            scale=keys.scale,
            phase_axis=keys.phase_axis,
            crop=(keys.crop[0], keys.crop[1]) if keys.crop else scan.crop,
            acquired_columns=scan.acquired_columns,
            reference=None if scan.reference is None else self.tensor(scan.reference[index]),
            covariance=scan.whitened_by,
            coils=scan.virtual_coils,
            phase_reference=self._phase_reference,
            check=self._checks,
        )


def _brightest_of_a_few(slices: MRIScan) -> int:
    count = len(slices)
    peaks = {index: abs(slices[index]).max() for index in {count // 4, count // 2, 3 * count // 4}}
    brightest = max(sorted(peaks), key=peaks.__getitem__)
    return brightest if peaks[brightest] else next(i for i in range(count) if slices[i].any())
