"""Coil maps from a calibration region, by ESPIRiT (Uecker et al. 2014).

Patches of multi-coil k-space lie in a subspace. Projecting onto it is one small matrix at each
pixel, and the maps are that matrix's eigenvectors of eigenvalue 1.
"""

import math

import torch
from torch import Tensor

from lpn_pipeline.operators.kspace_sampling import Region, extent, narrowed
from lpn_pipeline.operators.mri import centred_ifft

KERNEL = 6
#: More of k-space than this adds time and noise, and nothing about smooth maps.
LARGEST_CALIBRATION = 32
#: The subspace ends at the noise, kept within these shares of the largest singular value.
THRESHOLD_RANGE = (0.005, 0.1)
POWER_STEPS = 12
#: The second set fades in between these eigenvalues.
FADE = (0.8, 0.95)
_CACHED_VALUES = 2**17


def espirit_maps(kspace: Tensor, region: Region, noise_std: float) -> Tensor:
    """Two sets, (2, coils, rows, columns), or one for a single coil.

    The first set has unit length everywhere, and the phase of the low-resolution image, which
    leaves a nearly real image to the prior. The second is zero except where anatomy may wrap.
    """
    coils, height, width = kspace.shape
    region = narrowed(region, kspace.shape[1:], LARGEST_CALIBRATION)
    guess = tapered_images(kspace, region)
    if coils == 1:
        return _unit(guess, 0)[None]
    lags = _projection_by_lag(kspace[:, *region], noise_std)
    along_rows = torch.einsum("cdij,xj->ixcd", lags, _waves(width, lags.shape[3], kspace))
    waves = _waves(height, lags.shape[2], kspace)
    step = max(_CACHED_VALUES // (width * coils**2), 1) if kspace.is_cpu else height
    bands = [
        _eigenvectors(torch.tensordot(band, along_rows, 1), start)
        for band, start in zip(waves.split(step), guess.permute(1, 2, 0).split(step), strict=True)
    ]
    first, second, eigenvalue = (torch.cat(parts) for parts in zip(*bands, strict=True))
    strength = ((eigenvalue - FADE[0]) / (FADE[1] - FADE[0])).clamp(0, 1)
    return torch.stack([first, second * strength]).permute(0, 3, 1, 2).contiguous()


def taper(region: Region, like: Tensor) -> Tensor:
    """A Hann window over the region, and zero around it. An axis taken whole needs none."""
    rows, columns = (
        torch.ones(length) if kept == length else torch.hann_window(kept + 1)[1:]
        for kept, length in zip(extent(region), like.shape[-2:], strict=True)
    )
    window = like.real.new_zeros(like.shape[-2:])
    window[region] = rows.outer(columns).to(window)
    return window


def tapered_images(kspace: Tensor, region: Region) -> Tensor:
    return centred_ifft(kspace * taper(region, kspace))


def _projection_by_lag(calibration: Tensor, noise_std: float) -> Tensor:
    """The projection onto the patches' subspace, averaged into a (coils, coils, ·, ·) filter."""
    coils = len(calibration)
    high, wide = (min(KERNEL, length // 3 + 1) for length in calibration.shape[1:])
    patches = calibration.unfold(1, high, 1).unfold(2, wide, 1).permute(0, 3, 4, 1, 2)
    matrix = patches.reshape(coils * high * wide, -1)
    vectors, values, _ = torch.linalg.svd(matrix, full_matrices=False)
    # Noise alone reaches this far (Marchenko and Pastur).
    noise_edge = math.sqrt(2) * noise_std * sum(map(math.sqrt, matrix.shape))
    basis = vectors[:, values > values[0] * (noise_edge / values[0]).clamp(*THRESHOLD_RANGE)]
    projection = (basis @ basis.mH).view(coils, high, wide, coils, high, wide)
    lags = projection.new_zeros(coils, coils, 2 * high - 1, 2 * wide - 1)
    for row in range(high):
        for column in range(wide):
            block = projection[:, row, column].flip(-2, -1)
            lags[..., row : row + high, column : column + wide] += block
    return lags / (high * wide)


def _waves(length: int, lags: int, like: Tensor) -> Tensor:
    """The inverse DFT from centred lags to centred pixels."""
    turns = torch.outer(torch.arange(length) - length // 2, torch.arange(lags) - lags // 2) / length
    return torch.exp(2j * math.pi * turns).to(like)


def _eigenvectors(matrices: Tensor, guess: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The leading two by power iteration, and the second's eigenvalue.

    Where both eigenvalues are 1, any basis would do. Starting from the signal gives a smooth one.
    """

    def apply(vectors: Tensor) -> Tensor:
        return (matrices @ vectors[..., None])[..., 0]

    def across(vectors: Tensor) -> Tensor:
        return vectors - first * torch.linalg.vecdot(first, vectors)[..., None]

    first = _unit(guess)
    for _ in range(POWER_STEPS):
        first = apply(first)
    first, second = _unit(first), torch.ones_like(first)
    for _ in range(POWER_STEPS):
        second = apply(across(second))
    second = _unit(across(second))
    return first, second, torch.linalg.vecdot(second, apply(second)).real[..., None]


def _unit(vectors: Tensor, axis: int = -1) -> Tensor:
    vectors = vectors / vectors.abs().amax(axis, keepdim=True).clamp(min=1e-30)
    return vectors / torch.linalg.vector_norm(vectors, dim=axis, keepdim=True).clamp(min=1)
