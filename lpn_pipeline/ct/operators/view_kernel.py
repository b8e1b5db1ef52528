"""Back projection as differences of each view's running sum, and its adjoint.

A pixel gets the sum at its right edge less that at its left one. The sum is first averaged over
the row's own thickness, which makes the shadow a trapezoid. That takes one look at a table for
each pixel, as long as the thickness is at most one bin.

A view is (across, down, axis) for a parallel beam, and (cos θ, sin θ, axis) for a fan. `columns`
holds the places of the pixels' edges, and goes on to a multiple of `LANES`. Row n of a table is
for the first edge of bin n: the sum there, in two parts, the bin before, and the step to the next.
numba's cache notices only changes to this file, so touch it after editing `sweeps` or `taps`.
"""

import math

import numba
import numpy as np

from lpn_pipeline.ct.operators.sweeps import Fan, twice_arctan
from lpn_pipeline.ct.operators.taps import gather, scatter
from lpn_pipeline.threads import compiled, parallel
from lpn_pipeline.vectors import LANES, load, store

BAND_ROWS = 32
#: In bins. No row is thinner, so that nothing is divided by zero.
THINNEST = 1e-6


@parallel
def project(
    image: np.ndarray, columns: np.ndarray, views: np.ndarray, tables: np.ndarray, fan: Fan | None
) -> None:
    """Adds to each view's table."""
    for view in numba.prange(len(views)):
        top = -(len(image) - 1) / 2
        _sweep(image, top, columns, views[view], tables[view], np.bool_(True), fan)


@parallel
def back_project(
    image: np.ndarray, columns: np.ndarray, views: np.ndarray, tables: np.ndarray, fan: Fan | None
) -> None:
    for band in numba.prange(math.ceil(len(image) / BAND_ROWS)):
        first = np.int64(band) * BAND_ROWS
        rows, top = image[first : first + BAND_ROWS], first - (len(image) - 1) / 2
        for view in range(len(views)):
            _sweep(rows, top, columns, views[view], tables[view], np.bool_(False), fan)


@compiled
def _sweep(
    rows: np.ndarray,
    top: float,
    columns: np.ndarray,
    view: np.ndarray,
    table: np.ndarray,
    forward: bool,
    fan: Fan | None,
) -> None:
    """Pixel i of a row lies between the edges i and i + 1, and is entry i + 1 of `rows`."""
    real, count, last = rows.dtype.type, len(columns), len(table) - 1
    hits, work = np.empty(count, np.int32), np.empty((6, count + 1), real)
    offsets, bends, coarse, fine = work[0], work[1], work[2], work[3]
    for i in range(count):
        if fan is None:  # whole bins stay apart, as float32 would round the rest away
            place = view[2] + view[0] * np.float64(columns[i])
            work[4, i], work[5, i] = np.floor(place), place - np.floor(place)
        else:
            work[4, i] = fan.focal * max(abs(fan.source_to_axis * view[1] - columns[i]), THINNEST)
            work[5, i] = 1 / work[4, i]
    for row in range(len(rows)):
        first, stop = _seen(columns, top + row, view, last, fan)
        if first >= stop:
            continue
        line, found = rows[row, first:], hits[: stop - first]
        these, those = work[4, first:], work[5, first:]
        if fan is None:
            _parallel_edges(these, those, top + row, view[1], last, found, offsets, bends)
        else:
            _fan_edges(
                columns[first:], these, those, top + row, view, fan, last, found, offsets, bends
            )
        if forward:
            # The steps that are passed over add up to the pixel next to them.
            table[found[0], 0] -= line[0]
            table[found[-1], 0] += line[len(found)]
            for i in range(0, len(found), LANES):
                step = load(line, (i,)) - load(line, (i + 1,))
                offset, bend = load(offsets, (i,)), load(bends, (i,))
                scatter(table, hits, i, (step, step, step * offset, step * bend))
            continue
        for i in range(0, len(found), LANES):
            most, rest, before, rise = gather(table, hits, i)
            store(coarse, (i,), most)
            store(fine, (i,), rest + before * load(offsets, (i,)) + rise * load(bends, (i,)))
        coarse[len(found)], fine[len(found)] = coarse[len(found) - 1], fine[len(found) - 1]
        for i in range(0, len(found), LANES):
            most = load(coarse, (i + 1,)) - load(coarse, (i,))
            rest = load(fine, (i + 1,)) - load(fine, (i,))
            store(line, (i + 1,), load(line, (i + 1,)) + (most + rest))


