"""The cone beam's compiled loops, by separable footprints (Long, Fessler and Balter 2010).

A voxel's shadow is the fan's trapezoid across the bins, times a box along the rows. A column of
voxels along the axis shares one trapezoid and one magnification, so both arrays are stored with
that direction last, and vector instructions run along it. Each sum has one order on any number of
threads. numba's cache notices only changes to this file, so touch it after editing `vectors`.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
from torch import Tensor

from lpn_pipeline.ct.operators.cone.geometry import ConeGeometry
from lpn_pipeline.ct.operators.cone.vectors import RUN, add_overlaps, blend
from lpn_pipeline.ct.operators.sweeps import (
    NEAREST,
    SPARE,
    TAPS,
    Fan,
    fan_shadows,
    three_bins,
    trapezoid_of,
)
from lpn_pipeline.threads import compiled, parallel

#: A tile of columns stays in the cache while a group of views passes over it.
TILE_ROWS, TILE_COLUMNS, GROUP = 8, 32, 6
#: Of the fraction in a fixed-point number.
_BITS = 40
_ONE = 2.0**_BITS


class Axial(NamedTuple):
    slices: int
    rows: int
    central_slice: float
    central_row: float
    #: The rows that a slice shades, times its distance from the source in pixels.
    spread: float


class Kernel:
    """Sums of shadows on an upright detector, in pixels, as if no ray climbed.

    With `for_fdk`, the back projection has the weights of Feldkamp's method.
    """

    def __init__(self, geometry: ConeGeometry, for_fdk: bool = False) -> None:
        fan, radians = geometry.fan, np.radians(geometry.fan.degrees)
        axis = np.full(len(radians), SPARE + fan.bins / 2 + fan.offset)
        self._geometry = geometry
        self._setting = (
            np.column_stack([np.cos(radians), np.sin(radians), axis]),
            Fan(float(geometry.distance), float(fan.focal_bins), False, for_fdk),
            Axial(
                int(geometry.slices),
                int(geometry.rows),
                float(geometry.central_slice),
                float(geometry.central_row),
                float(geometry.rows_per_slice * geometry.distance),
            ),
        )

    def project(self, volume: Tensor) -> Tensor:
        (columns, voxels), (frames, rays) = self._buffers(volume)
        voxels.copy_(volume)
        _project(columns.numpy(), frames.numpy(), *self._setting)
        return rays

    def back_project(self, projections: Tensor) -> Tensor:
        (columns, voxels), (frames, rays) = self._buffers(projections)
        rays.copy_(projections)
        _back_project(columns.numpy(), frames.numpy(), *self._setting)
        return voxels

    def _buffers(self, like: Tensor) -> tuple[tuple[Tensor, Tensor], tuple[Tensor, Tensor]]:
        """Zeros for the volume and the projections, each as stored and as the caller sees it."""
        slices, (views, rows, bins) = self._geometry.slices, self._geometry.projections_shape
        columns = like.new_zeros(*self._geometry.fan.shape, _padded(slices))
        frames = like.new_zeros(views, bins + 2 * SPARE, _padded(rows))
        return (
            (columns, columns[..., RUN : RUN + slices].permute(2, 0, 1)),
            (frames, frames[:, SPARE:-SPARE, RUN : RUN + rows].mT),
        )


def _padded(length: int) -> int:
    """Whole runs, with a run of zeros at either end."""
    return RUN * (math.ceil(length / RUN) + 2)


@parallel
def _project(
    columns: np.ndarray, frames: np.ndarray, views: np.ndarray, fan: Fan, axial: Axial
) -> None:
    tiles = math.ceil(columns.shape[0] / TILE_ROWS) * math.ceil(columns.shape[1] / TILE_COLUMNS)
    for group in numba.prange(math.ceil(len(views) / GROUP)):
        first = np.int64(group) * GROUP
        chosen = first, min(first + GROUP, len(views))
        _sweep(columns, frames, views, fan, axial, (0, tiles), chosen, np.bool_(True))


@parallel
def _back_project(
    columns: np.ndarray, frames: np.ndarray, views: np.ndarray, fan: Fan, axial: Axial
) -> None:
    tiles = math.ceil(columns.shape[0] / TILE_ROWS) * math.ceil(columns.shape[1] / TILE_COLUMNS)
    for tile in numba.prange(tiles):
        chosen = np.int64(tile), np.int64(tile) + 1
        _sweep(columns, frames, views, fan, axial, chosen, (0, len(views)), np.bool_(False))


@compiled
def _sweep(
    columns: np.ndarray,
    frames: np.ndarray,
    views: np.ndarray,
    fan: Fan,
    axial: Axial,
    tiles: tuple[int, int],
    chosen: tuple[int, int],
    forward: bool,
) -> None:
    """Adds a range of tiles to a range of views, or those views to the tiles."""
    real = columns.dtype.type
    (height, width, depth), (_, length, rows) = columns.shape, frames.shape
    voxels, rays = columns.reshape(-1), frames.reshape(-1)
    blended = _aligned_zeros(TILE_COLUMNS * rows, voxels)
    places = (np.arange(width) - (width - 1) / 2).astype(real)
    shadows, shares = np.empty((4, TILE_COLUMNS), real), np.empty((TAPS, TILE_COLUMNS), real)
    hits, last = np.empty(TILE_COLUMNS, np.int32), real(length - TAPS)
    edges, acrosses, downs, weights = shadows[0], shadows[1], shadows[2], shadows[3]
    across = math.ceil(width / TILE_COLUMNS)
    for tile in range(*tiles):
        top, left = tile // across * TILE_ROWS, tile % across * TILE_COLUMNS
        xs = places[left : left + TILE_COLUMNS]
        for number in range(*chosen):
            view = views[number]
            for row in range(top, min(top + TILE_ROWS, height)):
                y = row - (height - 1) / 2
                most_bins = fan_shadows(xs, y, view, fan, last, edges, acrosses, downs, weights)
                for skipped in range(0, most_bins, TAPS):
                    _share_out(shadows, len(xs), skipped, last, hits, shares)
                    if not forward:
                        _blend_bins(blended, rays, number * length, rows, len(xs), hits, shares)
                    for i in range(len(xs)):
                        if not weights[i]:
                            continue
                        past = fan.source_to_axis + y * view[0] - xs[i] * view[1]
                        thinning = max(past, NEAREST * fan.source_to_axis) / axial.spread
                        column = (row * width + left + i) * depth + RUN
                        if forward:
                            a, b, c = shares[0, i], shares[1, i], shares[2, i]
                            factor = real(1 / thinning)
                            _resample(
                                (rays, (number * length + hits[i]) * rows + RUN, axial.rows),
                                (voxels, column, axial.slices),
                                axial.central_slice - axial.central_row * thinning,
                                thinning,
                                rows,
                                (factor * a, factor * b, factor * c),
                            )
                        else:
                            _resample(
                                (voxels, column, axial.slices),
                                (blended, i * rows + RUN, axial.rows),
                                axial.central_row - axial.central_slice / thinning,
                                1 / thinning,
                                0,
                                (real(thinning if fan.squared else 1),),
                            )


@compiled
def _aligned_zeros(count: int, like: np.ndarray) -> np.ndarray:
    """A run that straddles two lines of the cache takes twice as long to store."""
    room = np.zeros(count + RUN, like.dtype)
    return room[-np.int64(room.ctypes.data) % 64 // room.itemsize :]


@compiled
def _share_out(
    shadows: np.ndarray, count: int, skipped: int, last: float, hits: np.ndarray, shares: np.ndarray
) -> None:
    """Each shadow's parts in three bins, from the one that lies `skipped` past its first."""
    real = shadows.dtype.type
    zero, one = real(0), real(1)
    for i in range(count):
        edge, weight = shadows[0, i], shadows[3, i]
        first = np.floor(edge) + real(skipped)
        hits[i] = np.int32(min(max(first, zero), last))
        a, b, c = three_bins(
            first - edge, zero, one, trapezoid_of(shadows[1, i], shadows[2, i], one)
        )
        shares[0, i], shares[1, i], shares[2, i] = weight * a, weight * b, weight * c


