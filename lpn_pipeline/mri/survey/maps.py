"""The coil maps of a measured scan: the user's, or as many sets of ESPIRiT's as it needs."""

import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.mri.operators.cartesian import root_sum_of_squares
from lpn_pipeline.mri.survey.espirit import espirit_maps
from lpn_pipeline.mri.survey.noise import unexplained
from lpn_pipeline.mri.survey.sampling import Region, extent
from lpn_pipeline.mri.survey.settings import FEWEST_CALIBRATION_LINES
from lpn_pipeline.tensors import norm

#: Anatomy wraps where two sets leave less than this share of what one leaves unexplained.
WRAPPED_BELOW = 0.93


def estimated_maps(kspace: Tensor, region: Region, noise_std: float, sets: int | None) -> Tensor:
    coils = len(kspace)
    require(
        sets in (None, 1) or (sets == 2 and coils > 1),
        f"scan.sets={sets} is out of range. Use 1, or 2 for a scan with several coils.",
    )
    calibrated = min(extent(region)) >= FEWEST_CALIBRATION_LINES
    if coils == 1 and not calibrated:
        return torch.ones_like(kspace)[None]
    require(
        calibrated,
        "The scan has no calibration region: estimating coil maps takes at least "
        f"{FEWEST_CALIBRATION_LINES} fully sampled lines at the centre of k-space, and it has "
        f"{min(extent(region))}. Give the maps with problem.coil_maps=FILE.",
    )
    maps = espirit_maps(kspace, region, noise_std)
    if sets is None and coils > 2:  # two sets explain two coils whatever they measured
        one, two = (norm(unexplained(kspace, region, maps[:count])) for count in (1, 2))
        sets = 2 if two < WRAPPED_BELOW * one else 1
    return maps[: sets or 1]


def given_maps(maps: Tensor, kspace: Tensor) -> Tensor:
    """(sets, coils, rows, columns), normalised at each pixel so that images are in RSS units."""
    coils, height, width = kspace.shape
    stored = maps[(None,) * (4 - maps.ndim)]
    # Coils first, coils last, or BART's (rows, columns, coils, sets).
    layouts = stored, stored.movedim(-1, 1), stored.movedim((-1, -2), (0, 1))
    arranged = next((each for each in layouts if each.shape[1:] == kspace.shape), stored)
    require(
        arranged.shape[1:] == kspace.shape,
        f"problem.coil_maps has shape {tuple(maps.shape)}, which does not fit the scan. "
        f"Give {(coils, height, width)} or {(height, width, coils)}, or leave the key out.",
    )
    require(
        maps.isfinite().all() and maps.any(),
        "problem.coil_maps is all zero or not finite. Check the file, or leave the key out.",
    )
    arranged = (arranged / arranged.abs().max()).to(kspace)
    return arranged / root_sum_of_squares(arranged).amax(0).clamp(min=1e-6)
