"""What a stored sinogram looks like: the kind of its values, its axes, and its angles' unit."""

import math

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.sinogram import filled, turn_order
from lpn_pipeline.ct.survey.levels import contrast
from lpn_pipeline.ct.survey.margins import air_margins, block_medians
from lpn_pipeline.errors import require

_FULL_SCALES = [2.0**bits - 1 for bits in (8, 10, 12, 14, 16)]


def apparent_kind(values: np.ndarray) -> tuple[str, bool]:
    """What the values are, and whether air at an end of the detector shows it."""
    values = filled(values)
    lit = values[:, lit_bins(values)]
    dark, bright = air_margins(lit), air_margins(-lit)
    low, high = len(dark.bins), len(bright.bins)
    profile = np.median(lit, 0)
    bottom, top = np.percentile(lit, [1, 99])
    ends = block_medians(lit[:, [0, -1]]) - 1
    is_open = (abs(ends).max(0) < limits.OPEN_END) & (abs(ends.mean(0)) < limits.OPEN_END_MEAN)
    if top < 1 + limits.NEAR_ONE and is_open.any():
        return "transmission", True
    # One level end may be the top of an object, unless it reads what air would.
    if not all(bright) and not (abs(top - 1) < limits.NEAR_ONE or top > limits.FEWEST_COUNTS):
        high = 0
    height = contrast(lit)
    if not all(dark) and bottom > min(limits.FEWEST_COUNTS, limits.HIGHEST_LONE_AIR * height):
        low = 0
    if low or high:
        is_darker = high > low
    else:  # most objects are thickest near the axis, wherever that is
        is_hollow = len(profile) > 2 and np.polyfit(np.arange(len(profile)), profile, 2)[0] > 0
        is_darker = is_hollow and not limits.BRIGHTEST_TRANSMISSION < top < limits.FEWEST_COUNTS
    if not is_darker:
        return "line_integrals", bool(low)
    if bottom < -limits.NEGATED * height:
        return "negated", bool(high)
    is_transmission = 1 / limits.BRIGHTEST_TRANSMISSION < top < limits.BRIGHTEST_TRANSMISSION or (
        not high and top < 1
    )
    return "transmission" if is_transmission else "counts", bool(high)


def lit_bins(values: np.ndarray) -> slice:
    """The bins that no slit shades. A slit is dark up to a sharp edge, with open beam inside it."""
    blocks = ndimage.median_filter(block_medians(filled(values)), (1, 3), mode="nearest")
    bins, top = blocks.shape[1], np.percentile(blocks, 98)
    edge, level = max(bins // 50, 2), max(bins // 25, 5)

    def dark_width(inward: np.ndarray) -> int:
        dark = int((inward.max(0) > limits.BEHIND_SLIT * top).argmax())
        inside = inward[:, dark + edge : dark + edge + level]
        is_open = inside.size and inside.min() > limits.OPEN_BEAM * top
        return dark + edge if 0 < dark < bins // 3 and is_open else 0

    lit = slice(dark_width(blocks), bins - dark_width(blocks[:, ::-1]))
    return lit if blocks[:, lit].min() < limits.SHADED * top else slice(0, bins)


def clipping_level(counts: np.ndarray, flats: np.ndarray | None) -> float | None:
    """The detector's full scale, if the open beam is above it in the views or in the flats."""
    lowest = np.percentile(filled(counts), 5, axis=0)
    for level in _FULL_SCALES:
        is_clipped = (lowest == level) | (flats == level)
        if is_clipped.mean() > limits.SATURATED_BINS and np.nanmax(counts) <= level:
            return level
    return None


def mean_frame(frames: np.ndarray, bins: int) -> np.ndarray:
    """The mean of flats or darks, without each bin's highest and lowest, which may be zingers."""
    require(
        frames.size == 1 or bins in frames.shape,
        f"The flats or darks of a slice have shape {frames.shape}, but its views have {bins} bins. "
        "Crop them alike, and check scan.flat, scan.dark and scan.angle_axis.",
    )
    ordered = np.sort(filled(frames if frames.shape[1] == bins else frames.T), axis=0)
    cut = 0 if len(ordered) < 3 else max(len(ordered) // 10, 1)
    return np.broadcast_to(ordered[cut : len(ordered) - cut].mean(0), bins)


def angle_axis(values: np.ndarray, angles: np.ndarray | None, given: int | None) -> int:
    axes = [0, 1] if given is None else [given]
    if angles is not None:
        axes = [axis for axis in axes if values.shape[axis] == len(angles)]
        require(
            axes,
            f"scan.angles lists {len(angles)} angles, which does not fit a sinogram of "
            f"shape {values.shape}. Give one for each view, and check scan.angle_axis.",
        )
    if len(axes) == 1:
        return axes[0]
    # Every view weighs the whole object, so its total hardly varies.
    values = ndimage.median_filter(filled(values), 3)
    spreads = [values.mean(1 - axis).std() for axis in axes]
    require(
        limits.STEADIER_TOTALS * min(spreads) < max(spreads),
        f"Either axis of this sinogram of shape {values.shape} could hold the angles, as neither "
        "has a constant total. Set scan.angle_axis=0 if each row is a view, or 1 for columns.",
    )
    return int(np.argmin(spreads))


def why_radians(values: np.ndarray, angles: np.ndarray) -> str | None:
    """The reason to take the angles for radians, if there is one."""
    if np.ptp(angles) < limits.SHORTEST_ARC:
        return f"they span only {np.ptp(angles):.3g}"
    smooth = ndimage.uniform_filter1d(values, math.ceil(values.shape[1] / 32), axis=1)
    as_degrees, as_radians = (
        np.abs(np.diff(smooth[turn_order(degrees)[0]], axis=0)).mean()
        for degrees in (angles, np.degrees(angles))
    )
    follow_on = as_radians < limits.SMOOTHER_AS_RADIANS * as_degrees
    return "the views then follow on from each other" if follow_on else None
