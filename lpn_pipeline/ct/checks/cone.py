"""The checks of a cone beam. Only its central row obeys those that compare a fan's views."""

from collections.abc import Iterator
from dataclasses import replace

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.checks.scan import bad_samples, check_scan, check_slice, truncation
from lpn_pipeline.ct.corrections.overview import overview_of
from lpn_pipeline.ct.operators.roll import Roll
from lpn_pipeline.ct.plan import ConePlan
from lpn_pipeline.ct.planning.alignment import can_be_aligned
from lpn_pipeline.ct.planning.cone import ConeSurvey, denies_row
from lpn_pipeline.ct.sinogram import Sinogram
from lpn_pipeline.ct.survey.consistency import sees_whole_object
from lpn_pipeline.ct.survey.opposites import COARSE, matched
from lpn_pipeline.ct.survey.overview import Overview, Rays
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.findings import Finding


def check_cone(scan: CTScan, plan: ConePlan, survey: ConeSurvey) -> list[Finding]:
    unchecked = replace(scan, keys=replace(scan.keys, check=False))
    findings = check_scan(scan if survey.shows_fan else unchecked, plan, survey.rows)
    if scan.keys.check is False:
        return findings
    if _is_confirmed(survey):
        findings = [finding for finding in findings if finding.code != "inconsistent_views"]
    is_doubted = not survey.match or survey.match.misfit > limits.WELL_MATCHED
    if is_doubted and (turned := list(turned_axis(scan, plan, survey))):
        return [*turned, *findings]
    return [*findings, *wrong_central_row(plan, survey), *unverified(survey)]


def _is_confirmed(survey: ConeSurvey) -> bool:
    """An overflowing row is checked by its opposite rays too, and those of all rows count more."""
    row, match = survey.rows.typical, survey.match
    is_same_test = row.arc == 360 and not sees_whole_object(row)
    return bool(is_same_test and match and match.misfit < limits.WELL_MATCHED)


def turned_axis(scan: CTScan, plan: ConePlan, survey: ConeSurvey) -> Iterator[Finding]:
    """Whether opposite rays would agree far better, were the projections transposed."""
    bins = survey.rows.typical.bins
    if not (can_be_aligned(scan, bins) and plan.fan.value):
        return
    own = overview_of(scan, plan, bins)
    turned = Overview(lambda view: own.frame(view).T, own.shape[::-1], own.factors[::-1])
    roll, fan = Roll(0, (bins - 1) / 2, (len(scan) - 1) / 2), plan.fan.value
    senses = (
        Rays(plan.angles.value, fan._replace(is_reversed=each), roll) for each in (False, True)
    )
    matches = (matched(turned, rays, COARSE, frees_tilt=True) for rays in senses)
    misfit = min((match.misfit for match in matches if match), default=1.0)
    if misfit < (limit := (survey.match.misfit if survey.match else limits.UNMATCHED) / 4):
        other = "vertical" if scan.keys.axis == "horizontal" else "horizontal"
        advice = f"Opposite views agree far better if the axis is {other}. Set scan.axis={other}."
        yield Finding("wrong_axis", advice, misfit, limit)


def wrong_central_row(plan: ConePlan, survey: ConeSurvey) -> Iterator[Finding]:
    row, match = plan.central_row.value, survey.match
    if match and denies_row(match, survey.rows.typical.bins):
        advice = (
            f"The views agree on a central ray near row {match.central_row:.0f}, not {row:g}, so "
            "what lies far from the axis is blurred along it. Check scan.central_row."
        )
        measured = abs(match.central_row - row) / max(match.row_error, 1e-9)
        yield Finding("wrong_central_row", advice, measured, limits.RISE_BY_CHANCE)


def unverified(survey: ConeSurvey) -> Iterator[Finding]:
    if not (survey.shows_fan or survey.match):
        advice = (
            "The central row shows no object, and no opposite views agree, so the geometry could "
            "not be checked. Check scan.central_row, scan.angles and scan.axis."
        )
        yield Finding("unverified_geometry", advice)


def check_row(sinogram: Sinogram, faintest: float, height: float) -> list[Finding]:
    """`height` is the row's from the central one. Dense pieces wander in and out of a high row."""
    assert sinogram.fan
    if abs(height) * sinogram.reach / sinogram.fan.focal < 0.5:
        return check_slice(sinogram, faintest)
    return [*bad_samples(sinogram), *truncation(sinogram, faintest)]
