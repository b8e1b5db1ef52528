"""What CT and MR scans share."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from lpn_pipeline.scans.keys import ScanKeys
from lpn_pipeline.scans.lazy import LazySlices

#: Raised whenever the same file and keys come to give another image, so that a resumed run can
#: ask for the treatment that it began with. The first corrected nothing.
TREATMENT = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan:
    """A sequence of slices, with what its file and its user say of them.

    A reader fills in what the file states. A correction or a calibration returns a new scan.
    """

    modality: ClassVar[str]

    path: Path
    slices: LazySlices = field(repr=False)
    keys: ScanKeys = field(default_factory=ScanKeys, repr=False)
    treatment: int = TREATMENT
    #: From (row, column, slice) of the images to RAS millimetres, where the file states it.
    affine: np.ndarray | None = field(default=None, repr=False)
    #: What was read, inferred and corrected, each with the key that overrides it.
    notes: tuple[str, ...] = ()
    #: Doubts, each with its likely cause and the key that mends it.
    warnings: tuple[str, ...] = ()
    #: The names of the corrections made, in order.
    corrections: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.path.stem

    def __len__(self) -> int:
        return len(self.slices)

    def __getitem__(self, position: int) -> np.ndarray:
        return self.slices[position]

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter(self.slices)

    def noted(self, *lines: str, **changes: Any) -> Self:
        return replace(self, notes=(*self.notes, *lines), **changes)

    def warned(self, *lines: str) -> Self:
        return replace(self, warnings=(*self.warnings, *lines))

    def corrected(self, name: str, note: str, **changes: Any) -> Self:
        return self.noted(note, corrections=(*self.corrections, name), **changes)
