"""Coil maps for an operator of the caller's own."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.api.scans import Array, read_scan
from lpn_pipeline.errors import require
from lpn_pipeline.mri.operators.cartesian import centre_crop
from lpn_pipeline.mri.planning.steps import make_plan
from lpn_pipeline.mri.survey.given_maps import normalised
from lpn_pipeline.mri.survey.slices import surveyed
from lpn_pipeline.precision import full_precision
from lpn_pipeline.scans.given import GivenArray
from lpn_pipeline.scans.mri import MRIScan


@full_precision()
def estimate_coil_maps(
    kspace: Array, trajectory: Array | None = None, *, size: int | None = None, sets: int = 1
) -> Tensor:
    """ESPIRiT's coil maps, as the command estimates them.

    Args:
        kspace: Complex and centred, (coils, height, width), with zeros for what was not sampled.
            Along a trajectory it is (coils, shots, samples). A further first axis counts frames,
            which share the maps.
        trajectory: (shots, samples, 2) in cycles per pixel, or one for each frame.
        size: The image's side, along a trajectory. By default the readout's step gives it.
        sets: 1, or 2 where the anatomy wraps.

    Returns:
        complex64 (coils, height, width), or (2, coils, height, width), on the device of `kspace`.
        Their root sum of squares is 1. They hold the smooth part of the image's phase.
    """
    values = GivenArray(kspace).values
    require(
        values.ndim in (3, 4) and np.iscomplexobj(values) and values.any(),
        f"kspace is {values.dtype} of shape {values.shape}. Give complex samples that are not all "
        "zero, as (coils, ·, ·) or (frames, coils, ·, ·).",
    )
    require(trajectory is not None or size is None, "size needs a trajectory. Leave it out.")
    frames = values.reshape(-1, *values.shape[-3:])
    keys: dict[str, Any] = {"trajectory": trajectory, "size": size, "sets": sets, "check": False}
    scan = read_scan(frames, modality="mri", time_axis=0, coil_axis=1, **keys)
    assert isinstance(scan, MRIScan)
    # With a mask, k-space stays where it is, and so does the grid of the maps.
    held = torch.tensor(frames.any((0, 1))) if trajectory is None else None
    _, film = make_plan(replace(surveyed(scan), mask=held))
    maps = film.average.maps[1]
    if scan.size:  # a wider field of view may have been solved
        maps = centre_crop(maps, (scan.size, scan.size))
    maps = normalised(maps).squeeze(0)
    return maps.to(kspace.device) if isinstance(kspace, Tensor) else maps
