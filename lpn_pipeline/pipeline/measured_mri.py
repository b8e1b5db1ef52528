"""A measured MR scan, from its file to one problem for each slice."""

from dataclasses import replace
from functools import partial

from lpn_pipeline.mri.acquisition import KSpaceSettings, blank_acquisition, kspace_acquisition
from lpn_pipeline.mri.simulation import MRIProblem
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.pipeline.measured import Measured
from lpn_pipeline.pipeline.source import Request
from lpn_pipeline.scans.mri import MRIScan


class MeasuredMRI(Measured):
    def __init__(self, scan: MRIScan, request: Request) -> None:
        super().__init__(scan, request)
        self.scan = scan
        self.refuse(["scan.size"], "to MRI", "set problem=ct")
        self.refuse(["problem.trajectory"], "to a measured scan", "use problem=mri")
        if request.problem.acceleration is None:
            self.refuse(["problem.centre_fraction"], "alone", "add problem.acceleration")

    def acquire(self, index: int) -> tuple[Acquisition, list[str]]:
        keys, scan, mask, maps, problem = self.keys, self.scan, self.mask, self.maps, self.problem
        assert isinstance(problem, MRIProblem)
        kspace = self.tensor(scan[index])
        crop = (keys.crop[0], keys.crop[1]) if keys.crop else scan.crop
        if not kspace.any():
            doubt = f"Slice {index} holds only zeros, and so does its image."
            return replace(blank_acquisition(kspace, crop), warnings=(doubt,)), []
        if maps is not None and maps.ndim == 4 and len(maps) == len(scan):
            maps = maps[index]
        undersamples = mask is None and self.request.problem.acceleration is not None
        if mask is None and scan.mask is not None and not undersamples:
            mask = self.tensor(scan.mask)
        lines = partial(problem.lines, seed=self.request.seed) if undersamples else None
        with self.naming(index):
            settings = KSpaceSettings(
                mask=mask,
                coil_maps=maps,
                calibration=keys.calibration,
                sets=keys.sets,
                noise_std=keys.noise_std,
                scale=keys.scale,
                phase_axis=keys.phase_axis,
                crop=crop,
                acquired_columns=scan.acquired_columns,
            )
            return kspace_acquisition(kspace, settings, lines)
