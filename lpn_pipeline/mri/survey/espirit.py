"""Coil maps from a calibration region, by ESPIRiT (Uecker et al. 2014).

Patches of multi-coil k-space lie in a subspace. Projecting onto it is one small matrix at each
pixel, and the maps are that matrix's eigenvectors of eigenvalue 1.
"""

import math

import torch
from torch import Tensor
from torch.linalg import vecdot, vector_norm
from torch.nn import functional

from lpn_pipeline.errors import require
from lpn_pipeline.mri.operators.cartesian import centre_crop, centred_fft, centred_ifft
from lpn_pipeline.mri.survey.sampling import Region, extent, narrowed, taper
from lpn_pipeline.scans.mri_keys import FEWEST_CALIBRATION_LINES
from lpn_pipeline.tensors import squared_magnitude

KERNEL = 6
#: Maps are smooth: more of k-space, or a finer grid, would add only time.
LARGEST_CALIBRATION, FINEST_GRID = 32, 128
#: The subspace ends at the noise, kept within these shares of the largest singular value.
THRESHOLD_RANGE = (0.005, 0.1)
#: The ghosts in the average of a beating heart stay below this share.
THRESHOLD_WITH_GHOSTS = 0.025
POWER_STEPS = 12
#: Of the image's side. The maps change over about a kernel's share of the field of view.
MARGIN = 1 / 6
#: The second set fades in between these eigenvalues.
FADE = (0.8, 0.95)


def estimated_maps(
    kspace: Tensor,
    region: Region,
    noise_std: float,
    cut_axes: tuple[int, ...] = (),
    has_ghosts: bool = False,
) -> Tensor:
    """ESPIRiT's maps. With too small a region, one coil gets a flat map, and more are refused."""
    lines = min(extent(region))
    if lines >= FEWEST_CALIBRATION_LINES:
        least = THRESHOLD_WITH_GHOSTS if has_ghosts else THRESHOLD_RANGE[0]
        maps = espirit_maps(*_with_margins(kspace, region, cut_axes), noise_std, least)
        return centre_crop(maps, (kspace.shape[1], kspace.shape[2])).contiguous()
    require(
        len(kspace) == 1,
        "The scan has no calibration region: estimating coil maps takes at least "
        f"{FEWEST_CALIBRATION_LINES} fully sampled lines at the centre of k-space, and it has "
        f"{lines}. Give the maps with problem.coil_maps=FILE, or set scan.time_axis if its slices "
        "are frames that take turns at the lines.",
    )
    return torch.ones_like(kspace)[None]


