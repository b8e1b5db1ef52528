"""From one slice of measured k-space to its inverse problem, inferring what is not given."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.mri.calibration import sampling
from lpn_pipeline.mri.calibration.kept_samples import choose_mask
from lpn_pipeline.mri.calibration.maps import estimated_maps, given_maps
from lpn_pipeline.mri.calibration.noise import background_noise, refined_noise
from lpn_pipeline.mri.calibration.sampling import Region
from lpn_pipeline.mri.calibration.settings import KSpaceSettings
from lpn_pipeline.mri.cartesian import (
    MultiCoilMRI,
    centre_crop,
    centred_fft,
    centred_ifft,
    root_sum_of_squares,
)
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.scaling import bright_level
from lpn_pipeline.scans.notes import Notes

__all__ = ["KSpaceSettings", "blank_acquisition", "kspace_acquisition"]

#: Estimated maps are never exact, so even noise-free data are trusted only this far.
LOWEST_NOISE = 1e-3


def kspace_acquisition(
    kspace: Tensor, settings: KSpaceSettings, undersample: Callable[[int], Tensor] | None = None
) -> tuple[Acquisition, list[str]]:
    """The problem for centred k-space (coils, rows, columns), and a line on each inference.

    `undersample` gives the lines to keep of a fully sampled scan, whose RSS image is the truth.
    """
    unit = _checked_peak(kspace)
    kspace, notes = kspace / unit, Notes()  # raw values can be too small to square
    crop = settings.crop or (kspace.shape[1], kspace.shape[2])
    mask, scored = choose_mask(kspace, settings, undersample, notes)
    truth = unit * _rss_image(kspace, crop) if scored else None
    kspace = kspace * mask

    scale = settings.scale or unit * bright_level(_rss_image(kspace, crop))
    kspace = kspace * (unit / scale)
    maps = None if settings.coil_maps is None else given_maps(settings.coil_maps, kspace)
    # One orientation for the work, so that a transposed scan gives the transposed image.
    transposed = _phase_axis(kspace, mask) == 0
    if transposed:
        kspace, mask, crop = kspace.mT.contiguous(), mask.T, crop[::-1]
        maps = None if maps is None else maps.mT

    region = _calibration(mask, settings.calibration)
    noise_std = background_noise(kspace, mask)
    if maps is None:
        maps = estimated_maps(kspace, region, noise_std, settings.sets)
        rows, columns = sampling.extent(region)[:: -1 if transposed else 1]
        notes.add(
            "calibration region", f"{rows} × {columns}", "scan.calibration", settings.calibration
        )
        sets = "2, as the anatomy wraps around" if len(maps) == 2 else "1"
        notes.add("map sets", sets, "scan.sets", settings.sets)
    noise_std = max(refined_noise(kspace, region, maps, noise_std), LOWEST_NOISE)
    notes.add("noise level", f"{noise_std * scale:.3g}", "scan.noise_std", settings.noise_std)
    notes.add("scale", f"{scale:.3g}", "scan.scale", settings.scale)
    noise_std = settings.noise_std / scale if settings.noise_std else noise_std

    if sampling.is_constant(mask, 0):  # rows are then independent, so the crop can come first
        kept = crop[0], len(mask.T)
        kspace = mask[0] * centred_fft(centre_crop(centred_ifft(kspace), kept))
        maps, mask = centre_crop(maps, kept), mask[0]

    # Where a set's maps vanish, nothing was measured and the prior only paints in.
    support = scale * root_sum_of_squares(maps)

    def to_image(iterate: Tensor) -> Tensor:
        image = centre_crop(root_sum_of_squares(support * iterate[0]), crop)
        return image.T.contiguous() if transposed else image

    operator = MultiCoilMRI(maps, mask, real=False)
    data_range = 1.0 if truth is None else truth.max().item()
    return Acquisition(kspace[None], operator, noise_std, to_image, truth, data_range), notes.lines


def blank_acquisition(kspace: Tensor, crop: tuple[int, int] | None) -> Acquisition:
    """An empty slice has nothing to infer from, but keeps its place in the volume."""
    blank = kspace[:1] if crop is None else centre_crop(kspace[:1], crop)
    operator = MultiCoilMRI(torch.ones_like(blank), torch.ones(blank.shape[-1]), real=False)
    return Acquisition(blank[None], operator, LOWEST_NOISE, lambda _: blank[0].real)


def _checked_peak(kspace: Tensor) -> float:
    peak = kspace.abs().max().item()
    require(math.isfinite(peak), "measurement holds NaN or infinite k-space. Replace them by 0.")
    require(peak > 0, "measurement holds only zeros in this slice. Choose others with slices.")
    rows, columns = (slice(n // 4, n - n // 4) for n in kspace.shape[1:])
    centre, corners = (
        torch.linalg.vector_norm(version[:, rows, columns] / peak)
        for version in (kspace, torch.fft.fftshift(kspace, (1, 2)))
    )
    require(
        corners <= 3 * centre,
        "measurement has its low frequencies in the corners of k-space. Centre it with fftshift.",
    )
    return peak


def _rss_image(kspace: Tensor, crop: tuple[int, int]) -> Tensor:
    return centre_crop(root_sum_of_squares(centred_ifft(kspace)), crop)


def _phase_axis(kspace: Tensor, mask: Tensor) -> int:
    """The axis of the skipped lines, else the shorter, else by a rule that transposing flips."""
    height, width = mask.shape
    along_rows, along_columns = (sampling.is_constant(mask, axis) for axis in (0, 1))
    row, column = kspace[:, height // 2].abs().sum(), kspace[:, :, width // 2].abs().sum()
    return int((along_rows, height, row.item()) >= (along_columns, width, column.item()))


def _calibration(mask: Tensor, lines: int | None) -> Region:
    region = sampling.calibration_region(mask)
    if lines is None:
        return region
    require(
        lines <= min(sampling.extent(region)),
        f"scan.calibration={lines} exceeds the {min(sampling.extent(region))} fully sampled "
        "central lines. Use fewer, or give the maps with problem.coil_maps=FILE.",
    )
    rows, columns = sampling.narrowed(region, mask.shape, lines)
    return (region[0] if sampling.is_constant(mask, 0) else rows), columns
