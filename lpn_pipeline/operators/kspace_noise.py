"""The noise level of measured k-space, per real component, and what coil maps leave unexplained."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.operators.kspace_sampling import Region, extent, taper
from lpn_pipeline.operators.mri import centred_fft, centred_ifft
from lpn_pipeline.tensors import squared_magnitude

_BLOCK = 8
_QUIET_SHARE, _QUIET_DEVIATIONS = 0.1, -1.28


def background_noise(kspace: Tensor, mask: Tensor) -> float:
    """From the quietest blocks of the image of outer k-space, which holds only edges and noise."""
    rows, columns = ((torch.arange(n, device=mask.device) - n // 2) / n for n in mask.shape)
    radius = (rows[:, None] ** 2 + columns**2).sqrt()
    # A gradual filter keeps each edge's response short.
    weights = mask * torch.sin(math.pi / 2 * (radius / 0.5).clamp(max=1)) ** 4
    power = squared_magnitude(centred_ifft(kspace * weights)).mean(0, keepdim=True)
    blocks = functional.avg_pool2d(power, min(_BLOCK, *mask.shape)).flatten()
    gain = weights.square().mean().clamp(min=1e-12).item()
    freedom = len(kspace) * _BLOCK**2  # two per pixel, of which the filter keeps about half
    quiet = blocks.quantile(_QUIET_SHARE).item() / gain * freedom / 2
    return math.sqrt(quiet / _chi_squared(freedom, _QUIET_DEVIATIONS))


def unexplained_noise(kspace: Tensor, region: Region, maps: Tensor) -> float | None:
    """From what the maps leave of fully sampled lines: the noise and their typical error.

    None where the maps would explain any data, or the region stays in the bright centre.
    """
    spare = len(kspace) - (squared_magnitude(maps).sum(1) > 1e-6).sum(0).float().mean().item()
    if spare < 0.5 or extent(region)[0] <= kspace.shape[1] / 2:
        return None
    window = taper(region, kspace)
    power = squared_magnitude(centred_fft(unexplained(kspace, region, maps))).sum(0) / window**2
    return math.sqrt(power[window > 0.5].median().item() / _chi_squared(2 * spare, 0.0))


def unexplained(kspace: Tensor, region: Region, maps: Tensor) -> Tensor:
    """The part of the region's coil images that lies outside each set of maps in turn."""
    images = centred_ifft(kspace * taper(region, kspace))
    for one_set in maps:
        power = squared_magnitude(one_set).sum(0).clamp(min=1e-6)
        images = images - one_set * (one_set.conj() * images).sum(0) / power
    return images


def _chi_squared(freedom: float, deviations: float) -> float:
    """The quantile so many standard deviations from the median (Wilson and Hilferty)."""
    variance = 2 / (9 * freedom)
    return freedom * (1 - variance + deviations * math.sqrt(variance)) ** 3
