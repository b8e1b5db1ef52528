"""The cone beam's compiled loops, by separable footprints (Long, Fessler and Balter 2010).

A voxel's shadow is the fan's trapezoid across the bins, times a box along the rows. A column of
voxels along the axis shares one trapezoid and one magnification, so both arrays are stored with
that direction last, and vector instructions run along it. Turning both the view and the column by
a quarter leaves the shadow as it is, so it is worked out once for up to four views. Each sum has
one order on any number of threads.
"""

import math
from collections import Counter
from typing import NamedTuple

import numba
import numpy as np
from torch import Tensor

from lpn_pipeline.ct.operators.cone.geometry import ConeGeometry
from lpn_pipeline.ct.operators.cone.overlaps import add_resampled, blend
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
from lpn_pipeline.vectors import LANES

#: A tile of columns stays in the cache while a group of views passes over it.
TILE_ROWS, TILE_COLUMNS, GROUP = 4, 16, 12
#: For each view. With more groups of views a quarter turn apart, their symmetry saves nothing.
_MOST_GROUPS = 0.6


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
        fan = geometry.fan
        radians, partners = _quarter_turns(np.array(fan.degrees, float), *fan.shape)
        axis = np.full(len(radians), SPARE + fan.bins / 2 + fan.offset)
        self._geometry = geometry
        self._setting = (
            np.column_stack([np.cos(radians), np.sin(radians), axis]),
            partners,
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
            (columns, columns[..., LANES : LANES + slices].permute(2, 0, 1)),
            (frames, frames[:, SPARE:-SPARE, LANES : LANES + rows].mT),
        )


