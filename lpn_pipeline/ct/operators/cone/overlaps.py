"""Resampling a line along the axis of rotation, from slices to rows or back, by their overlaps.

All arrays are flat, and a line has a run of zeros at either end. Each lane of a run reads the same
few cells, counted from its own place, so a tap is one plain load and nothing has to be gathered.
"""

import math
from typing import Any

import numpy as np

from lpn_pipeline.threads import inlined
from lpn_pipeline.vectors import LANES, larger, load, smaller, store, zeros

#: Of the fraction in a fixed-point number.
_BITS = 40
_ONE = 2.0**_BITS

#: An array, where each of up to four lines begins in it, and how many cells a line has.
Lines = tuple[np.ndarray, np.ndarray, int]


@inlined
def add_resampled(
    target: Lines,
    source: Lines,
    count: int,
    lanes: np.ndarray,
    origin: float,
    width: float,
    stride: int,
    weights: tuple,
) -> None:
    """For `count` pairs of lines, adds to each cell j what it overlaps of the source's cells.

    It is `width` of those wide, and its middle lies at origin + j·width among them. The sum is
    added once for each of `weights`, `stride` apart. `lanes` holds 0, 1, 2 and so on.
    """
    (cells, ats, height), (values, starts, length) = target, source
    real, reach, drift = cells.dtype.type, (1 + width) / 2, width - 1
    spread = (min(height, LANES) - 1) * drift
    taps = math.ceil(2 * reach + abs(spread))
    # The first tap of a run is the whole part of a place, which advances in fixed point.
    lead = reach - 1 - min(spread, 0.0)
    place, step = int((origin - lead) * _ONE), int(LANES * width * _ONE)
    drifts, most = real(drift) * load(lanes, (0,)) + real(lead + reach), real(min(width, 1))
    for cell in range(0, height, LANES):
        whole, place = place, place + step
        first, stop = max(whole >> _BITS, 1 - LANES), min((whole >> _BITS) + taps, length)
        if first >= stop:
            continue
        falling = drifts + real(whole - (first << _BITS)) * real(1 / _ONE)
        a = b = c = d = zeros(cells)
        for tap in range(first, stop):
            share = larger(smaller(smaller(falling, real(2 * reach) - falling), most), 0)
            falling = falling - 1
            a = a + share * load(values, (starts[0] + tap,))
            if count > 1:
                b = b + share * load(values, (starts[1] + tap,))
                c = c + share * load(values, (starts[2] + tap,))
                d = d + share * load(values, (starts[3] + tap,))
        _add(cells, ats[0] + cell, stride, weights, a)
        if count > 1:
            _add(cells, ats[1] + cell, stride, weights, b)
        if count > 2:
            _add(cells, ats[2] + cell, stride, weights, c)
        if count > 3:
            _add(cells, ats[3] + cell, stride, weights, d)


@inlined
def _add(cells: np.ndarray, at: int, stride: int, weights: tuple, run: Any) -> None:
    for k in range(len(weights)):
        store(cells, (at + k * stride,), load(cells, (at + k * stride,)) + weights[k] * run)


@inlined
def blend(
    target: np.ndarray, at: int, source: np.ndarray, start: int, stride: int, weights: tuple
) -> None:
    """Sets a line to the weighted sum of three that follow each other, `stride` apart."""
    for cell in range(LANES, stride - LANES, LANES):
        place = start + cell
        total = weights[0] * load(source, (place,)) + weights[1] * load(source, (place + stride,))
        store(target, (at + cell,), total + weights[2] * load(source, (place + 2 * stride,)))
