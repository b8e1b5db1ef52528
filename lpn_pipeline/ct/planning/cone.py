"""The plan of a cone beam: that of its rows, with a geometry that whole projections agree on.

Only the central row is a fan, and the object may miss it. So no single row decides.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.corrections.overview import overview_of
from lpn_pipeline.ct.corrections.slices import corrected_slice
from lpn_pipeline.ct.corrections.tilt import UprightRows
from lpn_pipeline.ct.operators.roll import Roll
from lpn_pipeline.ct.plan import ConePlan, CTPlan
from lpn_pipeline.ct.planning import alignment, geometry
from lpn_pipeline.ct.planning.geometry import Beam
from lpn_pipeline.ct.planning.scan import Survey, decide_scale, plan_scan
from lpn_pipeline.ct.planning.values import basis_of
from lpn_pipeline.ct.sinogram import Sinogram
from lpn_pipeline.ct.survey import consistency
from lpn_pipeline.ct.survey.levels import clarity, contrast
from lpn_pipeline.ct.survey.margins import Margins, solved_size
from lpn_pipeline.ct.survey.moments import FINEST_OFFSET, Fit
from lpn_pipeline.ct.survey.noise import disagreement
from lpn_pipeline.ct.survey.opposites import COARSE, FINE, Match, matched
from lpn_pipeline.ct.survey.overview import Overview, Rays
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.plan import Basis, Decision

_ROW_STEPS = 3


class ConeSurvey(NamedTuple):
    """What the checks may ask."""

    #: Of the central row if that shows the object, and otherwise of a typical one.
    rows: Survey
    shows_fan: bool
    #: How opposite rays agree, if any do.
    match: Match | None


def plan_cone(scan: CTScan, positions: list[int]) -> tuple[ConePlan, ConeSurvey]:
    """`positions` are those of the rows to survey, with the clearest first."""
    plan, survey = plan_scan(scan, positions)
    bins, stated_row = survey.typical.bins, scan.setting("central_row")
    row = (len(scan) - 1) / 2 if stated_row is None else stated_row
    central = corrected_slice(scan, plan, int(np.clip(round(row), 0, len(scan) - 1)))
    telling = central if _shows_object(central, plan) else survey.typical
    beam, roll, match = _aligned(scan, plan, telling, row)
    central_row = _central_row(scan, row, roll.row)
    centre, source = _believed_centre(scan, roll.bin, match, bins)
    roll = roll._replace(bin=centre)
    plan = replace(
        plan,
        angles=beam.angles,
        fan=beam.fan,
        axis=alignment.axis_decision(scan, roll, source),
        tilt=alignment.tilt_decision(roll, basis_of(scan, "tilt"), bins),
    )

    sinograms = [
        replace(each, degrees=beam.angles.value, fan=beam.fan.value, centre=centre)
        for each in survey.sinograms.values()
    ]
    typical, *others = (each.coarser(plan.binning.value) for each in sinograms)
    grid = geometry.decide_grid(scan, [typical, *others])
    faintest = limits.LEAST_CONTRAST * plan.contrast.value
    size = max(solved_size(each, grid.value, faintest) for each in (typical, *others))
    plan, fan = _with_harmless_air(scan, plan, roll, bins)
    plan = replace(
        plan,
        grid=grid,
        scale=decide_scale(scan, typical, grid.value),
        disagreement=Decision(
            disagreement(fan.coarser(plan.binning.value)) if fan else 0, "inference"
        ),
    )
    own = match.rays.roll.bin if match and scan.keys.centre is not None else centre
    if fan and not match and scan.keys.centre is not None:
        own = _fit(fan).centre
    position, fit = round(roll.row), Fit(own, FINEST_OFFSET, 0.0, 1.0)
    rows = Survey(survey.stored, {position: fan or sinograms[0]}, {position: fit})
    whole = ConePlan(**vars(plan), central_row=central_row, solved_size=Decision(size, "inference"))
    return whole, ConeSurvey(rows, fan is not None, match)


def _shows_object(sinogram: Sinogram, plan: CTPlan) -> bool:
    is_strong = contrast(sinogram.filled) >= limits.FAINT_SLICE * plan.contrast.value
    return is_strong and clarity(sinogram.filled) > limits.LEAST_CLARITY


def _central_fan(scan: CTScan, plan: CTPlan, roll: Roll, bins: int) -> Sinogram | None:
    """The plane of the source, if the detector sees it whole and the object lies in it."""
    rows = UprightRows(scan, plan, roll, bins)
    if not rows.is_measured(roll.row).all():
        return None
    return fan if _shows_object(fan := rows[roll.row], plan) else None


def _with_harmless_air(
    scan: CTScan, plan: CTPlan, roll: Roll, bins: int
) -> tuple[CTPlan, Sinogram | None]:
    """The plan and its central fan. A holder that swings through the margins passes for flicker.

    So the air is held steady, where the views' totals then vary far less.
    """
    fan, air = _central_fan(scan, plan, roll, bins), plan.air.value
    if not (fan and air) or scan.keys.air:
        return plan, fan
    terms = np.broadcast_to(np.median(air.terms, 0), air.terms.shape)
    level = air._replace(terms=terms, margins=Margins(range(0), range(0)))
    note = (
        f"air: an offset of {terms[0, 0]:.3g} subtracted, the same in all views, as something "
        "crosses the margins (turn off with scan.air=false)"
    )
    steady = replace(plan, air=replace(plan.air, value=level, note=note))
    other = _central_fan(scan, steady, roll, bins)
    is_better = other and _flicker(other) < limits.STEADIER_AIR * _flicker(fan)
    return (steady, other) if is_better else (plan, fan)


def _flicker(sinogram: Sinogram) -> float:
    """How much the views' totals change, but for the slow changes of a fan's magnification."""
    totals = sinogram.filled.mean(1)
    return float(np.std(totals - ndimage.uniform_filter1d(totals, max(len(totals) // 6, 3))))


def _fit(sinogram: Sinogram) -> Fit:
    return consistency.fit(sinogram, consistency.sees_whole_object(sinogram))


def _aligned(
    scan: CTScan, plan: CTPlan, telling: Sinogram, row: float
) -> tuple[Beam, Roll, Match | None]:
    """The beam and the roll. One row proposes them, and they stand if no opposite rays agree."""
    keys, values, bins = scan.keys, telling.values, telling.bins
    degrees = None if scan.angles is None else plan.angles.value
    likeliest = geometry.decide_beam(scan, values, degrees)
    centre = consistency.common_centre([_fit(likeliest.sinogram(values))], bins)
    roll = Roll(keys.tilt or 0.0, row, centre, alignment.row_aspect(scan))
    if not alignment.can_be_aligned(scan, bins):
        return likeliest, roll, None
    overview, frees_tilt = overview_of(scan, plan, bins), keys.tilt is None

    starts = [centre]
    for other in (scan.setting("centre"), plan.axis.value.at(row), (bins - 1) / 2):
        if (
            other is not None
            and min(abs(other - each) for each in starts) > 3 * overview.factors[1]
        ):
            starts.append(other)
    beam, rough = likeliest, _best_match(overview, likeliest, roll, starts, frees_tilt)
    for other_beam in geometry.possible_beams(scan, values, degrees):
        if other_beam.fan.value == likeliest.fan.value and np.array_equal(
            other_beam.angles.value, likeliest.angles.value
        ):
            continue
        near = (rough.rays.roll, [rough.rays.roll.bin]) if rough else (roll, starts)
        found = _best_match(overview, other_beam, *near, frees_tilt)
        if found and (not rough or found.misfit < limits.CLEARLY_BETTER * rough.misfit):
            beam, rough = other_beam, found
    match = rough and matched(overview, rough.rays, FINE, frees_tilt)
    if match and frees_tilt and not alignment.is_tilted(match, len(scan), bins):
        match = matched(overview, match.rays.with_roll(degrees=0.0), FINE, frees_tilt=False)
    if not match or match.misfit >= limits.UNMATCHED:
        return likeliest, roll, None
    match = _about_better_row(scan, overview, match, bins)
    return beam, match.rays.roll, match


def _best_match(
    overview: Overview, beam: Beam, roll: Roll, centres: list[float], frees_tilt: bool
) -> Match | None:
    starts = (Rays(beam.angles.value, beam.fan.value, roll._replace(bin=each)) for each in centres)
    matches = (matched(overview, rays, COARSE, frees_tilt) for rays in starts)
    sound = (match for match in matches if match and match.misfit < limits.UNMATCHED)
    return min(sound, key=lambda match: match.misfit, default=None)


def denies_row(match: Match, bins: int) -> bool:
    """Whether opposite rays clearly coincide in another row, so far off that it would do harm."""
    assert match.rays.fan
    distance = abs(match.central_row - match.rays.roll.row)
    is_harmful = distance * bins / 2 / match.rays.fan.focal > limits.HARMLESS_RISE
    return is_harmful and distance > limits.RISE_BY_CHANCE * match.row_error


def _about_better_row(scan: CTScan, overview: Overview, match: Match, bins: int) -> Match:
    """A header is believed, but not on which end of the detector it counts its rows from."""
    if scan.keys.central_row is not None or not denies_row(match, bins):
        return match
    found, last = match, len(scan) - 1
    for _ in range(_ROW_STEPS):
        stated = scan.stated.central_row
        row = round(min(max(found.central_row, 0), last), 1) if stated is None else last - stated
        roll = found.rays.roll
        centre = roll.bin + (row - roll.row) * roll.aspect * math.tan(math.radians(roll.degrees))
        other = matched(overview, found.rays.with_roll(row=row, bin=centre), FINE, frees_tilt=False)
        if not other or other.row_error == math.inf:
            return match
        found = other
    return match if denies_row(found, bins) else found


def _central_row(scan: CTScan, assumed: float, row: float) -> Decision[float]:
    source = basis_of(scan, "central_row", "default")
    how = {"default": ", the middle", "file": ", from the header"}.get(source, "")
    if row != assumed:
        how = ", the header's but counted from the last row" * (source == "file")
        source, how = "inference", f"{how}, as the views agree so"
    return Decision(row, source, f"central row: {row:g}{how} (override with scan.central_row)")


def _believed_centre(
    scan: CTScan, found: float, match: Match | None, bins: int
) -> tuple[float, Basis]:
    """A header states the detector's middle until it is calibrated, so the views come first."""
    if scan.keys.centre is not None:
        return scan.keys.centre, "user"
    stated, source = scan.stated.centre, basis_of(scan, "centre", "default")
    usual = (bins - 1) / 2 if stated is None else stated
    is_near = abs(found - usual) <= max(2 * match.centre_error if match else 0, FINEST_OFFSET)
    return (usual, source) if is_near else (found, "inference")
