"""What CT and MR scans share."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from lpn_pipeline.files import digest
from lpn_pipeline.scans.findings import Finding
from lpn_pipeline.scans.given import GivenArray
from lpn_pipeline.scans.keys import ScanKeys
from lpn_pipeline.scans.lazy import LazySlices, spread


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan:
    """A sequence of slices, with what its file and its user say of them."""

    modality: ClassVar[str]

    path: Path
    slices: LazySlices = field(repr=False)
    keys: ScanKeys = field(default_factory=ScanKeys, repr=False)
    #: The caller's array that it was read from, if it has no file.
    array: GivenArray | None = field(default=None, repr=False)
    #: From (row, column, slice) of the images to RAS millimetres, where the file states it.
    affine: np.ndarray | None = field(default=None, repr=False)
    #: The millimetres between slices, rows and columns, where the file states no orientation.
    #: For CT, between slices and between bins, at the axis.
    spacing: tuple[float, float, float] | None = None
    #: What was read and inferred, each with the key that overrides it.
    notes: tuple[str, ...] = ()
    #: What its reader found to be wrong with the file.
    findings: tuple[Finding, ...] = ()

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(map(str, self.findings))

    def __len__(self) -> int:
        return len(self.slices)

    def __getitem__(self, position: int) -> np.ndarray:
        return self.slices[position]

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter(self.slices)

    def spread(self, most: int) -> list[int]:
        return spread(len(self), most)

    def fingerprint(self, positions: Iterable[int]) -> str:
        """A SHA-256 of all that was read for these slices, their flats or trajectory included."""
        lazy = [part for part in vars(self).values() if isinstance(part, LazySlices)]
        return digest(len(self), *(part[n] for n in positions for part in lazy))

    def with_given_size(self) -> Self:
        """The scan with `scan.pixel_size` in place of the sizes that its file states."""
        if not (given := self.keys.lengths):
            return self
        row, column = given[-2:] if len(given) == 3 else given[-1:] * 2
        # An MR slice's thickness has nothing to do with its pixels. A detector's are square.
        depth = given[0]
        if len(given) == 1 and self.modality == "mri" and self.spacing:
            depth = self.spacing[0]
        if self.affine is None:
            return replace(self, spacing=(depth, row, column))
        stated = np.linalg.norm(self.affine[:3, :3], axis=0)
        factors = [row, column, stated[2] if len(given) == 1 else depth] / stated
        return replace(self, affine=self.affine @ np.diag([*factors, 1]))

    def noted(self, *lines: str, **changes: Any) -> Self:
        return replace(self, notes=(*self.notes, *lines), **changes)

    def warned(self, *findings: Finding) -> Self:
        return replace(self, findings=(*self.findings, *findings))
