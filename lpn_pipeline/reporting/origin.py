"""What the input says of a slice, so that exports and scores can return to it."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np


class DicomFrame(NamedTuple):
    path: Path
    number: int
    #: ImagePositionPatient, or empty. An affine only approximates unevenly spaced slices.
    position: tuple[float, ...]


class Origin(NamedTuple):
    modality: str | None = None
    #: The input's values that 0 and 1 of the reconstruction stand for.
    window: tuple[float, float] = (0.0, 1.0)
    in_hounsfield_units: bool = False
    #: Reads the clean image in the input's units, unclipped.
    target: Callable[[], np.ndarray] | None = None
    dicom: DicomFrame | None = None
    #: Makes the arrays of the slice's inverse problem, by name.
    problem: Callable[[], dict[str, np.ndarray]] = dict

    def in_own_units(self, image: np.ndarray) -> np.ndarray:
        black, white = self.window
        return (black + (white - black) * image).astype(np.float32, copy=False)


#: By the slice's index.
Origins = Callable[[int], Origin]
