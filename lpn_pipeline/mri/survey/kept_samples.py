"""Which points of a slice were measured, and which of them a given mask keeps."""

import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.mri import limits


def has_measured_zeros(slices: list[Tensor]) -> bool:
    """Whether the zeros within acquired lines are samples, as in data rounded to integers.

    Rounding leaves more samples with one part that is not zero than with none. Skipping does not.
    """
    zeros, allowed = 0, 0.0
    for kspace in slices:
        parts = (kspace.real != 0).sum(0) + (kspace.imag != 0).sum(0)
        zeros += int(_gaps_in_lines(parts > 0).sum())
        allowed += max(int((parts == 1).sum()), limits.STRAY_ZEROS * int((parts > 0).sum()), 1)
    return 0 < zeros <= allowed


def measured_points(kspace: Tensor, with_zeros: bool) -> Tensor:
    """The points that are not zero in every coil, and if asked the faint zeros between them."""
    magnitude = kspace.abs().amax(0)
    held = magnitude != 0
    if not with_zeros:
        return held
    nearby = torch.nn.functional.max_pool2d(magnitude[None], 3, 1, 1)[0]
    is_faint = nearby <= limits.BRIGHT_NEIGHBOUR * magnitude[held].median()
    return held | (_gaps_in_lines(held) & is_faint)


def _gaps_in_lines(held: Tensor) -> Tensor:
    return held.any(1, keepdim=True) & held.any(0) & ~held


def as_plane(given: Tensor, shape: torch.Size, phase_axis: int | None) -> Tensor:
    """A user's lines or points as a plane. Lines that fit either axis take the phase axis."""
    mask = given.cpu() != 0
    if mask.shape[-2:] in ((shape[0], 1), (1, shape[1])) and phase_axis is None:
        phase_axis = int(mask.shape[-1] > 1)
    mask = mask.squeeze()
    axes = (1, 0) if phase_axis is None else (phase_axis,)
    for axis in axes:
        if mask.shape == (shape[axis],):
            return mask.unsqueeze(1 - axis).expand(shape)
    require(
        mask.shape == shape,
        f"problem.mask has shape {tuple(given.shape)}, which does not fit k-space of "
        f"{shape[0]} × {shape[1]}. Give that shape, or one value for each of the "
        f"{shape[axes[0]]} lines along axis {axes[0]} (scan.phase_axis).",
    )
    return mask