@compiled
def _seen(
    columns: np.ndarray, row: float, view: np.ndarray, last: int, fan: Fan | None
) -> tuple[int, int]:
    """A range of whole vectors of edges, outside which the row misses the detector."""
    low, high = math.inf, -math.inf
    for place in (-view[2], last - view[2]):
        if fan is None:
            column = (place - row * view[1]) / view[0]
        else:
            slope = math.tan(place / fan.focal) if fan.curved else place / fan.focal
            column = slope * (fan.source_to_axis + row * view[0]) - row * view[1]
            column /= view[0] + slope * view[1]
        low, high = min(low, column - columns[0]), max(high, column - columns[0])
    stop = min(math.ceil((high + 1) / LANES) * LANES, len(columns))
    return max(math.floor(low / LANES) * LANES, 0), stop


@compiled
def _parallel_edges(
    wholes: np.ndarray,
    parts: np.ndarray,
    row: float,
    down: float,
    last: int,
    hits: np.ndarray,
    offsets: np.ndarray,
    bends: np.ndarray,
) -> None:
    """Fills in the bin's edge nearest to each pixel's, the offset from it, and `_bend` there."""
    real = parts.dtype.type
    whole, part = real(np.floor(row * down)), real(row * down - np.floor(row * down))
    thickness = real(max(abs(down), THINNEST))
    for i in range(len(hits)):
        place = parts[i] + part
        nearest = np.floor(place + real(0.5))
        hits[i] = np.int32(min(max(wholes[i] + whole + nearest, real(0)), real(last)))
        offsets[i], bends[i] = (
            place - nearest,
            _bend(place - nearest, thickness, real(1) / thickness),
        )


@compiled
def _fan_edges(
    columns: np.ndarray,
    slants: np.ndarray,
    inverse_slants: np.ndarray,
    row: float,
    view: np.ndarray,
    fan: Fan,
    last: int,
    hits: np.ndarray,
    offsets: np.ndarray,
    bends: np.ndarray,
) -> None:
    """The same. A row's thickness is the column's slant over the squared distance."""
    real = columns.dtype.type
    cos, sin, axis, focal = real(view[0]), real(view[1]), real(view[2]), real(fan.focal)
    sideways, past, one = real(row * view[1]), real(fan.source_to_axis + row * view[0]), real(1)
    for i in range(len(hits)):
        s, depth = sideways + columns[i] * cos, past - columns[i] * sin
        if fan.curved:
            squared = s * s + depth * depth
            place = axis + focal * twice_arctan(s / (depth + np.sqrt(squared)), one)
            thickness = slants[i] / squared
        else:
            squared, inverse = depth * depth, one / depth
            place, thickness = axis + focal * s * inverse, slants[i] * inverse * inverse
        nearest = np.floor(place + real(0.5))
        hits[i], offsets[i] = np.int32(min(max(nearest, real(0)), real(last))), place - nearest
        bends[i] = _bend(
            place - nearest, min(thickness, one), max(squared * inverse_slants[i], one)
        )


@compiled
def _bend(offset: float, thickness: float, inverse_thickness: float) -> float:
    """The mean of max(t, 0) over the t within half the thickness of the offset."""
    zero, half = type(offset)(0), type(offset)(0.5)
    within = max(half * thickness - abs(offset), zero)
    return max(offset, zero) + half * within * within * inverse_thickness
