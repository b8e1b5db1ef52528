"""Deciding what a scan's values are, and in which order its views come."""

import numpy as np

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.plan import Intensity
from lpn_pipeline.ct.sinogram import filled, turn_order
from lpn_pipeline.ct.survey.flats import flat_drift, flats_by_time
from lpn_pipeline.ct.survey.values import (
    angle_axis,
    apparent_kind,
    clipping_level,
    lit_bins,
    mean_frame,
    why_radians,
)
from lpn_pipeline.errors import require
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.plan import Basis, Decision

_OVERRIDE = "(override with scan.values)"


def basis_of(scan: CTScan, key: str, otherwise: Basis = "inference") -> Basis:
    """Who says what the key could say."""
    if vars(scan.keys)[key] is not None:
        return "user"
    return otherwise if scan.setting(key) is None else "file"


def decide_angle_axis(scan: CTScan, values: np.ndarray) -> Decision[int]:
    stated = scan.setting("angle_axis")
    axis = angle_axis(values, scan.angles, stated)
    note = f"angle axis: {axis} (override with scan.angle_axis)" if stated is None else ""
    return Decision(axis, basis_of(scan, "angle_axis"), note)


def decide_intensity(scan: CTScan, position: int, values: np.ndarray) -> Decision[Intensity]:
    """`values` are those of the slice at `position`, with its views as rows."""
    flats, darks = (
        None if frames is None else mean_frame(frames[position], values.shape[1])
        for frames in (scan.flats, scan.darks)
    )
    flat, dark = (None if frame is None else float(np.median(frame)) for frame in (flats, darks))
    flat, dark, notes = _frames_in_use(scan, filled(values), flat, dark or 0)
    ceiling = clipping_level(values, flats if flat else None)
    are_counts = flat or dark or (ceiling or 0) > limits.BRIGHTEST_PICTURE
    kind = scan.setting("values") or ("counts" if are_counts else apparent_kind(values)[0])
    source = basis_of(scan, "values", "file" if flat or dark else "inference")
    if kind == "line_integrals":
        return Decision(Intensity(kind), source, "\n".join(notes))
    if kind == "negated":
        note = f"values: line integrals with the wrong sign, so they are negated {_OVERRIDE}"
        return Decision(Intensity(kind), source, "\n".join([*notes, note]), "sign")
    notes.append(f"values: {kind}, so the logarithm is taken {_OVERRIDE}")
    for name, level in (("flat", flat), ("dark", dark)):
        notes += [f"{name}s: of about {level:.5g} (override with scan.{name})"] if level else []
    if kind == "counts" and not flat:
        notes.append("open beam: from the margins (override with scan.flat)")
    intensity = Intensity(kind, bool(flat), bool(dark), None if flat else lit_bins(values - dark))
    if flat and _flats_drift(scan, position, values.shape, dark):
        intensity = intensity._replace(interpolates_flats=True)
        notes.append("flat drift: the flats are interpolated in time (override with scan.flat)")
    if kind == "counts" and ceiling:
        require(
            np.mean(values < ceiling) > limits.FEWEST_UNCLIPPED,
            f"Nearly every sample is at the detector's full scale of {ceiling:.0f}, so it is "
            "saturated and shows no object. Scan again with less exposure.",
        )
        intensity = intensity._replace(ceiling=ceiling)
    return Decision(intensity, source, "\n".join(notes), "logarithm")


def _flats_drift(scan: CTScan, position: int, shape: tuple[int, ...], dark: float) -> bool:
    """Whether flats of several times differ by more than their noise, and all show the beam."""
    times, (views, bins) = scan.flat_times, shape
    if times is None or not scan.flats or not 0 < np.ptp(times) <= times.max() <= views:
        return False
    if (frames := scan.flats[position]).shape != (len(times), bins):
        return False
    levels = np.median(flats_by_time(frames, times), axis=1) - dark
    is_lit = levels.min() > limits.DIMMEST_FLATS * levels.max()
    return bool(is_lit and flat_drift(frames, times) > limits.FLAT_DRIFT)


def _frames_in_use(
    scan: CTScan, values: np.ndarray, flat: float | None, dark: float
) -> tuple[float, float, list[str]]:
    """The levels of the flats and darks, or 0 for those that are left out, and a note on that.

    Files keep flats with values that are already corrected, or blank flats in place of none.
    """
    kind, is_named = scan.setting("values"), (scan.keys.flat, scan.keys.dark) != (None, None)
    if kind not in (None, "counts"):
        require(
            not is_named,
            f"scan.flat and scan.dark apply to counts, but scan.values={kind}. Leave one out.",
        )
        return 0, 0, []
    if flat is not None and flat <= dark:
        require(
            not is_named,
            f"The flats, of about {flat:.5g}, are no brighter than the darks, of about {dark:.5g}. "
            "Check scan.flat and scan.dark.",
        )
        return 0, dark, ["flats: left out, as they are blank"]
    bright = np.percentile(values, 99)
    is_dim = flat is not None and bright < min(limits.FEWEST_COUNTS, limits.DIMMEST_COUNTS * flat)
    is_dummy = flat is not None and flat <= 1 and apparent_kind(values) == ("line_integrals", True)
    if not is_named and kind is None and (is_dim or is_dummy or (dark and bright < dark)):
        return 0, 0, [f"flats and darks: left out, as the values are no longer counts {_OVERRIDE}"]
    return flat or 0, dark, []


def decide_order(
    scan: CTScan, values: np.ndarray
) -> tuple[Decision[np.ndarray], np.ndarray | None]:
    """The order of the views round one turn, and their rising degrees if angles are listed."""
    if (angles := scan.angles) is None:
        return Decision(np.arange(len(values)), "default"), None
    require(np.isfinite(angles).all(), "scan.angles holds NaN or infinity. Give only numbers.")
    require(
        np.ptp(angles) > 0,
        f"Every angle is {angles[0]:g}. Give the angle of each view in scan.angles.",
    )
    reason = why_radians(filled(values), angles)
    order, degrees = turn_order(np.degrees(angles) if reason else angles.astype(float))
    note = f"angles: radians, as {reason} (override with scan.angles)" if reason else ""
    return Decision(order, basis_of(scan, "angles", "file"), note), degrees
