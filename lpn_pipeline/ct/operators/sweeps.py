"""The innermost loops: add rows of pixels to one view's profile, or the profile to them.

A pixel's shadow is a trapezoid, whose two widths are how far the shadow moves per column and per
row. Positions on a profile are in bins. `pixels` is (rows, width, LANES) with its columns in
`order`, and `top` is its first row's place, counted from the image's centre.
"""

import math
from typing import NamedTuple

import numpy as np

from lpn_pipeline.ct.operators.lanes import collect, spread
from lpn_pipeline.threads import compiled

#: Bins served in one pass over a row. That is all of a shadow up to two bins wide.
TAPS = 3
#: A fan's profile has this many spare bins at each end, for the shadows that miss the detector.
SPARE = 2 * TAPS
#: Nothing is scanned within this share of the way from the source to the axis.
NEAREST = 0.05


class Fan(NamedTuple):
    #: In pixels.
    source_to_axis: float
    #: From the source to the detector, in bins.
    focal: float
    curved: bool
    #: Weigh a pixel by its shadow's width squared, as FBP does, and not by that width.
    squared: bool


@compiled
def sweep_parallel(
    pixels: np.ndarray,
    top: float,
    order: np.ndarray,
    view: np.ndarray,
    profile: np.ndarray,
    forward: bool,
) -> None:
    """`view` is (across, down, axis): the widths, neither negative, and where the centre lands.

    Nothing checks the bounds, so the profile must reach `TAPS` bins past every shadow.
    """
    real, width = pixels.dtype.type, len(order)
    zero, one = real(0), real(1)
    across, down, axis = view[0], view[1], view[2]
    trapezoid = trapezoid_of(real(across), real(down), one)
    most_bins = math.ceil(across + down) + 1
    hits, phases, shares = np.empty(width, np.int32), np.empty(width, real), _shares(pixels)
    for row in range(len(pixels)):
        line, first_edge = pixels[row], axis + (top + row - 0.5) * down - width / 2 * across
        for i in range(width):
            edge = first_edge + order[i] * across
            whole = np.floor(edge)
            hits[i], phases[i] = np.int32(whole), edge - whole
        if most_bins == 2:
            nears, fars = shares[0], shares[1]
            for i in range(width):
                near = _covered(one - phases[i], zero, trapezoid)
                nears[i], fars[i] = near, one - near
            if forward:
                for i in range(width):
                    spread(profile, hits[i], (nears[i], fars[i]), line, i)
            else:
                for i in range(width):
                    collect(profile, hits[i], (nears[i], fars[i]), line, i)
            continue
        for skipped in range(0, most_bins, TAPS):
            if most_bins == TAPS:
                for i in range(width):
                    first = _covered(one - phases[i], zero, trapezoid)
                    second = _covered(one + one - phases[i], zero, trapezoid)
                    shares[0][i], shares[1][i], shares[2][i] = first, second - first, one - second
            else:
                for i in range(width):
                    parts = three_bins(real(skipped) - phases[i], zero, one, trapezoid)
                    shares[0][i], shares[1][i], shares[2][i] = parts
            _exchange(profile[skipped:], hits, shares, line, forward)


@compiled
def sweep_fan(
    pixels: np.ndarray,
    top: float,
    order: np.ndarray,
    view: np.ndarray,
    profile: np.ndarray,
    forward: bool,
    fan: Fan,
) -> None:
    """`view` is (cos θ, sin θ, axis). What misses the detector lands in the spare bins."""
    real, width = pixels.dtype.type, len(order)
    zero, one, last = real(0), real(1), real(len(profile) - TAPS)
    columns = (order - (width - 1) / 2).astype(real)
    edges, acrosses, downs = np.empty(width, real), np.empty(width, real), np.empty(width, real)
    weights, hits, shares = np.empty(width, real), np.empty(width, np.int32), _shares(pixels)
    for row in range(len(pixels)):
        most_bins = fan_shadows(
            columns, top + row, view, fan, last, edges, acrosses, downs, weights
        )
        for skipped in range(0, most_bins, TAPS):
            for i in range(width):
                hits[i] = np.int32(min(max(np.floor(edges[i]) + real(skipped), zero), last))
            if most_bins <= TAPS:
                for i in range(width):
                    trapezoid, reach = (
                        trapezoid_of(acrosses[i], downs[i], one),
                        np.floor(edges[i]) - edges[i],
                    )
                    first = weights[i] * _covered(reach + one, zero, trapezoid)
                    second = weights[i] * _covered(reach + one + one, zero, trapezoid)
                    shares[0][i], shares[1][i], shares[2][i] = (
                        first,
                        second - first,
                        weights[i] - second,
                    )
            else:
                for i in range(width):
                    trapezoid, weight = trapezoid_of(acrosses[i], downs[i], one), weights[i]
                    reach = np.floor(edges[i]) - edges[i] + real(skipped)
                    a, b, c = three_bins(reach, zero, one, trapezoid)
                    shares[0][i], shares[1][i], shares[2][i] = weight * a, weight * b, weight * c
            _exchange(profile, hits, shares, pixels[row], forward)


