"""From one slice of measured k-space to its inverse problem, inferring what is not given."""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.mri.checks import echo
from lpn_pipeline.mri.checks.fit import fit_doubts, misfit
from lpn_pipeline.mri.display import Display
from lpn_pipeline.mri.operators.cartesian import (
    MultiCoilMRI,
    centre_crop,
    centred_fft,
    centred_ifft,
    root_sum_of_squares,
)
from lpn_pipeline.mri.operators.non_cartesian import NonCartesianMRI
from lpn_pipeline.mri.operators.nufft import Nufft
from lpn_pipeline.mri.operators.trajectories import is_radial
from lpn_pipeline.mri.survey import sampling
from lpn_pipeline.mri.survey.gridded_centre import GriddedCentre
from lpn_pipeline.mri.survey.kept_samples import choose_mask
from lpn_pipeline.mri.survey.maps import estimated_maps, given_maps
from lpn_pipeline.mri.survey.noise import background_noise, readout_noise, refined_noise
from lpn_pipeline.mri.survey.sampling import Region
from lpn_pipeline.mri.survey.settings import KSpaceSettings
from lpn_pipeline.mri.survey.virtual_coils import VirtualCoils
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.scaling import bright_level
from lpn_pipeline.scans.findings import Finding
from lpn_pipeline.scans.notes import Notes

__all__ = ["KSpaceSettings", "blank_acquisition", "kspace_acquisition", "readout_acquisition"]

#: Estimated maps are never exact, so even noise-free data are trusted only this far.
LOWEST_NOISE = 1e-3
#: A scan with this many central lines of its own needs no reference.
_AMPLE_CALIBRATION = 16
#: The side of the central k-space that shows the shading.
_SHADING_SIDE = 24
_CARTESIAN_SUSPECTS = (
    "Check scan.coil_axis, scan.slice_axis and scan.reference, or try scan.sets=2. Motion, and "
    "lines of several images in one k-space, do this too."
)
_TRAJECTORY_SUSPECTS = (
    "Check that scan.trajectory has the order and the angles of the readouts, and that scan.size "
    "holds the whole object."
)


def kspace_acquisition(
    kspace: Tensor, settings: KSpaceSettings, undersample: Callable[[int], Tensor] | None = None
) -> tuple[Acquisition, list[str], list[Finding]]:
    """The problem for centred k-space (coils, rows, columns), and a line on each inference.

    `undersample` gives the lines to keep of a fully sampled scan, whose RSS image is the truth.
    """
    unit = _checked_peak(kspace)
    kspace, notes = kspace / unit, Notes()  # raw values can be too small to square
    _require_centred(kspace)
    crop = settings.crop or (kspace.shape[1], kspace.shape[2])
    mask, scored = choose_mask(kspace, settings, undersample, notes)
    truth = unit * _rss_image(kspace, crop) if scored else None
    raw, reference = kspace * mask, settings.reference
    given = None if settings.coil_maps is None else given_maps(settings.coil_maps, raw)
    one_sided = echo.one_sided_axes(mask)

    # One orientation for the work, so that a transposed scan gives the transposed image.
    transposed = _phase_axis(raw, mask) == 0
    if transposed:
        raw, mask, crop = raw.mT.contiguous(), mask.T, crop[::-1]
        given, reference = (None if each is None else each.mT for each in (given, reference))

    coils = VirtualCoils(raw, settings.covariance, settings.coils)
    kspace = coils.mix(raw)
    scale = settings.scale or unit * bright_level(_rss_image(kspace, crop))
    raw, kspace = raw * (unit / scale), kspace * (unit / scale)
    background = background_noise(kspace, mask)
    for axis in one_sided:
        mask = _with_other_half(mask, axis ^ transposed)

    centre, region = _calibration_data(raw, mask, reference, settings.calibration)
    if given is None:
        maps, real_maps = _estimated(centre, region, coils, background, settings, notes, transposed)
    else:
        maps, real_maps = coils.mixed_maps(given)
    own_region = region if centre is raw else sampling.calibration_region(mask)
    noise_std = refined_noise(kspace, own_region, maps, background)
    noise_std = _stated_noise(noise_std, scale, coils, settings, notes)

    doubts = [echo.half_echo_doubt(axis) for axis in one_sided]
    if settings.check:
        doubts += echo.rolled_doubts(centre, region, transposed) + echo.spike_doubts(kspace)
    if sampling.is_constant(mask, 0):  # rows are then independent, so the crop can come first
        kept = crop[0], len(mask.T)
        kspace = mask[0] * centred_fft(centre_crop(centred_ifft(kspace), kept))
        maps, real_maps, mask = centre_crop(maps, kept), centre_crop(real_maps, kept), mask[0]
    operator = MultiCoilMRI(maps, mask, real=False)
    if settings.check and not one_sided:
        noise_energy = 2 * background**2 * kspace.numel() * operator.mask.mean().item()
        share = misfit(operator, kspace[None], noise_energy)
        doubts += fit_doubts(share, given is not None, _CARTESIAN_SUSPECTS)

    display = Display(real_maps, scale, crop, settings.phase_reference, transposed)
    data_range = 1.0 if truth is None else truth.max().item()
    return (
        Acquisition(
            kspace[None],
            operator,
            noise_std,
            display.magnitude,
            truth,
            data_range,
            display.extras,
        ),
        notes.lines,
        [Finding("mri", doubt) for doubt in doubts],
    )


