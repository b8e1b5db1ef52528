"""The exact area that a square pixel shares with a detector bin's strip, as a sparse matrix.

Lengths are in bin widths. A view is a row (cos θ, sin θ) times the pixel size, and `axis` is
where the centre of rotation falls, counted from the detector's first edge.
"""

import math

import numpy as np

from lpn_pipeline.threads import compiled


@compiled
def _share_below(offset: float, across: float, down: float) -> float:
    """The part of a pixel's shadow, a trapezoid, that lies below `offset` from its centre."""
    long, short = max(abs(across), abs(down)), min(abs(across), abs(down))
    distance = abs(offset)
    if distance <= (long - short) / 2:
        tail = 0.5 - distance / long
    else:
        tail = max((long + short) / 2 - distance, 0.0) ** 2 / max(2 * long * short, 1e-30)
    return tail if offset < 0 else 1 - tail


@compiled
def _shadow(
    pixel: int, shape: tuple[int, int], across: float, down: float, axis: float, bins: int
) -> tuple[float, int, int]:
    """The centre of a pixel's shadow, and the range of bins that it touches."""
    row, column = divmod(pixel, shape[1])
    centre = axis + (column - (shape[1] - 1) / 2) * across + (row - (shape[0] - 1) / 2) * down
    reach = (abs(across) + abs(down)) / 2
    return centre, max(math.floor(centre - reach), 0), min(math.ceil(centre + reach), bins)


@compiled
def matrix_by_pixel(
    shape: tuple[int, int], views: np.ndarray, axis: float, bins: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The back projector as CSR arrays: values, their ray indices, and each pixel's start."""
    pixels = shape[0] * shape[1]
    # Pages past the last entry are never touched, so the generous size costs nothing.
    room = pixels * int((np.ceil(np.abs(views).sum(1)) + 1).sum())
    shares, rays = np.empty(room, np.float32), np.empty(room, np.int32)
    starts = np.zeros(pixels + 1, np.int32)
    entry = 0
    for pixel in range(pixels):
        for view in range(len(views)):
            across, down = views[view, 0], views[view, 1]
            centre, first, stop = _shadow(pixel, shape, across, down, axis, bins)
            below = _share_below(first - centre, across, down)
            for hit in range(first, stop):
                upto = _share_below(hit + 1 - centre, across, down)
                shares[entry], rays[entry] = upto - below, view * bins + hit
                below = upto
                entry += 1
        starts[pixel + 1] = entry
    return shares[:entry], rays[:entry], starts
