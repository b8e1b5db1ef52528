"""Deciding where the axis falls on the detector, and how it leans, from whole projections."""

import math
from dataclasses import replace

import numpy as np

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.corrections.overview import overview_of
from lpn_pipeline.ct.corrections.tilt import UprightRows
from lpn_pipeline.ct.operators.roll import Roll
from lpn_pipeline.ct.plan import CTPlan
from lpn_pipeline.ct.planning.scan import Survey
from lpn_pipeline.ct.survey import consistency
from lpn_pipeline.ct.survey.consistency import Axis
from lpn_pipeline.ct.survey.noise import disagreement
from lpn_pipeline.ct.survey.opposites import COARSE, FINE, Match, matched
from lpn_pipeline.ct.survey.overview import Rays
from lpn_pipeline.errors import require
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.plan import Basis, Decision

_FEWEST_ROWS, _FEWEST_BINS = 8, 16


def upright_parallel(scan: CTScan, plan: CTPlan, survey: Survey) -> tuple[CTPlan, Survey]:
    """The plan of slices that are no cone, with any tilt undone, and what the checks then see."""
    keys, bins, row = scan.keys, survey.typical.bins, (len(scan) - 1) / 2
    row = row if keys.central_row is None else keys.central_row
    roll = Roll(keys.tilt or 0.0, row, plan.axis.value.at(row), row_aspect(scan))
    source: Basis = "user"
    if keys.tilt is None:
        if not scan.is_projections or plan.fan.value or not can_be_aligned(scan, bins):
            return plan, survey
        overview, source = overview_of(scan, plan, bins), "inference"
        rough = matched(overview, Rays(plan.angles.value, None, roll), COARSE, frees_tilt=True)
        match = rough and matched(overview, rough.rays, FINE, frees_tilt=True)
        if not (match and is_tilted(match, len(scan), bins)):
            return plan, survey
        roll = match.rays.roll
    if not roll.degrees:
        return replace(plan, tilt=Decision(None, source)), survey
    require(len(scan) > 1, "scan.tilt needs the detector's other rows too. Leave it out.")

    nearest = min(survey.sinograms, key=lambda n: abs(n - (len(scan) - 1) / 2))
    typical = UprightRows(scan, plan, roll, bins)[nearest]
    fit = consistency.own_fit(typical)
    # Half a turn has one pair of opposite views, and a sample that sagged between them leans too.
    is_spoilt = fit.misfit > limits.SPOILT_BY_TILT * survey.fits[nearest].misfit
    is_elsewhere = abs(fit.centre - roll.bin) > limits.HARMLESS_SHIFT + fit.uncertainty
    if keys.tilt is None and (is_spoilt or is_elsewhere):
        return plan, survey
    if keys.centre is None and np.isfinite(fit.uncertainty):
        roll = roll._replace(bin=fit.centre)
    roll = roll if keys.centre is None else roll._replace(bin=keys.centre)
    typical = replace(typical, centre=roll.bin)
    plan = replace(
        plan,
        axis=axis_decision(scan, roll, "inference"),
        tilt=tilt_decision(roll, source, bins),
        disagreement=Decision(disagreement(typical.coarser(plan.binning.value)), "inference"),
    )
    return plan, Survey(survey.stored, {nearest: typical}, {nearest: fit})


def can_be_aligned(scan: CTScan, bins: int) -> bool:
    return len(scan) >= _FEWEST_ROWS and bins >= _FEWEST_BINS


def is_tilted(match: Match, rows: int, bins: int) -> bool:
    """Whether the tilt is beyond chance, and would do harm."""
    roll = match.rays.roll
    lever = max(rows * roll.aspect / 2, roll.bin, bins - roll.bin)
    return (
        match.misfit < limits.UNMATCHED
        and abs(roll.degrees) > limits.TILT_BY_CHANCE * match.tilt_error
        and lever * abs(math.radians(roll.degrees)) > limits.HARMLESS_TILT
        and abs(roll.degrees) < limits.STEEPEST_TILT
    )


def row_aspect(scan: CTScan) -> float:
    """A row's height over a bin's width. Pixels are square, unless their sizes are known."""
    spacing = scan.with_given_size().spacing
    return spacing[0] / spacing[2] if spacing else 1.0


def axis_decision(scan: CTScan, roll: Roll, source: Basis) -> Decision[Axis]:
    if scan.keys.centre is not None:
        return Decision(Axis(scan.keys.centre), "user")
    where = f" in row {roll.row:g}" * bool(roll.degrees)
    note = f"centre of rotation: bin {roll.bin:.2f}{where} (override with scan.centre)"
    return Decision(Axis(roll.bin), source, note)


def tilt_decision(roll: Roll, source: Basis, bins: int) -> Decision[Roll | None]:
    if not roll.degrees:
        return Decision(None, source)
    rows = round(max(roll.bin, bins - roll.bin) * abs(math.radians(roll.degrees)) / roll.aspect)
    ends = f", so the first and last {rows} rows are partly guessed" * (rows > 1)
    note = f"tilt: {roll.degrees:.2f}°, undone{ends} (override with scan.tilt)"
    return Decision(roll, source, note, "tilt")
