"""The warnings about a CT scan. Each names a likely cause, and the key that mends it."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct.checks import held_out, rivals
from lpn_pipeline.ct.sinogram import Sinogram, binning_for
from lpn_pipeline.ct.survey import consistency
from lpn_pipeline.ct.survey.geometry import unmeasured_overhang
from lpn_pipeline.ct.survey.levels import contrast, overall_noise
from lpn_pipeline.ct.survey.margins import shadow
from lpn_pipeline.ct.survey.variance import noise_of
from lpn_pipeline.scans.ct import CTScan

_MOST_BINS, _MOST_VIEWS, _FEWEST_VIEWS = 96, 120, 8
#: As shares of the contrast: a disagreement between views that needs no explanation, and one that
#: even a real scanner does not leave.
_SLIGHT, _GRAVE = 0.001, 0.007
#: The share of the misfit that a rival may leave. An arc that suits a fan's short scan is a hint.
_DECISIVE, _DECISIVE_WITH_HINT = 0.35, 0.65
#: In bins.
_HARMLESS_SHIFT, _LEAST_OVERLAP = 0.6, 4
#: Shares of the thickest line integral, of the samples, and degrees.
_HARMLESS_OVERHANG, _FEW_BAD, _NARROW_ARC = 0.1, 0.1, 110


def shows_object(sinogram: Sinogram) -> bool:
    return contrast(sinogram.filled) > 5 * overall_noise(sinogram.filled)


def slice_doubts(sinogram: Sinogram) -> list[str]:
    """Those that are quick enough to have of every slice."""
    doubts = []
    is_bad, is_shaded = np.isnan(sinogram.values), sinogram.filled >= 0.1 * sinogram.filled.max()
    if (bad := max(is_bad.mean(), is_bad[is_shaded].mean() if is_shaded.any() else 0)) > _FEW_BAD:
        doubts.append(
            f"About {round(10 * bad) * 10}% of the samples are dead, not finite or without counts, "
            "so parts of the image are guessed. Check scan.flat, scan.dark and scan.values."
        )
    if shows_object(sinogram) and unmeasured_overhang(sinogram) > _HARMLESS_OVERHANG:
        doubts.append(
            "The object is wider than the detector, so the image's values are biased, most of all "
            "near its rim. scan.size shows more of what lies outside. If the whole object is in "
            "view, check scan.values and scan.air."
        )
    return doubts


def other_centre(sinogram: Sinogram) -> float | None:
    """Where the axis falls, if the views clearly agree that it is not where it is taken to."""
    if not shows_object(sinogram):
        return None
    is_whole = consistency.sees_whole_object(sinogram)
    found = consistency.fit(sinogram, is_whole)
    if abs(found.centre - sinogram.centre) <= _HARMLESS_SHIFT + 2 * found.uncertainty:
        return None
    if is_whole and consistency.fit(sinogram, True, keep_centre=True).misfit < 1.5 * found.misfit:
        return None
    return None if _is_at_edge(sinogram, found.centre) else found.centre


def _is_at_edge(sinogram: Sinogram, centre: float) -> bool:
    """Opposite views then overlap too little to be compared."""
    return min(centre, sinogram.bins - 1 - centre) < min(_LEAST_OVERLAP, sinogram.bins / 4)


def scan_doubts(scan: CTScan, sinogram: Sinogram) -> list[str]:
    """From one slice, binned if need be."""
    doubts = []
    if sinogram.arc < _NARROW_ARC:
        doubts.append(
            f"The views cover only {np.ptp(sinogram.degrees):.3g}°, so edges along the other "
            "directions are guessed. If the scan turned further, correct scan.angles."
        )
    if sinogram.fan and not scan.is_projections:
        rise = (len(scan) - 1) / 2 * sinogram.reach / sinogram.fan.focal
        if rise > 1:  # in rows, of the outermost ray across the object
            doubts.append(
                "Each slice was taken for a fan of its own. If they are the rows of one cone "
                f"beam, only the middle one is right: set slices=[{len(scan) // 2}]."
            )
    if scan.keys.check is False:
        return doubts
    smooth = ndimage.uniform_filter(sinogram.filled, 8)
    if contrast(smooth) <= 1.5 * overall_noise(sinogram.filled):
        return [*doubts, "The scan shows no object above its noise. Check scan.variable."]
    if scan.keys.centre is None and _is_at_edge(sinogram, sinogram.centre):
        return [*doubts, "The axis is too near the detector's edge to be found. Set scan.centre."]
    if len(sinogram.degrees) < _FEWEST_VIEWS:
        return [
            *doubts,
            f"Under {_FEWEST_VIEWS} views cannot be checked. Check scan.angles and scan.centre.",
        ]
    if scan.keys.centre is not None:  # each slice tells of a wrong one
        sinogram = replace(sinogram, centre=other_centre(sinogram) or sinogram.centre)
    small, noise = _reduced(sinogram)
    cause = _wrong_geometry(scan, sinogram, small, noise)
    if not cause and (error := held_out.held_out_error(small, noise)) > held_out.LIMIT:
        cause = (
            f"The model does not explain this scan: views that were held out are predicted "
            f"{error:.1f} times worse than its noise allows. {_likely_causes(scan, sinogram)}"
        )
    return [*doubts, cause] if cause else doubts


def _reduced(sinogram: Sinogram) -> tuple[Sinogram, float]:
    """A small copy, without most of the air, and its noise."""
    first, last = shadow(sinogram.filled)
    radius = max(sinogram.centre - first, last - sinogram.centre) + 4
    first = max(math.floor(sinogram.centre - 1.1 * radius), 0)
    values = sinogram.values[:, first : math.ceil(sinogram.centre + 1.1 * radius) + 1]
    cut = Sinogram(values, sinogram.degrees, sinogram.centre - first, sinogram.fan)
    cut = cut.thinned(_MOST_VIEWS)
    factor = binning_for(2 * cut.reach, _MOST_BINS)
    factor = min(factor, max(cut.bins // 16, 1))
    return cut.binned(factor), noise_of(replace(sinogram, open_beam=None)).noise / factor**0.5


def _wrong_geometry(scan: CTScan, sinogram: Sinogram, small: Sinogram, noise: float) -> str:
    is_whole, height = consistency.sees_whole_object(sinogram), contrast(small.filled)
    misfit = math.sqrt(consistency.fit(small, is_whole).misfit)
    noise = math.hypot(noise, consistency.filling_error(small))
    grave = math.hypot(1.5 * noise, _GRAVE * height)
    if misfit > grave and rivals.is_unordered(
        sinogram.views(slice(1000)).binned(small.width).filled
    ):
        order = "evenly rising" if scan.angles is None else "the listed"
        return (
            "Views that should be neighbours are unlike each other, so they are not in the order "
            f"of {order} angles. Give the angle of each view in scan.angles."
        )
    if not is_whole:  # opposite views are then compared, through their neighbours
        bending = np.sqrt(np.mean(np.diff(small.filled, 2, axis=0) ** 2) / 6)
        noise, grave = max(noise, bending), math.hypot(1.5 * grave, 3 * bending)
    overlaps = sinogram.arc == 360 and not _is_at_edge(sinogram, sinogram.centre)
    is_telling = (is_whole or overlaps) and misfit < math.inf
    if is_telling and misfit > math.hypot(0.8 * noise, _SLIGHT * height):
        found = [rivals.other_beam(small, is_whole)]
        if scan.angles is None and not scan.keys.arc and sinogram.arc < 360:
            full_turn = replace(small, degrees=2 * small.degrees)  # as most fans make
            found = [min(*found, rivals.other_beam(full_turn, is_whole))]
        found += [rivals.other_arc(small, scan.angles is not None)] if is_whole else []
        is_hinted = sinogram.fan is None and 190 < sinogram.arc < 300
        most = min((_DECISIVE_WITH_HINT if is_hinted else _DECISIVE) * misfit**2, grave**2)
        most = min(most, 3 * min(found).misfit)
        if advice := [
            rival.advice for rival in sorted(found) if rival.misfit <= most and rival.advice
        ]:
            return " ".join(advice)
    if is_telling and misfit > grave:
        return (
            f"No one object explains all the views: they disagree by {misfit / height:.1%} of "
            f"their contrast. {_likely_causes(scan, sinogram)}"
        )
    return ""


def _likely_causes(scan: CTScan, sinogram: Sinogram) -> str:
    keys = "outliers", "air", "rings"
    if off := [f"scan.{key}=false" for key in keys if getattr(scan.keys, key) is False]:
        return f"It may need the corrections that were turned off: leave out {' and '.join(off)}."
    if scan.angles is None:
        return "Its angles were assumed: give them in scan.angles. Or the object may have moved."
    beam = "the fan's lengths" if sinogram.fan else "whether it is a fan beam (scan.source_to_axis)"
    return (
        "The object may have moved, or metal may have hardened the beam. If not, check "
        f"scan.angles, scan.centre and {beam}."
    )
