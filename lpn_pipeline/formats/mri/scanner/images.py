"""Which readouts make each image, and where its voxels lie in the patient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpn_pipeline.formats.mri.scanner.readouts import IMAGE_COUNTERS, TIME_COUNTERS

_PLURALS = {"echo": "echoes", "extra": "further counts", "phase": "cardiac phases"}
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
#: The longest step between frames that count as evenly spaced, over the shortest.
_MOST_JITTER = 1.5


class Images(NamedTuple):
    """Frames run fastest, and then slices, in their order along the normal."""

    rows: list[np.recarray]
    #: One for each run of slices, from the counters that differ.
    names: list[str]
    note: str
    frames: int = 1

    @property
    def middle(self) -> int:
        """The number of the first volume's middle image."""
        return len(self.rows) // len(self.names) // 2

    def volumes(self, slices_each: int) -> tuple[str, ...]:
        """The names, if each stands for a volume of several slices or frames."""
        per_name, uneven = divmod(len(self.rows), len(self.names))
        are_volumes = len(self.names) > 1 and per_name * slices_each > 1 and not uneven
        return tuple(self.names) if are_volumes else ()

    @property
    def stack(self) -> np.recarray:
        """One readout of each of the first volume's slices."""
        count = len(self.rows) // len(self.names)
        return joined([rows[:1] for rows in self.rows[: count : self.frames]])

    def adjoining(self, slices_each: int) -> int:
        """The slices of one 3-D slab, or else of a volume whose slices lie evenly in a row."""
        stack, is_whole = self.stack, len(self.rows) % len(self.names) == 0
        gaps = np.diff(stack.position, axis=0)
        if slices_each > 1 or not is_whole or not gaps.any():
            return slices_each
        is_parallel = np.allclose(stack.axes, stack.axes[0], atol=1e-3)
        return len(stack) if is_parallel and np.allclose(gaps, gaps[0], atol=0.05) else 1

    def frame_ticks(self) -> float | None:
        """From one frame to the next, by the time stamps, if those are evenly spaced."""
        frames = self.rows[: self.frames]
        is_gated = len({int(rows.repetition[0]) for rows in frames}) == 1
        steps = np.diff([rows["since_trigger" if is_gated else "clock"].mean() for rows in frames])
        is_even = len(steps) and 0 < steps.max() < _MOST_JITTER * steps.min()
        return float(steps.mean()) if is_even else None


def joined(parts: Sequence[np.ndarray]) -> np.recarray:
    return np.concatenate(parts).view(np.recarray)


def split_into_images(rows: np.recarray, has_time: bool = False) -> Images:
    """With `has_time`, repetitions and cardiac phases are frames, if every slice has as many."""
    timed = [name for name in TIME_COUNTERS if has_time and np.ptp(rows[name])]
    order = [name for name in IMAGE_COUNTERS if name not in timed] + timed
    counters, place = np.stack([rows[name] for name in order], 1), order.index("slice")
    # Scanners number interleaved slices in the order of their acquisition.
    numbers, first, inverse = np.unique(rows.slice, return_index=True, return_inverse=True)
    heights = (rows.position[first] @ rows.axes[0, 2]).round(3)
    counters[:, place] = np.lexsort((numbers, heights)).argsort()[inverse]
    keys, image_of = np.unique(counters, axis=0, return_inverse=True)
    frames = np.unique(keys[:, : place + 1], axis=0, return_counts=True)[1]
    if np.ptp(frames):
        images = split_into_images(rows)
        return images._replace(note=f"{images.note}; not frames, as their number differs by slice")
    by_image = rows[np.argsort(image_of.ravel(), kind="stable")]
    parts = np.split(by_image, np.bincount(image_of.ravel()).cumsum()[:-1])

    counts = {name: len(np.unique(keys[:, n])) for n, name in enumerate(order)}
    varying = [n for n, name in enumerate(order[:place]) if counts[name] > 1]
    names = ["_".join(f"{order[n]}{key[n]}" for n in varying) for key in keys]
    factors = [f"{n} {_PLURALS.get(name, name + 's')}" for name, n in counts.items() if n > 1]
    note = " × ".join(factors) + ", the last running fastest" * (len(factors) > 1)
    if frames[0] > 1:
        note += f", as {frames[0]} frames (override with scan.time_axis=false)"
    by_name = list(dict.fromkeys(names))
    return Images([n.view(np.recarray) for n in parts], by_name, note or "1 slice", int(frames[0]))


def affine(
    images: Images, voxel: tuple[float, ...], middle: list[int], order: list[int], is_siemens: bool
) -> np.ndarray | None:
    """From (row, column, slice) to RAS millimetres, for the slices of the first volume.

    `voxel` and `middle`, the voxel at the stated position, go by readout, phase and slice.
    `order` gives these for the rows, the columns and the slices.
    """
    stack, uneven = images.stack, len(images.rows) % len(images.names)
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
