"""A stack of slices in some file format, and how its values map to [0, 1]."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from lpn_pipeline.errors import InputError, require

HOUNSFIELD_WINDOW = (-1000.0, 1000.0)
MRI_QUANTILE = 0.99


@dataclass(eq=False, kw_only=True)
class Volume(ABC):
    path: Path  # of its first file
    length: int
    modality: str | None
    affine: np.ndarray | None = None
    #: The millimetres between slices, rows and columns, where no affine gives them.
    spacing: tuple[float, float, float] | None = None
    name: str = ""
    #: Which it is of its file's volumes, and how many of them there are, where they are in time.
    moment: int = 0
    moments: int = 1
    # Identifiers from headers. They serve only to split by patient, and are never shown.
    patient: str = field(default="", repr=False)
    study: str = field(default="", repr=False)

    @property
    def file_count(self) -> int:
        return 1

    @property
    def is_evenly_spaced(self) -> bool:
        return True

    @abstractmethod
    def read(self, position: int) -> np.ndarray:
        """One slice as float32, in the file's own units."""

    def index(self) -> None:
        """Read the headers that were put off when the dataset was opened."""
        return

    def sample(self) -> np.ndarray:
        """Some slice, always the same one."""
        return self.read(self.length // 2)

    def kspace(self, position: int) -> np.ndarray | None:
        return None

    def image(self, position: int) -> np.ndarray:
        values = self.read(position)
        black, white = self.window
        return np.clip((values - black) / (white - black), 0, 1).astype(np.float32, order="C")

    @cached_property
    def window(self) -> tuple[float, float]:
        """The values that map to 0 and 1."""
        return HOUNSFIELD_WINDOW if self.modality == "ct" else (0.0, self._bright_level())

    def _sound_slices(self) -> Iterator[np.ndarray]:
        """The slices that can be read, so that a damaged one does not cost its neighbours."""
        for position in range(self.length):
            with suppress(InputError):
                yield self.read(position)

    def _bright_level(self) -> float:
        """The volume's exact 99th percentile, holding only the values that may lie above it."""
        brightest, floor, count = np.empty(0, np.float32), -np.inf, 0
        for values in self._sound_slices():
            needed = math.ceil((1 - MRI_QUANTILE) * values.size * self.length) + 2
            count += values.size
            brightest = np.append(brightest, values[values > floor])
            if brightest.size > 2 * needed:
                brightest = np.partition(brightest, -needed)[-needed:]
                floor = brightest[0]
        rank = MRI_QUANTILE * (count - 1) - (count - brightest.size)
        level = np.interp(rank, np.arange(brightest.size), np.sort(brightest))
        # A volume that is nearly all background has a percentile of zero.
        return float(level if level > 0 else max(brightest.max(), 0) or 1)


class UnlabelledVolume(Volume):
    """A volume whose format states no units, so that it may already be in [0, 1]."""

    @cached_property
    def window(self) -> tuple[float, float]:
        # With the modality known, an unclipped reconstruction also counts as normalised.
        margin = 1e-3 if self.modality is None else 0.5
        peak = 0.0
        for values in self._sound_slices():
            peak = max(peak, float(values.max()))
            if values.min() < -margin or peak > 1 + margin:
                require(
                    self.modality,
                    f"{self.path} has values outside [0, 1], and does not say what they are. Set "
                    "dataset.modality=ct (Hounsfield units) or dataset.modality=mri (any scale).",
                )
                return super().window
        is_in_scanner_units = self.modality == "mri" and peak < 0.01  # as fastMRI's are
        return super().window if is_in_scanner_units else (0.0, 1.0)