def readout_acquisition(
    samples: Tensor, nufft: Nufft, settings: KSpaceSettings, gain: float = 1.0
) -> tuple[Acquisition, list[str], list[Finding]]:
    """The same for non-Cartesian samples (coils, shots, samples). `gain` multiplies the image."""
    unit, size = _checked_peak(samples), nufft.shape[0]
    raw, notes, crop = samples / unit, Notes(), settings.crop or nufft.shape
    coils = VirtualCoils(raw, settings.covariance, settings.coils)
    samples = coils.mix(raw)
    background = readout_noise(samples, nufft.trajectory.norm(dim=-1).float().to(raw.device))

    gridded = GriddedCentre(raw, nufft.trajectory, size)
    if settings.coil_maps is None:
        centre = gridded.kspace().to(raw.device)
        side = min(settings.calibration or gridded.covered_side(), gridded.side)
        region = sampling.narrowed((slice(0, size), slice(0, size)), centre.shape[1:], side)
        one_set = replace(settings, sets=settings.sets or 1)  # off the grid, nothing wraps
        maps, real_maps = _estimated(centre, region, coils, background, one_set, notes)
    else:
        like = raw.new_zeros(()).expand(len(raw), size, size)
        maps, real_maps = coils.mixed_maps(given_maps(settings.coil_maps, like))
    operator = NonCartesianMRI(maps, nufft, real=False)

    doubts = []
    if settings.check:
        coarse = NonCartesianMRI(gridded.coarse(maps), gridded.nufft, real=False)
        noise_energy = 2 * background**2 * len(samples) * gridded.taper.square().sum().item()
        share = misfit(coarse, coils.mix(gridded.samples.to(raw.device)).cpu()[None], noise_energy)
        radial = is_radial(nufft.trajectory.numpy())
        doubts = fit_doubts(share, settings.coil_maps is not None, _TRAJECTORY_SUSPECTS, radial)

    start = centre_crop(root_sum_of_squares(operator.start(samples[None])[0]), crop)
    scale = settings.scale or unit * bright_level(start)
    noise_std = _stated_noise(background * unit / scale, scale, coils, settings, notes)
    display = Display(real_maps, gain * scale, crop, settings.phase_reference)
    return (
        Acquisition(
            samples[None] * (unit / scale),
            operator,
            noise_std,
            display.magnitude,
            extras=display.extras,
        ),
        notes.lines,
        [Finding("mri", doubt) for doubt in doubts],
    )


def blank_acquisition(kspace: Tensor, crop: tuple[int, int] | None) -> Acquisition:
    """An empty slice has nothing to infer from, but keeps its place in the volume."""
    blank = kspace[:1] if crop is None else centre_crop(kspace[:1], crop)
    operator = MultiCoilMRI(torch.ones_like(blank), torch.ones(blank.shape[-1]), real=False)
    return Acquisition(blank[None], operator, LOWEST_NOISE, lambda _: blank[0].real)


def _checked_peak(kspace: Tensor) -> float:
    peak = kspace.abs().max().item()
    require(math.isfinite(peak), "measurement holds NaN or infinite k-space. Replace them by 0.")
    require(peak > 0, "measurement holds only zeros in this slice. Choose others with slices.")
    return peak


def _require_centred(kspace: Tensor) -> None:
    rows, columns = (slice(n // 4, n - n // 4) for n in kspace.shape[1:])
    centre, corners = (
        torch.linalg.vector_norm(version[:, rows, columns])
        for version in (kspace, torch.fft.fftshift(kspace, (1, 2)))
    )
    require(
        corners <= 3 * centre,
        "measurement has its low frequencies in the corners of k-space. Centre it with fftshift.",
    )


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


def _calibration_data(
    kspace: Tensor, mask: Tensor, reference: Tensor | None, lines: int | None
) -> tuple[Tensor, Region]:
    """The scan's own centre, unless it is narrow and the reference has a wider one."""
    if reference is not None:
        held = (reference != 0).any(0)
        own, other = (min(sampling.extent(sampling.calibration_region(m))) for m in (mask, held))
        if own < min(other, lines or _AMPLE_CALIBRATION):
            scaled = reference / reference.abs().max() * kspace.abs().max()
            return scaled, _calibration(held, lines)
    return kspace, _calibration(mask, lines)


def _with_other_half(mask: Tensor, axis: int) -> Tensor:
    """Left free, the missing half of an echo fills with false dark lines."""
    opposite = mask.flip(axis).roll(1 - mask.shape[axis] % 2, axis)
    return mask | opposite | opposite.roll(-1, axis) * ~mask.any(1 - axis, keepdim=True)


def _estimated(
    centre: Tensor,
    region: Region,
    coils: VirtualCoils,
    noise_std: float,
    settings: KSpaceSettings,
    notes: Notes,
    transposed: bool = False,
) -> tuple[Tensor, Tensor]:
    """The maps of the virtual coils and of the real ones, from the real ones' central k-space."""
    maps = estimated_maps(coils.mix(centre), region, noise_std, settings.sets)
    rows, columns = sampling.extent(region)[:: -1 if transposed else 1]
    notes.add("calibration region", f"{rows} × {columns}", "scan.calibration", settings.calibration)
    sets = "2, as the anatomy wraps around" if len(maps) == 2 else "1"
    notes.add("map sets", sets, "scan.sets", settings.sets)
    smooth = sampling.narrowed(region, centre.shape[1:], _SHADING_SIDE)
    return maps, coils.real_maps(maps, centre * sampling.taper(smooth, centre))


def _stated_noise(
    estimate: float, scale: float, coils: VirtualCoils, settings: KSpaceSettings, notes: Notes
) -> float:
    """The user speaks of the real coils' noise, in the file's units."""
    estimate, to_file = max(estimate, LOWEST_NOISE), scale / coils.noise_gain
    notes.add("noise level", f"{estimate * to_file:.3g}", "scan.noise_std", settings.noise_std)
    notes.add("scale", f"{scale:.3g}", "scan.scale", settings.scale)
    return settings.noise_std / to_file if settings.noise_std else estimate
