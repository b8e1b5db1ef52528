"""The checks of a cone beam. Only its central row obeys those that compare a fan's views."""

from collections.abc import Iterator
from dataclasses import replace

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.checks.scan import bad_samples, check_scan, check_slice, truncation
from lpn_pipeline.ct.plan import ConePlan
from lpn_pipeline.ct.planning.cone import ConeSurvey, denies_row
from lpn_pipeline.ct.sinogram import Sinogram
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.findings import Finding


def check_cone(scan: CTScan, plan: ConePlan, survey: ConeSurvey) -> list[Finding]:
    unchecked = replace(scan, keys=replace(scan.keys, check=False))
    findings = check_scan(scan if survey.shows_fan else unchecked, plan, survey.rows)
    if scan.keys.check is False:
        return findings
    return [*findings, *wrong_central_row(plan, survey), *unverified(survey)]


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
