"""What the scanners' formats have in common: a table of readouts, and a protocol."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lpn_pipeline.formats.guards import check_finite, reading
from lpn_pipeline.scans.findings import Finding

#: The counters that tell one image from another, the slowest first.
IMAGE_COUNTERS = ("repetition", "set", "phase", "extra", "echo", "slice")
#: Those of them that count time.
TIME_COUNTERS = ("repetition", "phase")
#: In seconds: the unit of Siemens's time stamps. ISMRMRD leaves the unit to the vendor.
SIEMENS_TICK = 2.5e-3
_NUMBERS = ("address", "coils", "first", "stop", "centre_sample", "line", "kz")
_CENTRES = ("centre_line", "centre_partition")

#: `kz` is the partition. `clock` and `since_trigger` are time stamps.
#: `first` and `stop` bound the samples to keep. The `axes` are those of the readout, the phase
#: and the slice, in the patient's left, posterior and superior millimetres, as `position` is.
_ROW = np.dtype(
    [
        *((name, np.int64) for name in (*_NUMBERS, *_CENTRES, *IMAGE_COUNTERS)),
        *((name, bool) for name in ("imaging", "calibration", "noise", "reversed")),
        *((name, float) for name in ("clock", "since_trigger")),
        ("position", float, 3),
        ("axes", float, (3, 3)),
    ]
)


def empty_table(count: int) -> np.recarray:
    return np.zeros(count, _ROW).view(np.recarray)


@dataclass(frozen=True)
class Protocol:
    """What the header claims, along the readout, the phase and the slice. 0 is not stated."""

    encoded: tuple[int, ...] = (0, 0, 0)
    encoded_mm: tuple[float, ...] = (0, 0, 0)
    image: tuple[int, ...] = (0, 0, 0)
    image_mm: tuple[float, ...] = (0, 0, 0)
    trajectory: str = "cartesian"
    simultaneous_slices: float = 1
    #: Whether the encoded matrix may hold zeros around the lines, as at a low resolution.
    may_be_padded: bool = False

    def shown_share(self, axis: int) -> float:
        """How much of the encoded field of view is not oversampling."""
        for shown, encoded in (self.image_mm, self.encoded_mm), (self.image, self.encoded):
            if shown[axis] > 0 and encoded[axis] > 0:
                return min(shown[axis] / encoded[axis], 1)
        return 1


Load = Callable[[np.ndarray], list[np.ndarray]]


@dataclass(frozen=True)
class Readouts:
    path: Path
    format: str
    table: np.recarray
    protocol: Protocol
    #: From addresses to their (coils, samples), as they are stored.
    load: Load
    #: From addresses to their (samples, components), where the file holds a trajectory.
    load_trajectory: Load | None = None
    findings: list[Finding] = field(default_factory=list)
    #: Siemens states its axes for a forward transform, so the inverse one runs against them.
    is_siemens: bool = False

    def samples(self, rows: np.recarray) -> list[np.ndarray]:
        with reading(self.path):
            stored = self.load(rows.address)
        return [
            check_finite(self.path, values[:, first:stop])
            for values, first, stop in zip(stored, rows.first, rows.stop, strict=True)
        ]

    def noise(self, coils: int) -> np.ndarray | None:
        rows = self.table[self.table.noise & (self.table.coils == coils)]
        return np.concatenate(self.samples(rows), 1) if len(rows) else None
