"""The noise level of measured k-space, per real component, and what coil maps leave unexplained."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.mri import limits
from lpn_pipeline.mri.operators.cartesian import centred_fft, centred_ifft
from lpn_pipeline.mri.survey.espirit import calibration_patches
from lpn_pipeline.mri.survey.sampling import Region, extent, grid_radius, taper
from lpn_pipeline.scans.mri_keys import FEWEST_CALIBRATION_LINES
from lpn_pipeline.tensors import dot, norm, squared_magnitude

_BLOCK = 8
_FEWEST_LINES_FOR_PATCHES = 8
#: A quantile, and how many standard deviations it lies from the median.
_QUIET_TENTH, _QUIET_THIRD = (0.1, -1.28), (1 / 3, -0.43)


def background_noise(kspace: Tensor, mask: Tensor) -> float:
    """From the quietest blocks of the image of outer k-space, which holds only edges and noise."""
    return _quiet_level(kspace, mask, grid_radius(mask), *_QUIET_TENTH)


def readout_noise(samples: Tensor, radius: Tensor) -> float:
    """The same off the grid. The scanner's filter dims the quietest blocks of a readout."""
    return _quiet_level(samples, (samples != 0).any(0), radius, *_QUIET_THIRD)


def _quiet_level(
    kspace: Tensor, mask: Tensor, radius: Tensor, share: float, deviations: float
) -> float:
    # A gradual filter keeps each edge's response short.
    weights = mask * torch.sin(math.pi / 2 * (radius / 0.5).clamp(max=1)) ** 4
    power = squared_magnitude(centred_ifft(kspace * weights)).mean(0, keepdim=True)
    blocks = functional.avg_pool2d(power, _block(mask.shape)).flatten()
    gain = weights.square().mean().clamp(min=1e-12).item()
    freedom = len(kspace) * _BLOCK**2  # two per pixel, of which the filter keeps about half
    quiet = blocks.quantile(share).item() / gain * freedom / 2
    return math.sqrt(quiet / _chi_squared(freedom, deviations))


def _block(shape: torch.Size) -> tuple[int, int]:
    """Square, unless there are too few shots for that."""
    high = min(_BLOCK, shape[0])
    return high, min(_BLOCK**2 // high, shape[1])


def map_error(kspace: Tensor, region: Region, maps: Tensor) -> float:
    """The noise and the maps' typical error together, or 0 where no whole lines show them."""
    spare = len(kspace) - (squared_magnitude(maps).sum(1) > 1e-6).sum(0).float().mean().item()
    has_lines = any(
        n > length / 2 for n, length in zip(extent(region), kspace.shape[1:], strict=True)
    )
    if spare < 0.5 or not has_lines or min(extent(region)) < FEWEST_CALIBRATION_LINES:
        return 0.0
    window = taper(region, kspace)
    power = squared_magnitude(centred_fft(unexplained(kspace, region, maps))).sum(0) / window**2
    # The median passes over the bright centre.
    return math.sqrt(power[window > 0.5].median().item() / _chi_squared(2 * spare, 0.0))


def needs_two_sets(kspace: Tensor, region: Region, maps: Tensor, noise_std: float) -> bool:
    """Whether a second set of maps covers enough of the object, and explains more than noise."""
    window = taper(region, kspace)
    one, two = (norm(unexplained(kspace, region, maps[:count])) ** 2 for count in (1, 2))
    if one - two <= limits.SECOND_SET_ENERGY * 2 * (noise_std * norm(window)) ** 2:
        return False
    power = squared_magnitude(centred_ifft(kspace * window)).sum(0)
    covered = dot(squared_magnitude(maps[1]).sum(0), power) / power.sum().item()
    is_clear = two < limits.LEFT_BY_TWO_SETS * one
    return covered > (limits.CLEAR_OVERLAP if is_clear else limits.OVERLAP)


def unexplained(kspace: Tensor, region: Region, maps: Tensor) -> Tensor:
    """The part of the region's coil images that lies outside each set of maps in turn."""
    images = centred_ifft(kspace * taper(region, kspace))
    for one_set in maps:
        power = squared_magnitude(one_set).sum(0).clamp(min=1e-6)
        images = images - one_set * (one_set.conj() * images).sum(0) / power
    return images


def patch_noise(kspace: Tensor, region: Region) -> float:
    """From the longest tail of singular values that spreads no wider than noise's would."""
    if min(extent(region)) < _FEWEST_LINES_FOR_PATCHES:
        return math.inf
    matrix = calibration_patches(kspace, region).flatten(0, 2).cpu().to(torch.complex128)
    powers = torch.linalg.svdvals(matrix).square()
    rank = torch.arange(len(powers))
    entries = (matrix.shape[0] - rank) * (matrix.shape[1] - rank)
    by_mean = powers.flip(0).cumsum(0).flip(0) / entries
    by_spread = (powers - powers[-1]) / (4 * entries.sqrt())
    return math.sqrt(by_mean[by_spread <= by_mean][0] / 2)


def _chi_squared(freedom: float, deviations: float) -> float:
    """The quantile so many standard deviations from the median (Wilson and Hilferty)."""
    variance = 2 / (9 * freedom)
    return freedom * (1 - variance + deviations * math.sqrt(variance)) ** 3
