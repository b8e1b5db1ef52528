"""Which axis of a sinogram counts its views, and in which order and unit their angles are."""

import math
from dataclasses import replace
from operator import itemgetter

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct.sinogram import filled, turn_order
from lpn_pipeline.ct.survey.levels import contrast, overall_noise
from lpn_pipeline.errors import require
from lpn_pipeline.scans.ct import CTScan

#: No scan turns through fewer degrees than this.
_SHORTEST_ARC = 10


def telling_slice(scan: CTScan) -> int:
    """The middle slice, or if that shows only air, one that shows an object."""
    places = dict.fromkeys(len(scan) * eighth // 8 for eighth in (4, 2, 6, 3, 5, 1, 7, 0))
    for place in places if len(places) > 1 else ():
        values = filled(scan[place])
        if scan.flats is not None and scan.flats[place].shape[1] == values.shape[1]:
            values /= np.maximum(filled(scan.flats[place]).mean(0), np.finfo(float).eps)
        if contrast(values) > 8 * overall_noise(values):
            return place
    return len(scan) // 2


def with_views_as_rows(scan: CTScan, probe: int) -> CTScan:
    axis = scan.setting("angle_axis")
    if axis is None or scan.angles is not None:
        axis = angle_axis(scan[probe], scan.angles, axis)
    if scan.setting("angle_axis") is None:
        scan = scan.noted(f"angle axis: {axis} (override with scan.angle_axis)")
    return replace(scan, slices=scan.slices.mapped(np.transpose)) if axis else scan


def angle_axis(
    values: np.ndarray, angles: np.ndarray | None, given: int | None, despeckle: bool = True
) -> int:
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
    if despeckle:
        values = ndimage.median_filter(filled(values), 3)
    spreads = [values.mean(1 - axis).std() for axis in axes]
    require(
        2 * min(spreads) < max(spreads),
        f"Either axis of this sinogram of shape {values.shape} could hold the angles, as neither "
        "has a constant total. Set scan.angle_axis=0 if each row is a view, or 1 for columns.",
    )
    return int(np.argmin(spreads))


def with_views_in_order(scan: CTScan, probe: int) -> tuple[CTScan, np.ndarray | slice]:
    """With its angles in degrees and rising, so that nothing later depends on the file's order.

    Also which of the file's views come in turn.
    """
    if (angles := scan.angles) is None:
        return scan, slice(None)
    require(np.isfinite(angles).all(), "scan.angles holds NaN or infinity. Give only numbers.")
    require(
        np.ptp(angles) > 0,
        f"Every angle is {angles[0]:g}. Give the angle of each view in scan.angles.",
    )
    if reason := _why_radians(filled(scan[probe]), angles):
        scan = scan.noted(f"angles: radians, as {reason} (override with scan.angles)")
    order, degrees = turn_order(np.degrees(angles) if reason else angles.astype(float))
    return replace(scan, angles=degrees, slices=scan.slices.mapped(itemgetter(order))), order


def _why_radians(values: np.ndarray, angles: np.ndarray) -> str | None:
    if np.ptp(angles) < _SHORTEST_ARC:
        return f"they span only {np.ptp(angles):.3g}"
    smooth = ndimage.uniform_filter1d(values, math.ceil(values.shape[1] / 32), axis=1)
    as_degrees, as_radians = (
        np.abs(np.diff(smooth[turn_order(degrees)[0]], axis=0)).mean()
        for degrees in (angles, np.degrees(angles))
    )
    return "the views then follow on from each other" if as_radians < 0.7 * as_degrees else None
