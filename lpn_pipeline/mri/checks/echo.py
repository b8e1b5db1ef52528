"""Faults of Cartesian k-space that give a plausible image."""

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.mri.operators.cartesian import centred_ifft
from lpn_pipeline.mri.survey import sampling
from lpn_pipeline.mri.survey.sampling import Region
from lpn_pipeline.tensors import squared_magnitude

#: It takes this many samples on the short side of the centre to find the phase of the image.
_SHORTEST_SIDE = 4
#: The middle of a rolled image has less than this share of the energy of its border.
_ROLLED_BELOW = 0.1
#: A spike has this many times the energy of the square around it, and this share of the whole.
_SPIKE_ABOVE, _AROUND, _SPIKE_SHARE = 3, 7, 1e-3


def one_sided_axes(mask: Tensor) -> list[int]:
    """The axes along which little or nothing was acquired on one side of the centre."""
    axes = []
    for axis, length in enumerate(mask.shape):
        held = mask.any(1 - axis).nonzero()[:, 0].tolist()
        short, long = sorted((length // 2 - held[0], held[-1] - length // 2))
        if short < min(_SHORTEST_SIDE, long / 4):
            axes.append(axis)
    return axes


def half_echo_doubt(axis: int) -> str:
    return (
        f"Only one half of the echo was acquired along axis {axis}, which is too little to find "
        "the phase of the image. The other half is taken as zero, so the image is blurred and "
        f"its contrast is off. Export at least {_SHORTEST_SIDE} samples beyond the centre."
    )


def rolled_doubts(kspace: Tensor, region: Region, transposed: bool) -> list[str]:
    """An object that is cut by the border, around an empty middle, was rolled by half."""
    if min(sampling.extent(region)) < 6:
        return []
    power = squared_magnitude(centred_ifft(kspace * sampling.taper(region, kspace))).sum(0)
    doubts = []
    for axis, length in enumerate(power.shape):
        profile, reach = power.sum(1 - axis), max(length // 10, 1)
        middle = profile[length // 2 - reach : length // 2 + reach].min()
        border = torch.cat([profile[:reach], profile[-reach:]]).min()
        if middle < _ROLLED_BELOW * border and border > 0.2 * profile.mean():
            named = axis ^ transposed
            doubts.append(
                f"The object lies across the border of the image, which seems rolled by half along "
                f"axis {named}. Multiply every second line of k-space along that axis by −1, or "
                "apply fftshift to the result along it."
            )
    return doubts


def spike_doubts(kspace: Tensor) -> list[str]:
    power = squared_magnitude(kspace).sum(0)
    around = functional.avg_pool2d(power[None], _AROUND, 1, _AROUND // 2, divisor_override=1)[0]
    is_spike = (power > _SPIKE_ABOVE * (around - power)) & (power > _SPIKE_SHARE * power.sum())
    rows, columns = (slice(max(n // 2 - _AROUND, 0), n // 2 + _AROUND) for n in power.shape)
    is_spike[rows, columns] = False
    if not is_spike.any():
        return []
    return [
        "k-space holds a spike, far brighter than the samples around it, which draws stripes "
        "across the image. Set that sample to zero in every coil."
    ]
