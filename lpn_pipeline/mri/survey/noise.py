"""The noise of measured k-space: its level per real component, and its covariance by coil."""

import math
from collections.abc import Iterable

import numpy as np
import torch
from scipy.special import chdtri
from torch import Tensor

from lpn_pipeline.mri import limits
from lpn_pipeline.mri.operators.cartesian import centred_fft, centred_ifft, root_sum_of_squares
from lpn_pipeline.mri.survey.espirit import calibration_patches, unexplained
from lpn_pipeline.mri.survey.sampling import Region, extent, is_constant, taper
from lpn_pipeline.operators.scaling import bright_level
from lpn_pipeline.scans.mri_keys import FEWEST_CALIBRATION_LINES
from lpn_pipeline.tensors import squared_magnitude

_BLOCK = 8
_FEWEST_LINES_FOR_PATCHES = 8
#: Background is every block within this factor of the quietest tenth.
_QUIET_SHARE, _QUIET_WITHIN = 0.1, 1.5
#: In cycles per pixel.
_OUTER = 0.35
#: For a median.
_FEWEST_SAMPLES = 64
#: Times the background. Outermost samples that are fainter yet have been filtered.
_MOST_ALIASING = 3
#: Times the noise. Where the outermost samples are brighter yet, the maps' error outweighs it.
_MOST_SIGNAL = 2


def noise_level(kspace: Tensor, mask: Tensor, radius: Tensor, centre: Region) -> float:
    """The patches' estimate, which correlated coils lower, within what the background allows.

    Aliasing and edges raise the background, and raise it far more halfway out in k-space.
    """
    most, halfway = (background_noise(kspace, mask, radius, half_turns=n) for n in (0.5, 1))
    signal = max(halfway**2 - most**2, 0) / (limits.SIGNAL_ABOVE - 1)
    level = min(most, max(_patch_noise(kspace, centre), math.sqrt(max(most**2 - signal, 0))))
    if is_constant(mask, 0) or is_constant(mask, 1):
        return level
    # A 2-D mask aliases edges everywhere, and few coils leave the patches little room for noise.
    outermost = _outermost_level(kspace[:, mask], radius[mask])
    if len(kspace) == 1:
        return min(level, max(outermost, most / _MOST_ALIASING))
    return max(level, min(outermost / _MOST_SIGNAL, most))


def _outermost_level(samples: Tensor, radius: Tensor) -> float:
    """That of the samples farthest out, which hold the least signal."""
    power = squared_magnitude(samples[:, radius.argsort(descending=True)[:_FEWEST_SAMPLES]]).sum(0)
    return math.sqrt(power.median().item() / chdtri(2 * len(samples), 0.5))


def background_noise(
    kspace: Tensor,
    mask: Tensor,
    radius: Tensor,
    quantile: float = _QUIET_SHARE,
    half_turns: float = 0.5,
) -> float:
    """From the quiet blocks of the image of outer k-space, which holds only edges and noise."""
    blocks = squared_magnitude(_blocks(kspace, mask * _ramp(2 * radius, half_turns))).mean((0, 2))
    freedom = len(kspace) * _BLOCK**2  # two per pixel, of which the filter keeps about half
    return math.sqrt(blocks.quantile(quantile).item() * freedom / 2 / chdtri(freedom, 1 - quantile))


def noise_between_frames(frames: Iterable[Tensor], radius: Tensor) -> float:
    """From points of outer k-space that are sampled again, where what moves adds the least.

    Infinite if too few are, or if the frames share their samples and so their noise.
    """
    latest, powers, is_outer = torch.zeros(()), [], radius > _OUTER
    for frame in frames:
        frame = frame[:, is_outer]
        held = (frame != 0).any(0)
        again = held & (latest != 0).any(0)
        powers.append(squared_magnitude(frame - latest).sum(0)[again])
        latest = torch.where(held, frame, latest.to(frame))
    power = torch.cat(powers)
    if len(power) < _FEWEST_SAMPLES or (power == 0).float().mean() > _QUIET_SHARE:
        return math.inf
    return math.sqrt(power.median().item() / 2 / chdtri(2 * len(latest), 0.5))


def background_covariance(kspace: Tensor, radius: Tensor) -> np.ndarray:
    """From the same blocks. A mixture of the coils that holds signal there has that taken off."""
    kspace = kspace.cpu() / kspace.abs().max().item()
    held = (kspace != 0).any(0)
    outward = radius / min(radius[held].quantile(0.9).item() or 0.5, 0.5)
    outer, inner = (_blocks(kspace, held * _ramp(outward, turns)) for turns in (0.5, 1))
    floor = (limits.LOWEST_NOISE * bright_level(root_sum_of_squares(centred_ifft(kspace)))) ** 2

    # A noisy coil would hide the edges that the others see, so each coil counts alike.
    power = squared_magnitude(outer).mean(2)
    power = (power / (power.quantile(_QUIET_SHARE, 1, keepdim=True) + floor)).mean(0)
    quiet = power <= _QUIET_WITHIN * power.quantile(_QUIET_SHARE)
    at_edge, further_in = (
        np.cov(blocks[:, quiet].flatten(1).numpy(), ddof=0) for blocks in (outer, inner)
    )

    powers, modes = np.linalg.eigh(at_edge)
    halfway = np.diag(modes.conj().T @ further_in @ modes).real
    is_signal = halfway > limits.SIGNAL_ABOVE * powers
    least = powers[(powers > limits.DEAD_CHANNEL * powers[-1]).argmax()]
    typical = min(np.median(powers[~is_signal]), 2 * least) if not is_signal.all() else least
    without_signal = np.maximum(typical, powers - limits.SIGNAL_AT_EDGE * halfway)
    powers = np.where(is_signal, np.minimum(powers, without_signal), powers) + floor
    return (modes * powers) @ modes.conj().T


def unevenness(covariance: np.ndarray) -> float:
    """The noise of the noisiest coil, over that of the quietest live one."""
    powers = np.diag(covariance).real
    return float((powers.max() / powers[powers > limits.DEAD_CHANNEL * powers.max()].min()) ** 0.5)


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
    return math.sqrt(power[window > 0.5].median().item() / chdtri(2 * spare, 0.5))


def _patch_noise(kspace: Tensor, region: Region) -> float:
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


def _ramp(outward: Tensor, half_turns: float) -> Tensor:
    """A filter so gradual that each edge's response is short."""
    return torch.sin(math.pi * half_turns * outward.clamp(max=1)) ** 4


def _blocks(kspace: Tensor, weights: Tensor) -> Tensor:
    """(coils, blocks, pixels) of the filtered image, whose noise is that of one sample."""
    images = centred_ifft(kspace * weights) / weights.square().mean().sqrt().clamp(min=1e-12)
    high = min(_BLOCK, len(weights))  # square, unless there are too few shots for that
    wide = min(_BLOCK**2 // high, weights.shape[1])
    return images.unfold(1, high, high).unfold(2, wide, wide).flatten(3).flatten(1, 2)
