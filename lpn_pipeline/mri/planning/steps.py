"""The order in which a scan's decisions are taken. Each step is named after the field it fills."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.mri.acquisition.frames import Film
from lpn_pipeline.mri.plan import MRIPlan
from lpn_pipeline.mri.planning import coils, images, kspace, points
from lpn_pipeline.mri.survey.slices import Survey

_CENTRING = kspace.centring, kspace.reference
_SPOKES = kspace.delays, kspace.solved_side
_POINTS = points.measured_zeros, points.sampling, points.half_echoes, points.transposed
_COILS = coils.whitening, coils.virtual_coils
_MAPS = coils.coil_maps, coils.calibration, coils.cut_axes, coils.sets
_IMAGES = coils.phase_mixture, images.volume_scale
#: These ask how an image was sampled, which the average over time does not show.
_OF_ONE_FRAME = kspace.reference, kspace.delays, points.measured_zeros, points.transposed


def make_plan(
    survey: Survey, tensor: Callable[[np.ndarray], Tensor] = torch.tensor
) -> tuple[MRIPlan, Film]:
    """The plan, and the brightest slice under it, whose maps need not be estimated again."""
    plan, one_frame = MRIPlan(), replace(survey, scan=survey.one_frame)
    first = (*_CENTRING, *_POINTS) if survey.scan.trajectory is None else _SPOKES
    for step in (kspace.empty_level, kspace.drops_spikes, *first, *_COILS, *_MAPS, *_IMAGES):
        seen = one_frame if step in _OF_ONE_FRAME else survey
        decided: dict[str, Any] = {step.__name__: step(seen, plan)}
        plan = replace(plan, **decided)
    films = map(partial(Film, survey.whole, survey.scan, plan, tensor=tensor), survey.bright)
    brightest = next(films)
    return replace(plan, misfits=images.misfits(survey, chain([brightest], films))), brightest
