"""Which readouts make each image, and where its voxels lie in the patient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpn_pipeline.formats.mri.scanner.readouts import FRAME_COUNTERS

_PLURALS = {"echo": "echoes", "extra": "further counts", "phase": "cardiac phases"}
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


class Frames(NamedTuple):
    """Slices run fastest, in their order along the normal."""

    rows: list[np.recarray]
    #: One for each run of slices, from the counters that differ.
    names: list[str]
    note: str

    @property
    def middle(self) -> int:
        """The number of the first volume's middle slice."""
        return len(self.rows) // len(self.names) // 2

    def volumes(self, slices_each: int) -> tuple[str, ...]:
        """The names, if each stands for a volume of several slices."""
        per_name, uneven = divmod(len(self.rows), len(self.names))
        are_volumes = len(self.names) > 1 and per_name * slices_each > 1 and not uneven
        return tuple(self.names) if are_volumes else ()


def joined(parts: Sequence[np.ndarray]) -> np.recarray:
    return np.concatenate(parts).view(np.recarray)


def split_into_frames(rows: np.recarray) -> Frames:
    counters = np.stack([rows[name] for name in FRAME_COUNTERS], 1)
    # Scanners number interleaved slices in the order of their acquisition.
    numbers, first, inverse = np.unique(rows.slice, return_index=True, return_inverse=True)
    heights = (rows.position[first] @ rows.axes[0, 2]).round(3)
    counters[:, -1] = np.lexsort((numbers, heights)).argsort()[inverse]
    keys, frame_of = np.unique(counters, axis=0, return_inverse=True)
    order = np.argsort(frame_of.ravel(), kind="stable")
    frames = np.split(rows[order], np.bincount(frame_of.ravel()).cumsum()[:-1])

    counts = {name: len(np.unique(keys[:, n])) for n, name in enumerate(FRAME_COUNTERS)}
    varying = [n for n, name in enumerate(FRAME_COUNTERS[:-1]) if counts[name] > 1]
    names = ["_".join(f"{FRAME_COUNTERS[n]}{key[n]}" for n in varying) for key in keys]
    parts = [f"{n} {_PLURALS.get(name, name + 's')}" for name, n in counts.items() if n > 1]
    note = " × ".join(parts) + ", the last running fastest" * (len(parts) > 1)
    return Frames(
        [each.view(np.recarray) for each in frames], list(dict.fromkeys(names)), note or "1 slice"
    )


def affine(
    frames: Frames, voxel: tuple[float, ...], middle: list[int], order: list[int], is_siemens: bool
) -> np.ndarray | None:
    """From (row, column, slice) to RAS millimetres, for the slices of the first volume.

    `voxel` and `middle`, the voxel at the stated position, go by readout, phase and slice.
    `order` gives these for the rows, the columns and the slices.
    """
    per_volume, uneven = divmod(len(frames.rows), len(frames.names))
    stack = joined([rows[:1] for rows in frames.rows[:per_volume]])
    axes, positions = stack.axes[0], stack.position
    if not np.allclose(axes @ axes.T, np.eye(3), atol=1e-2):
        axes = _LPS_TO_RAS[:3, :3]  # no orientation is stated, but the voxel's size is
    elif not np.allclose(stack.axes, axes, atol=1e-3):
        return None
    elif is_siemens:  # along every axis that is transformed
        axes = axes * np.c_[[-1, -1, -1 if middle[2] else 1]]
    steps, gaps = axes * np.array(voxel)[:, None], np.diff(positions, axis=0)
    if gaps.any():
        if middle[2] or not np.allclose(gaps, gaps[0], atol=0.05):
            return None
        steps[2] = gaps.mean(0)
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = steps[order].T, positions[0] - np.array(middle) @ steps
    return _LPS_TO_RAS @ matrix if np.linalg.det(matrix) and not uneven else None
