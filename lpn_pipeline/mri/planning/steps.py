"""The order in which a scan's decisions are taken."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from lpn_pipeline.mri.plan import MRIPlan
from lpn_pipeline.mri.planning import coils, kspace, points
from lpn_pipeline.mri.survey.slices import Survey
from lpn_pipeline.scans.plan import Decision

#: Each step is named after the field of the plan that it fills.
Steps = tuple[Callable[[Survey, MRIPlan], Decision[Any]], ...]

_EVERY_SCAN: Steps = (
    kspace.empty_level,
    coils.whitening,
    coils.virtual_coils,
    coils.coil_maps,
    coils.calibration,
    coils.sets,
    coils.phase_mixture,
)
_CARTESIAN: Steps = (
    kspace.centring,
    kspace.reference,
    points.measured_zeros,
    points.sampling,
    points.half_echoes,
    points.transposed,
)


def make_plan(survey: Survey) -> MRIPlan:
    plan, first = MRIPlan(), _CARTESIAN if survey.scan.trajectory is None else (kspace.delays,)
    for step in (*first, *_EVERY_SCAN):
        plan = replace(plan, **{step.__name__: step(survey, plan)})
    return plan
