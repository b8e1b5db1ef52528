"""A measured CT scan, from its file to one problem for each slice."""

from lpn_pipeline.ct.acquisition import (
    SinogramSettings,
    infer_geometry,
    named_sinogram_acquisition,
    sinogram_acquisition,
)
from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.formats.ct.angles import read_angles
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.pipeline.measured import Measured
from lpn_pipeline.pipeline.source import Request
from lpn_pipeline.scans.ct import CTScan

PAPER_CT_SIZE = 512
_FIXED_BY_A_PROBLEM = ("scan.angles", "scan.arc", "scan.angle_axis", "scan.centre", "scan.scale")


class MeasuredCT(Measured):
    def __init__(self, scan: CTScan, request: Request) -> None:
        super().__init__(scan, request)
        self.scan, self._geometry = scan, None
        if request.problem.angles is None:
            self.refuse(["problem.bins"], "alone", "add problem.angles")
            self._geometry = self._infer_geometry()
        else:
            self.refuse(_FIXED_BY_A_PROBLEM, "where the problem gives the angles", "use problem=ct")

    def acquire(self, index: int) -> tuple[Acquisition, list[str]]:
        values, problem = self.tensor(self.scan[index]), self.problem
        assert isinstance(problem, CTProblem)
        with self.naming(index):
            if self._geometry:
                return sinogram_acquisition(values, self._geometry)
            size = self.keys.size or PAPER_CT_SIZE
            return named_sinogram_acquisition(values, problem, size, self.keys.noise_std), []

    def _infer_geometry(self) -> SinogramSettings:
        keys, problem = self.keys, self.request.problem
        angles = read_angles(keys.angles) if isinstance(keys.angles, str) else keys.angles
        angles = self.scan.angles if angles is None else angles
        given = SinogramSettings(
            degrees=None if angles is None else tuple(map(float, angles)),
            arc=keys.arc,
            angle_axis=keys.angle_axis,
            size=keys.size,
            centre=keys.centre,
            noise_std=keys.noise_std or problem.noise_std,
            scale=keys.scale,
            projector=problem.projector,
        )
        middle = len(self.scan) // 2
        sinogram = self.tensor(self.scan[middle])
        with self.naming(middle):
            geometry, notes = infer_geometry(sinogram, given)
        self.adopt(self.scan.noted(*notes))
        return geometry
