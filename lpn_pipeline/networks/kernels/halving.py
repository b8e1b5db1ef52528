"""`resampling.halve` and its adjoint, for float32 planes (n, height, width) on the CPU."""

import numpy as np
from numpy import float32

from lpn_pipeline.threads import compiled, inlined


@inlined
def _four_rows(plane: np.ndarray, row: int) -> tuple[np.ndarray, ...]:
    """Those that a row of the half is made of. The edges repeat."""
    above, below = max(2 * row - 1, 0), min(2 * row + 2, len(plane) - 1)
    return plane[above], plane[2 * row], plane[2 * row + 1], plane[below]


@compiled
def halve(planes: np.ndarray) -> np.ndarray:
    count, height, width = planes.shape
    halves, line = np.empty((count, height // 2, width // 2), float32), np.empty(width + 2, float32)
    for plane, row in np.ndindex(halves.shape[:2]):
        (a, b, c, d), half = _four_rows(planes[plane], row), halves[plane, row]
        for i in range(width):
            line[i + 1] = (a[i] + d[i] + float32(3) * (b[i] + c[i])) / float32(64)
        line[0], line[-1] = line[1], line[-2]
        for i in range(len(half)):
            inner = line[2 * i + 1] + line[2 * i + 2]
            half[i] = line[2 * i] + line[2 * i + 3] + float32(3) * inner
    return halves


@compiled
def add_adjoint(halves: np.ndarray, planes: np.ndarray) -> None:
    width, count = planes.shape[2], halves.shape[2]
    half, line = np.zeros(count + 3, float32), np.empty(2 * count + 4, float32)
    for plane, row in np.ndindex(halves.shape[:2]):
        given = halves[plane, row]
        for i in range(count):
            half[i + 1] = given[i] / float32(64)
        for i in range(count + 2):
            line[2 * i] = half[i + 1] + float32(3) * half[i]
            line[2 * i + 1] = half[i] + float32(3) * half[i + 1]
        line[1] += line[0]
        line[width] += line[width + 1]
        for place, target in enumerate(_four_rows(planes[plane], row)):
            tap = float32(3 if 0 < place < 3 else 1)
            for i in range(width):
                target[i] += tap * line[i + 1]
