"""The order in which a scan's decisions are taken. Each step is named after the field it fills."""

from dataclasses import replace
from typing import Any

from lpn_pipeline.mri.plan import MRIPlan
from lpn_pipeline.mri.planning import coils, kspace, points
from lpn_pipeline.mri.survey.slices import Survey

_CENTRING = kspace.centring, kspace.reference
_SPOKES = kspace.delays, kspace.solved_side
_POINTS = points.measured_zeros, points.sampling, points.half_echoes, points.transposed
_COILS = coils.whitening, coils.virtual_coils
_MAPS = coils.coil_maps, coils.calibration, coils.sets, coils.phase_mixture
#: These ask how an image was sampled, which the average over time does not show.
_OF_ONE_FRAME = (
    kspace.reference,
    kspace.delays,
    points.measured_zeros,
    points.sampling,
    points.transposed,
)


def make_plan(survey: Survey) -> MRIPlan:
    plan, one_frame = MRIPlan(), replace(survey, scan=survey.one_frame)
    first = (*_CENTRING, *_POINTS) if survey.scan.trajectory is None else _SPOKES
    for step in (kspace.empty_level, kspace.drops_spikes, *first, *_COILS, *_MAPS):
        seen = one_frame if step in _OF_ONE_FRAME else survey
        decided: dict[str, Any] = {step.__name__: step(seen, plan)}
        plan = replace(plan, **decided)
    return plan
