"""The mask of a measured scan: what it holds, less what the user or the problem takes away."""

from collections.abc import Callable

import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.mri.survey import sampling
from lpn_pipeline.mri.survey.settings import KSpaceSettings
from lpn_pipeline.scans.notes import Notes

#: A mask for this scan keeps at most a few points that hold nothing.
_MOST_EMPTY = 0.1
#: The share of acquired samples that may be zero by chance: in any data, and in coarse integers.
_CHANCE_ZEROS, _ROUNDED_ZEROS = 0.02, 0.3


def choose_mask(
    kspace: Tensor,
    settings: KSpaceSettings,
    undersample: Callable[[int], Tensor] | None,
    notes: Notes,
) -> tuple[Tensor, bool]:
    """The points to use, and whether they undersample a full scan, which is then the truth."""
    held = _held(kspace)
    region = sampling.acquired_region(held, settings.acquired_columns)
    acquired = torch.zeros_like(held)
    acquired[region] = True
    held &= acquired
    require(held.any(), "measurement holds nothing in its acquired columns. Check its header.")
    full = sampling.is_full(held, region)
    require(
        full or undersample is None,
        f"The scan is already undersampled (R = {sampling.acceleration(held, region):.1f}), so "
        "this problem cannot undersample it. Use problem=mri to reconstruct it as it is.",
    )
    axis = settings.phase_axis
    axis = sampling.skipping_axis(held, region) if axis is None else axis
    if settings.mask is not None:
        wanted = _spread(settings.mask.to(held.device), held.shape, axis) & acquired
        require(
            wanted.any() and held[wanted].float().mean() >= 1 - _MOST_EMPTY,
            "problem.mask keeps nothing, or keeps points that the scan does not hold. "
            "Check it and scan.phase_axis, or leave the key out.",
        )
    elif undersample:
        axis = 1 if axis is None else axis
        wanted = _spread(undersample(held.shape[axis]).to(held.device), held.shape, axis)
        require(wanted[held].any(), "The problem's mask keeps no line. Lower its acceleration.")
        notes.add("phase axis", str(axis), "scan.phase_axis", settings.phase_axis)
    else:
        wanted = held
    mask = held & wanted
    notes.add("mask", _describe(mask, region), "problem.mask")
    return mask, full and (undersample is not None or not mask.equal(held))


def _held(kspace: Tensor) -> Tensor:
    """The samples that are not zero, and those of acquired lines that are zero by chance."""
    magnitude = kspace.abs().amax(0)
    held = magnitude != 0
    holes = held.any(1, keepdim=True) & held.any(0) & ~held
    if not holes.any():
        return held
    typical = magnitude[held].median()
    is_rounded = typical <= 4 * magnitude[held].min()
    if holes.sum() > (_ROUNDED_ZEROS if is_rounded else _CHANCE_ZEROS) * (held | holes).sum():
        return held
    # A zero among bright samples was dropped, not measured.
    nearby = torch.nn.functional.max_pool2d(magnitude[None], 3, 1, 1)[0]
    return held | (holes & (nearby > 0) & (nearby <= 30 * typical))


def _spread(given: Tensor, shape: torch.Size, phase_axis: int | None) -> Tensor:
    """A user's lines or points as a plane. Lines that fit either axis take the phase axis."""
    mask = given != 0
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


def _describe(mask: Tensor, region: sampling.Region) -> str:
    axis = sampling.skipping_axis(mask, region)
    kind = "2-D" if axis is None else f"1-D along axis {axis}"
    rate = sampling.acceleration(mask, region)
    text = "fully sampled" if mask[region].all() else f"{kind}, R = {rate:.2f}"
    rows, columns = mask[region].shape
    return text if mask.shape == (rows, columns) else f"{text}, zero-padded from {rows} × {columns}"