@compiled
def fan_shadows(
    columns: np.ndarray,
    row: float,
    view: np.ndarray,
    fan: Fan,
    last: float,
    edges: np.ndarray,
    acrosses: np.ndarray,
    downs: np.ndarray,
    weights: np.ndarray,
) -> int:
    """Fills in each shadow's first edge, widths and weight. Returns the most bins one touches."""
    real = columns.dtype.type
    zero, half, one = real(0), real(0.5), real(1)
    cos, sin, axis, focal = real(view[0]), real(view[1]), real(view[2]), real(fan.focal)
    sideways, past = real(row * view[1]), real(fan.source_to_axis + row * view[0])
    nearest, most_bins = real(NEAREST * fan.source_to_axis), np.int32(0)
    for i in range(len(columns)):
        s, depth = sideways + columns[i] * cos, max(past - columns[i] * sin, nearest)
        distance = np.sqrt(s * s + depth * depth)
        if fan.curved:
            rate = focal / (distance * distance)
            centre = focal * twice_arctan(s / (depth + distance), one)
        else:
            rate = focal / (depth * depth)
            centre = rate * depth * s
        across, down = rate * abs(depth * cos + s * sin), rate * abs(depth * sin - s * cos)
        edge, weight = axis + centre - half * (across + down), rate * distance
        seen = (depth > nearest) & (edge + across + down > zero) & (edge < last)
        edges[i], acrosses[i], downs[i] = edge, across, down
        weights[i] = (weight * weight if fan.squared else weight) if seen else zero
        touched = np.int32(np.ceil(edge - np.floor(edge) + across + down) if seen else zero)
        most_bins = max(most_bins, touched)
    return int(most_bins)


@compiled
def twice_arctan(z: float, one: float) -> float:
    """By its series, as the library's is not vectorised. Within 1e-7 up to 45°, and 1e-5 at 60°."""
    total = one - one
    for power in range(15, 0, -2):
        total = type(one)(2 / power) - z * z * total
    return z * total


@compiled
def _shares(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    width, real = pixels.shape[1], pixels.dtype
    return np.empty(width, real), np.empty(width, real), np.empty(width, real)


@compiled
def _exchange(
    bins: np.ndarray,
    hits: np.ndarray,
    shares: tuple[np.ndarray, np.ndarray, np.ndarray],
    line: np.ndarray,
    forward: bool,
) -> None:
    first, second, third = shares
    if forward:
        for i in range(len(hits)):
            spread(bins, hits[i], (first[i], second[i], third[i]), line, i)
    else:
        for i in range(len(hits)):
            collect(bins, hits[i], (first[i], second[i], third[i]), line, i)


Trapezoid = tuple[float, float, float, float]


@compiled
def trapezoid_of(across: float, down: float, one: float) -> Trapezoid:
    """`one`, like `zero` below, sets the precision."""
    long, short = max(across, down), min(across, down)
    return long, short, one / long, one / max((long + long) * short, type(one)(1e-30))


@compiled
def three_bins(
    reach: float, zero: float, one: float, trapezoid: Trapezoid
) -> tuple[float, float, float]:
    """The parts of a shadow in the bins that begin `reach` past its first edge."""
    before = _covered(reach, zero, trapezoid)
    first = _covered(reach + one, zero, trapezoid)
    second = _covered(reach + one + one, zero, trapezoid)
    third = _covered(reach + one + one + one, zero, trapezoid)
    return first - before, second - first, third - second


@compiled
def _covered(reach: float, zero: float, trapezoid: Trapezoid) -> float:
    """The part of a pixel's shadow within `reach` of its first edge."""
    long, short, slope, bend = trapezoid
    rising = min(max(reach, zero), short)
    onward = min(max(reach - short, zero), long)
    falling = min(max(reach - long, zero), short)
    return onward * slope + (rising - falling) * (rising + falling) * bend
