"""The slices of a measured scan, whatever its modality."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.files import digest
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.wrapping import require_adjoint
from lpn_pipeline.pipeline.problems import real_image
from lpn_pipeline.pipeline.source import Prepared, Request, Source
from lpn_pipeline.reporting.parts import VolumePlace, Voxel
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.findings import Finding
from lpn_pipeline.scans.lazy import SAMPLED
from lpn_pipeline.scans.mri import MRIScan
from lpn_pipeline.scans.plan import Plan
from lpn_pipeline.scans.scan import Scan


class Measured(Source):
    def __init__(self, scan: Scan, request: Request) -> None:
        super().__init__(request, scan.modality, scan.keys)
        self.refuse(["problem.photons"], "to a measurement", "use problem=ct")
        require(
            any(values.any() for values in scan),
            f"{scan.path} holds only zeros. Export it again, or check scan.variable.",
        )
        self.name = self.problem_name(self.modality)
        self.indices, self._choice = self.choose(len(scan), default="all")
        self._scan, self._state = _as_cropped(scan).with_given_size(), _state_of(scan.path)
        self.adopt(Plan())

    def adopt(self, plan: Plan, findings: Iterable[Finding] = ()) -> None:
        """Follow this plan, and report it after what the reader had to say."""
        self.plan = plan
        self.notes = [*self._scan.notes, *plan.notes, *self._choice]
        self.findings = [*self._scan.findings, *findings]

    def planes(self) -> list[int]:
        """The wanted slices that are each a problem of their own."""
        return self.indices

    def acquire_plane(self, index: int) -> Acquisition:
        return self.acquire(index).acquisition

    def fingerprint(self, index: int | None = None) -> str:
        scan = self._scan
        if index is None:
            angles = scan.angles if isinstance(scan, CTScan) else None
            return digest(scan.fingerprint(scan.spread(SAMPLED)), angles, *self.given_arrays())
        require(
            _state_of(scan.path) == self._state,
            f"{scan.path} has changed during the run, and one volume must not mix two scans. "
            "Put the earlier file back and resume, or start a new run.",
        )
        return scan.fingerprint([index])

    def place(self, index: int) -> VolumePlace:
        scan = self._scan
        return VolumePlace(scan.name, index, len(scan), scan.affine, self.spacing())

    def numbers_in(self, index: int) -> tuple[int, int]:
        return self._numbers

    @cached_property
    def _numbers(self) -> tuple[int, int]:
        scan, values = self._scan, self._scan[self.indices[0]]
        if isinstance(scan, MRIScan):  # complex, and with up to two sets of maps
            return 4 * (scan.size**2 if scan.size else values[0].size), 2 * values.size
        return (self.keys.size or values.shape[-1]) ** 2, values.size

    def spacing(self) -> Voxel | None:
        """The size of the images' voxels. A CT file states its detector's, and not theirs."""
        return self._scan.spacing if self.modality == "mri" or self.keys.lengths else None

    @contextmanager
    def naming(self, index: int) -> Iterator[None]:
        """Operators know no files, so their refusals get the name here."""
        try:
            yield
        except InputError as error:
            where = f", slice {index}" if len(self._scan) > 1 else ""
            raise InputError(f"{self._scan.path}{where}: {error}") from None


class ThroughOwnOperator(Measured):
    """The values as they are stored, under the user's own forward model."""

    suits_guide = False

    def __init__(self, scan: Scan, request: Request) -> None:
        super().__init__(scan, request)
        self._operator = self.own_operator()

    def acquire(self, index: int) -> Prepared:
        operator, noise_std = self._operator, self.request.problem.noise_std
        assert noise_std
        values, scale = self.tensor(self._scan[index]), self.keys.scale or 1.0
        require(values.isfinite().all(), f"{self._scan.path} holds NaN or infinity. Remove them.")
        measurement = values.reshape(1, -1, *values.shape[-2:]) / scale
        with self.naming(index):
            require_adjoint(operator, operator.adjoint(measurement))
        scaled_noise = noise_std / scale
        return Prepared(
            Acquisition(measurement, operator, scaled_noise, lambda x: scale * real_image(x))
        )


def _as_cropped(scan: Scan) -> Scan:
    """The scan, with its affine moved from the corner of the file's crop to that of `scan.crop`."""
    if not (isinstance(scan, MRIScan) and scan.keys.crop and scan.affine is not None):
        return scan
    whole = np.array((scan.size, scan.size) if scan.size else scan[0].shape[1:])
    given, stated = ((whole - crop).clip(0) // 2 for crop in (scan.keys.crop, scan.crop or whole))
    shift = np.eye(4)
    shift[:2, 3] = given - stated
    return replace(scan, affine=scan.affine @ shift)


def _state_of(path: Path) -> tuple[int, int] | None:
    """A file's size and time. A folder's would change with whatever is saved beside its frames."""
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else None