def _with_margins(kspace: Tensor, region: Region, axes: tuple[int, ...]) -> tuple[Tensor, Region]:
    """The same for a field of view with empty margins along these axes.

    ESPIRiT's maps are periodic, so where the object reaches the border they would blend those of
    opposite sides. The margins give them room to change.
    """
    if not axes:
        return kspace, region
    shape = kspace.shape[1:]
    high, wide = (round(MARGIN * n) * (axis in axes) for axis, n in enumerate(shape))
    kspace = centred_fft(functional.pad(centred_ifft(kspace), (wide, wide, high, high)))
    rows, columns = (
        slice(*(whole // 2 + int((end - n // 2) * whole / n) for end in (span.start, span.stop)))
        for span, n, whole in zip(region, shape, kspace.shape[1:], strict=True)
    )
    return kspace, (rows, columns)


def espirit_maps(
    kspace: Tensor, region: Region, noise_std: float, least_threshold: float = THRESHOLD_RANGE[0]
) -> Tensor:
    """Two sets of maps, (2, coils, rows, columns).

    The first has unit length everywhere, and the phase of the low-resolution image, which leaves
    a nearly real image to the prior. The second is zero except where anatomy may wrap.
    """
    shape = kspace.shape[1:]
    region = narrowed(region, shape, LARGEST_CALIBRATION)
    lags = _projection_by_lag(calibration_patches(kspace, region), noise_std, least_threshold)
    matrices = _on_grid(lags, [-(length // 2) for length in lags.shape[2:]], shape)
    corner = [span.start - length // 2 for span, length in zip(region, shape, strict=True)]
    signal = _on_grid((kspace * taper(region, kspace))[:, *region], corner, shape)

    # Where both eigenvalues are 1, any basis would do. Starting from the signal gives a smooth one.
    first = _leading_eigenvector(matrices, signal, torch.zeros_like(signal))
    second = _leading_eigenvector(matrices, torch.ones_like(signal), first)
    eigenvalue = vecdot(second, _apply(matrices, second))[..., None]
    strength = ((_enlarged(eigenvalue, shape).real - FADE[0]) / (FADE[1] - FADE[0])).clamp(0, 1)

    # Unit vectors jump where their start vanishes. Its projection onto them is smooth.
    first = _unit(_enlarged(first * vecdot(first, signal)[..., None], shape))
    second = _enlarged(second * second.conj().sum(-1, keepdim=True), shape)
    second = strength * _unit(_across(second, first))
    return torch.stack([first, second]).permute(0, 3, 1, 2).contiguous()


def unexplained(kspace: Tensor, region: Region, maps: Tensor) -> Tensor:
    """The part of the region's coil images that lies outside each set of maps in turn."""
    images = centred_ifft(kspace * taper(region, kspace))
    for one_set in maps:
        power = squared_magnitude(one_set).sum(0).clamp(min=1e-6)
        images = images - one_set * (one_set.conj() * images).sum(0) / power
    return images


def calibration_patches(kspace: Tensor, region: Region) -> Tensor:
    """(coils, rows, columns, patches). A small region gets small patches, to have enough."""
    calibration = kspace[:, *narrowed(region, kspace.shape[1:], LARGEST_CALIBRATION)]
    high, wide = (min(KERNEL, length // 3 + 1) for length in calibration.shape[1:])
    return calibration.unfold(1, high, 1).unfold(2, wide, 1).permute(0, 3, 4, 1, 2).flatten(3)


def _projection_by_lag(patches: Tensor, noise_std: float, least_threshold: float) -> Tensor:
    """The projection onto the patches' subspace, averaged into a (coils, coils, ·, ·) filter."""
    coils, high, wide, _ = patches.shape
    matrix = patches.flatten(0, 2).cpu().to(torch.complex128)
    powers, vectors = torch.linalg.eigh(matrix @ matrix.mH)
    # Noise alone reaches this far (Marchenko and Pastur).
    noise_edge = math.sqrt(2) * noise_std * sum(map(math.sqrt, matrix.shape))
    threshold = (noise_edge / powers[-1].sqrt()).clamp(least_threshold, THRESHOLD_RANGE[1])
    basis = vectors[:, powers > threshold**2 * powers[-1]].to(patches)
    projection = (basis @ basis.mH).view(coils, high, wide, coils, high, wide)
    lags = projection.new_zeros(coils, coils, 2 * high - 1, 2 * wide - 1)
    for row in range(high):
        for column in range(wide):
            block = projection[:, row, column].flip(-2, -1)
            lags[..., row : row + high, column : column + wide] += block
    return lags / (high * wide)


def _on_grid(spectrum: Tensor, lowest: list[int], shape: torch.Size) -> Tensor:
    """The inverse DFT of the last two axes, which come first, on a coarse grid over the image."""
    waves = []
    for count, start, length in zip(spectrum.shape[-2:], lowest, shape, strict=True):
        pixels = torch.linspace(0, length - 1, min(length, FINEST_GRID)) - length // 2
        turns = pixels.outer(start + torch.arange(count)) / length
        waves.append(torch.exp(2j * math.pi * turns).to(spectrum))
    along_rows = torch.einsum("...ij,xj->ix...", spectrum, waves[1])
    return torch.tensordot(waves[0], along_rows, 1)


def _enlarged(vectors: Tensor, shape: torch.Size) -> Tensor:
    planes = torch.view_as_real(vectors).flatten(2).permute(2, 0, 1)[None]
    planes = functional.interpolate(planes, shape, mode="bicubic", align_corners=True)
    return torch.view_as_complex(planes[0].permute(1, 2, 0).unflatten(2, (-1, 2)).contiguous())


def _leading_eigenvector(matrices: Tensor, vectors: Tensor, excluded: Tensor) -> Tensor:
    for _ in range(POWER_STEPS):
        vectors = _unit(_apply(matrices, _across(vectors, excluded)))
    return _unit(_across(vectors, excluded))


def _apply(matrices: Tensor, vectors: Tensor) -> Tensor:
    return (matrices @ vectors[..., None])[..., 0]


def _across(vectors: Tensor, unit: Tensor) -> Tensor:
    return vectors - unit * vecdot(unit, vectors)[..., None]


def _unit(vectors: Tensor) -> Tensor:
    length = vector_norm(torch.view_as_real(vectors), dim=(-2, -1))
    return vectors / length[..., None].clamp(min=1e-15)
