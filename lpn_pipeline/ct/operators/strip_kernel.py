"""Strip integrals of eight symmetric copies of an image at once, with no stored matrix.

A pixel's weights are computed once, and one vector instruction applies them to all copies.
Only upper halves are projected: the lower half of one copy is the upper half of another.
`sweeps` says what a view is: for a parallel beam, whose `fan` is None, and for a fan.
numba's cache notices only changes to this file, so touch it after editing `sweeps` or `lanes`.
"""

import math
from functools import cache

import numba
import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.ct.operators.lanes import LANES
from lpn_pipeline.ct.operators.sweeps import Fan, sweep_fan, sweep_parallel
from lpn_pipeline.threads import compiled, parallel

#: Neighbours add to the same bin, and each would wait for the last. So columns go in strides.
STRIDE = 8
BAND_ROWS = 8


def project(image: Tensor, views: np.ndarray, length: int, fan: Fan | None) -> Tensor:
    """(height, width) to profiles (views, length, LANES), with one lane for each symmetry."""
    height, width = image.shape
    planes = np.zeros((2 if height == width else 1, height, width), image.numpy().dtype)
    planes[0] = image.numpy()
    if height == width:
        _add_transposed(planes[0], planes[1])
    return torch.from_numpy(_project(planes, _column_order(width), views, length, fan))


def back_project(
    profiles: Tensor, views: np.ndarray, shape: tuple[int, int], fan: Fan | None
) -> Tensor:
    height, width = shape
    planes = np.zeros((2 if height == width else 1, height, width), profiles.numpy().dtype)
    _back_project(planes, _column_order(width), views, profiles.numpy(), fan)
    if height == width:
        _add_transposed(planes[1], planes[0])
    return torch.from_numpy(planes[0])


@compiled
def _add_transposed(square: np.ndarray, total: np.ndarray) -> None:
    """A band at a time, so that each line of the cache is read once."""
    for top in range(0, len(square), BAND_ROWS):
        band = square[top : top + BAND_ROWS]
        for column in range(len(square)):
            line = total[column, top:]
            for row in range(len(band)):
                line[row] += band[row, column]


@cache
def _column_order(width: int) -> np.ndarray:
    return np.argsort(np.arange(width) % STRIDE, kind="stable").astype(np.int32)


@parallel
def _project(
    planes: np.ndarray, order: np.ndarray, views: np.ndarray, length: int, fan: Fan | None
) -> np.ndarray:
    height, width = planes.shape[1:]
    pixels = np.empty(((height + 1) // 2, width, LANES), planes.dtype)
    for row in numba.prange(len(pixels)):
        _interleave(planes, np.int64(row), order, pixels[row])
    profiles = np.empty((len(views), length, LANES), planes.dtype)
    for view in numba.prange(len(views)):
        _clear(profiles[view])
        _sweep(pixels, -(height - 1) / 2, order, views[view], profiles[view], np.bool_(True), fan)
    return profiles


@parallel
def _back_project(
    planes: np.ndarray, order: np.ndarray, views: np.ndarray, profiles: np.ndarray, fan: Fan | None
) -> None:
    for band in numba.prange(math.ceil(planes.shape[1] / (2 * BAND_ROWS))):
        _back_project_band(planes, np.int64(band) * BAND_ROWS, order, views, profiles, fan)


@compiled
def _back_project_band(
    planes: np.ndarray,
    top: int,
    order: np.ndarray,
    views: np.ndarray,
    profiles: np.ndarray,
    fan: Fan | None,
) -> None:
    height, width = planes.shape[1:]
    pixels = np.zeros((min(BAND_ROWS, (height + 1) // 2 - top), width, LANES), planes.dtype)
    for view in range(len(views)):
        _sweep(
            pixels, top - (height - 1) / 2, order, views[view], profiles[view], np.bool_(False), fan
        )
    for row in range(len(pixels)):
        _separate(planes, top + row, order, pixels[row])


@compiled
def _clear(profile: np.ndarray) -> None:
    profile.fill(0)


@compiled
def _interleave(planes: np.ndarray, row: int, order: np.ndarray, line: np.ndarray) -> None:
    """One row of every copy. A middle row is in both halves, so it counts half in each."""
    opposite = planes.shape[1] - 1 - row
    share = line.dtype.type(0.5 if row == opposite else 1)
    line.fill(0)
    for lane in range(0, 4 * len(planes), 2):
        source = planes[lane // 4, opposite if lane & 2 else row]
        for i, column in enumerate(order):
            line[i, lane] = share * source[np.uintp(column)]
            line[i, lane + 1] = share * source[np.uintp(len(order) - 1 - column)]


@compiled
def _separate(planes: np.ndarray, row: int, order: np.ndarray, line: np.ndarray) -> None:
    """The adjoint of `_interleave`."""
    opposite = planes.shape[1] - 1 - row
    share = line.dtype.type(0.5 if row == opposite else 1)
    for lane in range(0, 4 * len(planes), 2):
        target = planes[lane // 4, opposite if lane & 2 else row]
        for i, column in enumerate(order):
            target[np.uintp(column)] += share * line[i, lane]
            target[np.uintp(len(order) - 1 - column)] += share * line[i, lane + 1]


@compiled
def _sweep(
    pixels: np.ndarray,
    top: float,
    order: np.ndarray,
    view: np.ndarray,
    profile: np.ndarray,
    forward: bool,
    fan: Fan | None,
) -> None:
    if fan is None:
        sweep_parallel(pixels, top, order, view, profile, forward)
    else:
        sweep_fan(pixels, top, order, view, profile, forward, fan)