def _quarter_turns(degrees: np.ndarray, height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The angles to sweep, in radians, and the view that lies 0 to 3 quarters past each, or −1.

    Only a quarter of the columns are then swept, so each angle comes four times. Where the views
    or the grid lack that symmetry, each angle has its own view alone.
    """
    # Angles from a file carry few digits, and would otherwise never coincide.
    quarters, rests = np.divmod((degrees * 1e4).round().astype(int), 900_000)
    groups: dict[tuple[int, int], list[int]] = {}
    repeats, bases = Counter[tuple[int, int]](), dict[tuple[int, int], float]()
    for view, (quarter, rest) in enumerate(zip(quarters % 4, rests, strict=True)):
        repeats[rest, quarter] += 1
        groups.setdefault(key := (rest, repeats[rest, quarter]), [-1] * 4)[quarter] = view
        bases.setdefault(key, degrees[view] - 90 * quarters[view])
    if height != width or width % 2 or len(groups) > _MOST_GROUPS * len(degrees):
        return np.radians(degrees), np.arange(len(degrees))[:, None]
    keys = sorted(groups)
    angles = [bases[key] + 90 * turn for key in keys for turn in range(4)]
    partners = [np.roll(groups[key], -turn) for key in keys for turn in range(4)]
    return np.radians(angles), np.array(partners)


def _padded(length: int) -> int:
    """Whole runs, with a run of zeros at either end."""
    return LANES * (math.ceil(length / LANES) + 2)


@compiled
def _swept(columns: np.ndarray, partners: np.ndarray) -> tuple[int, int, int]:
    """The height and width of the part that is swept, and its tiles."""
    share = 2 if partners.shape[1] == 4 else 1
    height, width = columns.shape[0] // share, columns.shape[1] // share
    return height, width, math.ceil(height / TILE_ROWS) * math.ceil(width / TILE_COLUMNS)


@parallel
def _project(
    columns: np.ndarray,
    frames: np.ndarray,
    views: np.ndarray,
    partners: np.ndarray,
    fan: Fan,
    axial: Axial,
) -> None:
    tiles = _swept(columns, partners)[2]
    # A group holds whole turns, so no two threads add to one view.
    for group in numba.prange(math.ceil(len(views) / GROUP)):
        first = np.int64(group) * GROUP
        chosen = first, min(first + GROUP, len(views))
        _sweep(columns, frames, views, partners, fan, axial, (0, tiles), chosen, np.bool_(True))


@parallel
def _back_project(
    columns: np.ndarray,
    frames: np.ndarray,
    views: np.ndarray,
    partners: np.ndarray,
    fan: Fan,
    axial: Axial,
) -> None:
    for tile in numba.prange(_swept(columns, partners)[2]):
        chosen, every = (np.int64(tile), np.int64(tile) + 1), (0, len(views))
        _sweep(columns, frames, views, partners, fan, axial, chosen, every, np.bool_(False))


@compiled
def _sweep(
    columns: np.ndarray,
    frames: np.ndarray,
    views: np.ndarray,
    partners: np.ndarray,
    fan: Fan,
    axial: Axial,
    tiles: tuple[int, int],
    chosen: tuple[int, int],
    forward: bool,
) -> None:
    """Adds a range of tiles to a range of views, or those views to the tiles."""
    real, turns = columns.dtype.type, partners.shape[1]
    (height, width, depth), (_, length, rows) = columns.shape, frames.shape
    voxels, rays = columns.reshape(-1), frames.reshape(-1)
    high, wide, _ = _swept(columns, partners)
    blended, lanes = np.zeros(4 * rows, real), np.arange(LANES).astype(real)
    # Four lines are read even where fewer count, so each must begin at a valid place.
    of_voxels, of_rays = np.full(4, LANES), np.full(4, LANES)
    of_blended = np.arange(4) * rows + LANES
    places = (np.arange(wide) - (width - 1) / 2).astype(real)
    shadows, shares = np.empty((4, TILE_COLUMNS), real), np.empty((TAPS, TILE_COLUMNS), real)
    hits, last = np.empty(TILE_COLUMNS, np.int32), real(length - TAPS)
    edges, acrosses, downs, weights = shadows[0], shadows[1], shadows[2], shadows[3]
    across = math.ceil(wide / TILE_COLUMNS)
    for tile in range(*tiles):
        top, left = tile // across * TILE_ROWS, tile % across * TILE_COLUMNS
        xs = places[left : left + TILE_COLUMNS]
        for number in range(*chosen):
            view, seen_by = views[number], partners[number]
            for row in range(top, min(top + TILE_ROWS, high)):
                y = row - (height - 1) / 2
                most_bins = fan_shadows(xs, y, view, fan, last, edges, acrosses, downs, weights)
                for skipped in range(0, most_bins, TAPS):
                    _share_out(shadows, len(xs), skipped, last, hits, shares)
                    for i in range(len(xs)):
                        a, b, c = shares[0, i], shares[1, i], shares[2, i]
                        if not (a or b or c):
                            continue
                        count, down, right = 0, row, left + i
                        for turn in range(turns):
                            if seen_by[turn] >= 0:
                                of_voxels[count] = (down * width + right) * depth + LANES
                                of_rays[count] = (seen_by[turn] * length + hits[i]) * rows + LANES
                                count += 1
                            down, right = right, width - 1 - down
                        past = fan.source_to_axis + y * view[0] - xs[i] * view[1]
                        thinning = max(past, NEAREST * fan.source_to_axis) / axial.spread
                        factor = real(1 / thinning if forward else thinning if fan.squared else 1)
                        parts = factor * a, factor * b, factor * c
                        in_columns = voxels, of_voxels, axial.slices
                        if forward:
                            origin = axial.central_slice - axial.central_row * thinning
                            in_frames = rays, of_rays, axial.rows
                            add_resampled(
                                in_frames, in_columns, count, lanes, origin, thinning, rows, parts
                            )
                            continue
                        for k in range(count):
                            blend(blended, k * rows, rays, of_rays[k] - LANES, rows, parts)
                        origin = axial.central_row - axial.central_slice / thinning
                        summed, one = (blended, of_blended, axial.rows), (real(1),)
                        add_resampled(
                            in_columns, summed, count, lanes, origin, 1 / thinning, 0, one
                        )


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
