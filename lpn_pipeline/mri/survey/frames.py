"""A scan with frames, as scans without: its average over time, and one frame of each slice."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from lpn_pipeline.mri import limits
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.mri import MRIScan


def time_average(scan: MRIScan) -> MRIScan:
    """Each point divided by how often it was sampled (Kellman et al. 2001).

    Off the grid, the shots of the middle frames are pooled instead.
    """
    if scan.trajectory is None:
        return _merged(scan, lambda part, n: _mean(part[index] for index in scan.frames_of(n)))
    paths, wanted = scan.trajectory, limits.POOLED_SAMPLES * (scan.size or 1) ** 2

    def pooled(part: LazySlices, position: int) -> np.ndarray:
        frames = scan.frames_of(position)
        count = -(-wanted // paths[frames[0]][..., 0].size)
        shots = [part[index] for index in middle(frames, count)]
        return np.concatenate(shots, 0 if part is paths else 1)

    return _merged(scan, pooled)


def one_frame(scan: MRIScan) -> MRIScan:
    """Of each slice, the frame nearest to the middle that holds anything."""

    @cache
    def chosen(position: int) -> int:
        frames = outwards(scan.frames_of(position))
        return next((index for index in frames if scan[index].any()), frames[0])

    return _merged(scan, lambda part, position: part[chosen(position)])


def outwards(frames: range) -> list[int]:
    """From the middle to the ends."""
    return sorted(frames, key=lambda index: abs(index - frames[len(frames) // 2]))


def middle(frames: range, most: int) -> range:
    """At most so many in a row, as every so many frames could all hold the same lines."""
    return frames[max(len(frames) - most, 0) // 2 :][:most]


def _merged(scan: MRIScan, merge: Callable[[LazySlices, int], np.ndarray]) -> MRIScan:
    if scan.frames == 1:
        return scan
    parts = {
        name: LazySlices(len(scan) // scan.frames, partial(merge, part)).remembering()
        for name, part in vars(scan).items()
        if isinstance(part, LazySlices)
    }
    return replace(scan, frames=1, **parts)  # type: ignore[arg-type]


def _mean(frames: Iterable[np.ndarray]) -> np.ndarray:
    total, counts = np.zeros(1, complex), np.zeros(1, int)
    for frame in frames:
        total, counts = total + frame, counts + frame.any(0)
    return (total / counts.clip(1)).astype(np.complex64)
