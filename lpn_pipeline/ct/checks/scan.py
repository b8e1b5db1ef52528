"""The checks of a scan, which are made once on its survey, and the quick ones of every slice."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.checks.agreement import check_agreement
from lpn_pipeline.ct.plan import CTPlan
from lpn_pipeline.ct.planning.scan import Survey
from lpn_pipeline.ct.sinogram import Sinogram, binning_for
from lpn_pipeline.ct.survey.agreement import MOST_BINS, MOST_VIEWS
from lpn_pipeline.ct.survey.consistency import common_centre, disagrees, is_at_edge, whole_views
from lpn_pipeline.ct.survey.levels import (
    MEDIAN_SIZE,
    SHADOW_LEVEL,
    clarity,
    contrast,
    overall_noise,
)
from lpn_pipeline.ct.survey.margins import unmeasured_overhang
from lpn_pipeline.ct.survey.noise import noise_of
from lpn_pipeline.ct.survey.values import apparent_kind
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.findings import Finding


def check_scan(scan: CTScan, plan: CTPlan, survey: Survey) -> list[Finding]:
    """`scan.check=false` leaves out the checks that compare the views with each other."""
    typical = survey.typical
    findings = [
        *stated_values(scan, plan, survey.stored),
        *saturated(plan),
        *open_beam(plan, typical),
        *negative_air(plan, typical),
        *strong_rings(plan, typical),
        *no_hardening(scan, plan),
        *narrow_arc(typical),
        *cone_beam(scan, typical),
    ]
    if scan.keys.check is False:
        return findings
    if obstacle := next(uncheckable(scan, typical), None):
        return [*findings, obstacle]
    of_axis = list(axis_by_slice(scan, plan, survey))
    if of_axis:  # the views are then compared about their own axis
        typical = replace(typical, centre=next(iter(survey.fits.values())).centre)
    return [*findings, *of_axis, *check_agreement(scan, typical)]


def stated_values(scan: CTScan, plan: CTPlan, stored: np.ndarray) -> Iterator[Finding]:
    if not (kind := scan.setting("values")) or plan.intensity.value.uses_flats:
        return
    seen, is_clear = apparent_kind(stored)
    if is_clear and (kind == "line_integrals") != (seen == "line_integrals"):
        shade = "brighter" if seen == "line_integrals" else "darker"
        yield Finding(
            "inverted",
            f"scan.values={kind}, but the object is {shade} than the air next to it, so the image "
            "may be inverted. Leave scan.values out.",
        )


def saturated(plan: CTPlan) -> Iterator[Finding]:
    if level := plan.intensity.value.ceiling:
        advice = (
            f"The open beam is above the detector's full scale of {level:.0f}. Clipped samples get "
            "no weight, so the object's rim is guessed. Its values are also too low, unless "
            "scan.flat gives the counts that air would have had. Scan again with less exposure."
        )
        yield Finding("saturated", advice, level, level)


def open_beam(plan: CTPlan, sinogram: Sinogram) -> Iterator[Finding]:
    """Some views must see air at an end of the detector, for a little way inwards."""
    kind, uses_flats, _, lit, *_ = plan.intensity.value
    if kind != "counts" or uses_flats:
        return
    values, inwards = sinogram.filled[:, lit], min(max(sinogram.bins // 50, 2), sinogram.bins // 8)
    lowest = np.percentile(values[:, [inwards, -1 - inwards]], 20, axis=0).min()
    if lowest > limits.FAINTEST_OVERHANG * plan.contrast.value + 2 * overall_noise(values):
        yield Finding(
            "no_open_beam",
            "No margin of the detector sees only air, so the brightest counts stand for the open "
            "beam, and the values may be too low. Set scan.flat to the flats or to the counts in "
            "air, or scan.values=line_integrals if these are no counts.",
        )


def negative_air(plan: CTPlan, sinogram: Sinogram) -> Iterator[Finding]:
    mean, limit = float(sinogram.filled.mean()), -limits.LOWEST_MEAN * plan.contrast.value
    if mean < limit:
        advice = (
            f"The line integrals average {mean:.2g}, and nothing attenuates less than air. Check "
            "scan.flat and scan.values, or subtract what air reads from them."
        )
        yield Finding("negative_air", advice, mean, limit)


def strong_rings(plan: CTPlan, sinogram: Sinogram) -> Iterator[Finding]:
    if not (level := plan.rings.value and plan.rings.value.level):
        return
    limit = max(
        limits.STRONG_STRIPES * plan.contrast.value,
        limits.NOISE_BY_CHANCE * noise_of(sinogram).noise,
    )
    if level > limit:
        advice = (
            f"Every bin has a stripe, of about {level / plan.contrast.value:.1%} of the contrast. "
            "Their broad part cannot be told from the object, so rings remain. Check scan.flat "
            "and scan.dark."
        )
        yield Finding("rings", advice, level, limit)


def no_hardening(scan: CTScan, plan: CTPlan) -> Iterator[Finding]:
    if scan.keys.hardening == "auto" and not plan.hardening.value:
        advice = (
            "scan.hardening=auto found none to undo. A small or noisy object can hide it: give "
            "scan.hardening the b that was fitted to a larger one of the same material."
        )
        yield Finding("no_hardening", advice)


def narrow_arc(sinogram: Sinogram) -> Iterator[Finding]:
    if sinogram.arc < limits.NARROW_ARC:
        advice = (
            f"The views cover only {np.ptp(sinogram.degrees):.3g}°, so edges along the other "
            "directions are guessed. If the scan turned further, correct scan.angles."
        )
        yield Finding("narrow_arc", advice, sinogram.arc, limits.NARROW_ARC)


def cone_beam(scan: CTScan, sinogram: Sinogram) -> Iterator[Finding]:
    """Measures how many rows the outermost ray would cross, were the slices those of a cone."""
    if not sinogram.fan or scan.is_projections or scan.is_cone:
        return
    if (rows := (len(scan) - 1) / 2 * sinogram.reach / sinogram.fan.focal) > 1:
        advice = (
            "Each slice was taken for a fan of its own. If they are the rows of one cone beam, "
            f"only the middle one is right: set slices=[{len(scan) // 2}], or scan.central_row to "
            "solve them as a cone."
        )
        yield Finding("cone_beam", advice, rows, 1)


def uncheckable(scan: CTScan, sinogram: Sinogram) -> Iterator[Finding]:
    if (seen := clarity(sinogram.filled)) <= limits.LEAST_CLARITY:
        advice = "The scan shows no object above its noise. Check scan.variable."
        yield Finding("no_object", advice, seen, limits.LEAST_CLARITY)
    if scan.keys.centre is None and is_at_edge(sinogram.centre, sinogram.bins):
        advice = "The axis is too near the detector's edge to be found. Set scan.centre."
        yield Finding("axis_at_edge", advice, sinogram.centre)
    if (views := len(sinogram.degrees)) < limits.FEWEST_VIEWS:
        advice = f"{views} views are too few to be checked. Check scan.angles and scan.centre."
        yield Finding("few_views", advice, views, limits.FEWEST_VIEWS)


def axis_by_slice(scan: CTScan, plan: CTPlan, survey: Survey) -> Iterator[Finding]:
    sinograms, fits, given = survey.sinograms, survey.fits, scan.keys.centre
    others = [fits[n] for n in fits if disagrees(sinograms[n], fits[n])]
    least = min(fit.uncertainty for fit in fits.values())
    limit = max(limits.UNKNOWN_AXIS, limits.UNKNOWN_AXIS_SHARE * survey.typical.bins)
    if given is None and least > limit:
        advice = (
            f"The views do not show where the axis is, so bin {plan.axis.value.centre:.1f} is a "
            "guess. Set scan.centre, and check scan.angles."
        )
        yield Finding("unknown_centre", advice, min(least, survey.typical.bins), limit)
    elif shift := abs(plan.axis.value.slope) * (len(scan) - 1):
        advice = (
            f"The axis is tilted: it moves by {shift:.1f} bins from the first slice to the last. "
            "Each slice was reconstructed about its own place on that line, which blurs what lies "
            "far from it. To use one centre for all, set scan.centre."
        )
        yield Finding("tilted_axis", advice, shift, limits.HARMLESS_SHIFT)
    elif given is not None and 2 * len(others) > len(fits):
        centre = common_centre(others, survey.typical.bins)
        advice = (
            f"The views agree on an axis near bin {centre:.0f}, not scan.centre={given:g}. "
            "Leave scan.centre out."
        )
        yield Finding("wrong_centre", advice, abs(centre - given), limits.HARMLESS_SHIFT)
    elif others:
        places = ", ".join(f"bin {fits[n].centre:.1f} in slice {n}" for n in sorted(fits))
        advice = (
            f"The slices do not share one axis: it falls on {places}. If they are separate scans, "
            "save each in a file of its own."
        )
        yield Finding("several_axes", advice)


def check_slice(sinogram: Sinogram, faintest: float) -> list[Finding]:
    return [*bad_samples(sinogram), *truncation(sinogram, faintest), *metal(sinogram, faintest)]


def bad_samples(sinogram: Sinogram) -> Iterator[Finding]:
    is_bad = np.isnan(sinogram.values)
    is_shaded = sinogram.filled >= SHADOW_LEVEL * sinogram.filled.max()
    share = float(max(is_bad.mean(), is_bad[is_shaded].mean() if is_shaded.any() else 0))
    if share > limits.MOST_BAD_SAMPLES:
        advice = (
            "Over a tenth of the samples are dead, not finite or without counts, so parts of the "
            "image are guessed. Check scan.flat, scan.dark and scan.values."
        )
        yield Finding("bad_samples", advice, share, limits.MOST_BAD_SAMPLES)


def metal(sinogram: Sinogram, faintest: float) -> Iterator[Finding]:
    """Dense pieces stop less than their sum where they lie in line, so those views weigh less."""
    small = sinogram.thinned(MOST_VIEWS).binned(binning_for(sinogram.bins, MOST_BINS))
    peaks = small.filled - ndimage.grey_opening(
        small.filled, (1, max(int(limits.WIDEST_METAL * small.bins), 3))
    )
    least = limits.METAL_PEAK * max(contrast(small.filled), faintest)
    if np.median(peaks.max(1)) <= least or len(small.degrees) < limits.FEWEST_VIEWS:
        return
    values = (whole_views(small) or small).filled
    totals = values.sum(1) / max(np.median(values.sum(1)), 1e-30)
    quarter_turn = max(round(len(small.degrees) * 90 / small.arc), 1)
    losses = ndimage.median_filter(totals, quarter_turn, mode="mirror") - totals
    highest = ndimage.uniform_filter1d(values, 3, axis=1).max(1)
    in_line = losses[highest >= np.quantile(highest, 1 - limits.METAL_IN_LINE)]
    error = np.median(abs(np.diff(totals))) / (MEDIAN_SIZE * np.sqrt(2 * len(in_line)))
    if in_line.mean() > (limit := max(limits.METAL_LOSS, limits.METAL_EVIDENCE * error)):
        advice = (
            "Metal, or something else far denser than the rest, hardens or stops the beam. Dark "
            "bands between its pieces are not real. Scan with a harder beam, or try scan.hardening."
        )
        yield Finding("metal", advice, float(in_line.mean()), float(limit))


def truncation(sinogram: Sinogram, faintest: float) -> Iterator[Finding]:
    if (share := unmeasured_overhang(sinogram, faintest)) > limits.HARMLESS_OVERHANG:
        advice = (
            "The object is wider than the detector, so the image's values are biased, most of all "
            "near its rim. With no air in view, check scan.values too. If the whole object is in "
            "view, set scan.air=true. Otherwise scan.size shows more of what lies outside."
        )
        yield Finding("truncated", advice, share, limits.HARMLESS_OVERHANG)