@compiled
def _blend_bins(
    blended: np.ndarray,
    rays: np.ndarray,
    first_bin: int,
    rows: int,
    count: int,
    hits: np.ndarray,
    shares: np.ndarray,
) -> None:
    """For each column, the sum of its three bins in every row."""
    for i in range(count):
        parts, start = (shares[0, i], shares[1, i], shares[2, i]), (first_bin + hits[i]) * rows
        for row in range(RUN, rows - RUN, RUN):
            blend(blended, i * rows + row, rays, start + row, rows, parts)


Line = tuple[np.ndarray, int, int]


@numba.njit(inline="always")
def _resample(
    target: Line, source: Line, origin: float, width: float, stride: int, weights: tuple
) -> None:
    """Adds to each cell j of the target what it overlaps of the source's cells.

    It is `width` of those wide, and its middle lies at origin + j·width among them. A line is an
    array, where its first cell lies, and how many cells it has.
    """
    (cells, at, count), (values, start, length) = target, source
    real, reach, drift = cells.dtype.type, (1 + width) / 2, width - 1
    lanes = min(count, RUN) - 1
    taps = math.ceil(2 * reach + lanes * abs(drift))
    # The first tap of a run is the whole part of a place, which advances in fixed point.
    lead = reach - 1 - min(lanes * drift, 0.0)
    place, step = int((origin - lead) * _ONE), int(RUN * width * _ONE)
    unit, shift, shape = real(1 / _ONE), real(lead), (real(drift), real(reach), real(min(width, 1)))
    for cell in range(0, count, RUN):
        first = max(place >> _BITS, 1 - RUN)
        overlap = real(place - (first << _BITS)) * unit + shift, shape[0], shape[1], shape[2]
        used = min(taps, length - first)
        add_overlaps(cells, at + cell, stride, weights, values, start + first, used, overlap)
        place += step
