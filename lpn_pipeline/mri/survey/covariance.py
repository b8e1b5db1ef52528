"""How the noise of the coils is correlated."""

import math

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.mri import limits
from lpn_pipeline.mri.operators.cartesian import centred_ifft, root_sum_of_squares
from lpn_pipeline.operators.scaling import bright_level
from lpn_pipeline.scans.mri import CoilNoise
from lpn_pipeline.tensors import squared_magnitude

_BLOCK = 8
#: Background is every block within this factor of the quietest tenth.
_QUIET_SHARE, _QUIET_WITHIN = 0.1, 1.5
#: Noise is as strong halfway out in k-space as at its edge. Signal is this much stronger, or more.
_SIGNAL_ABOVE = 3.0
#: Of the bright level. Noise below it harms nothing, however uneven.
_NEGLIGIBLE = 1e-3


def background_covariance(kspace: Tensor, radius: Tensor) -> CoilNoise:
    """From the quietest blocks of the image of outer k-space, which holds only edges and noise."""
    kspace = kspace.cpu() / kspace.abs().max().item()
    held = (kspace != 0).any(0)
    outward = radius / min(radius[held].quantile(0.9).item() or 0.5, 0.5)
    edge = held * torch.sin(math.pi / 2 * outward.clamp(max=1)) ** 4
    halfway = held * torch.sin(math.pi * outward.clamp(max=1)) ** 4
    outer, inner = _blocks(kspace, edge), _blocks(kspace, halfway)
    floor = (_NEGLIGIBLE * bright_level(root_sum_of_squares(centred_ifft(kspace)))) ** 2

    # A noisy coil would hide the edges that the others see, so each coil counts alike.
    power = squared_magnitude(outer).mean(2)
    power = (power / (power.quantile(_QUIET_SHARE, 1, keepdim=True) + floor)).mean(0)
    quiet = power <= _QUIET_WITHIN * power.quantile(_QUIET_SHARE)
    at_edge, further_in = (_covariance(blocks[:, quiet]) for blocks in (outer, inner))

    powers, modes = np.linalg.eigh(at_edge)
    is_signal = np.diag(modes.conj().T @ further_in @ modes).real > _SIGNAL_ABOVE * powers
    typical = powers[0] if is_signal.all() else np.median(powers[~is_signal])
    powers = np.where(is_signal, np.minimum(powers, typical), powers) + floor
    independent = (edge.square().sum() ** 2 / edge.pow(4).sum().clamp(min=1e-12)).item()
    samples = max(independent * quiet.float().mean().item(), 1)
    return CoilNoise((modes * powers) @ modes.conj().T, samples)


def shrunk(noise: CoilNoise) -> np.ndarray:
    """The covariance, less as much of its correlations as chance would give (Ledoit and Wolf)."""
    deviations = np.sqrt(np.diag(noise.covariance).real)
    live = deviations > 0
    correlation = noise.covariance[np.ix_(live, live)] / np.outer(*[deviations[live]] * 2)
    observed = (abs(correlation) ** 2).sum() - live.sum()
    by_chance = live.sum() * (live.sum() - 1) / noise.samples
    share = min(by_chance / max(observed, 1e-12), 1)
    return (1 - share) * noise.covariance + share * np.diag(deviations**2)


def unevenness(covariance: np.ndarray) -> float:
    """The most noise in any mixture of the live coils, over the least."""
    powers = np.linalg.eigvalsh(covariance)
    return float((powers[-1] / powers[powers > limits.DEAD_CHANNEL * powers[-1]][0]) ** 0.5)


def _blocks(kspace: Tensor, weights: Tensor) -> Tensor:
    """(coils, blocks, pixels) of the filtered image, whose noise is that of one sample."""
    images = centred_ifft(kspace * weights) / weights.square().mean().sqrt().clamp(min=1e-12)
    high, wide = (min(_BLOCK, length) for length in weights.shape)
    return images.unfold(1, high, high).unfold(2, wide, wide).flatten(3).flatten(1, 2)


def _covariance(blocks: Tensor) -> np.ndarray:
    samples = blocks.flatten(1)
    return (samples @ samples.mH).numpy().astype(np.complex128) / samples.shape[1]
