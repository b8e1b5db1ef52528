"""Is this array Cartesian k-space at all, and are these maps?"""

import numpy as np
from scipy import fft

from lpn_pipeline.errors import require
from lpn_pipeline.mri import limits
from lpn_pipeline.mri.acquisition.base import PlannedSlice
from lpn_pipeline.mri.operators.cartesian import centred_ifft
from lpn_pipeline.mri.plan import MRIPlan
from lpn_pipeline.mri.survey.sampling import narrowed, taper
from lpn_pipeline.mri.survey.slices import Survey
from lpn_pipeline.scans.echo import energy
from lpn_pipeline.scans.findings import Finding
from lpn_pipeline.tensors import norm

_COMPARED_SIDE = 24


def not_kspace(survey: Survey) -> list[Finding]:
    """Refuses a scan with no trajectory that is clearly something else than Cartesian k-space."""
    if survey.scan.trajectory:
        return []
    values = survey.brightest / abs(survey.brightest).max()
    power = energy(values)
    require(
        not _is_trajectory(power),
        "measurement holds a trajectory, not k-space. Give the samples as measurement, and this "
        "as scan.trajectory.",
    )
    flatness = [_flatness(power.max(1 - axis)) for axis in (0, 1)]
    require(
        max(flatness) < limits.FLAT_LINES or min(flatness) > limits.PEAKED_LINES,
        f"measurement is not Cartesian k-space: every line along axis {np.argmax(flatness)} has "
        "an echo of its own, as radial and spiral readouts do. Give scan.trajectory, or check "
        "scan.coil_axis and scan.slice_axis. If it is Cartesian after all, add scan.check=false.",
    )
    require(
        _spread(power) < limits.IMAGE_SPREAD * _spread(energy(fft.fft2(values))),
        "measurement holds images, not k-space. Apply a centred 2-D FFT to each coil's image, or "
        "use dataset=folder for images. If it is k-space after all, add scan.check=false.",
    )
    if min(flatness) <= limits.FLAT_LINES:
        return []
    advice = (
        "The measurement has no bright centre, so it may be noise, or not k-space. Check "
        "scan.variable, scan.coil_axis and scan.slice_axis."
    )
    return [Finding("no_echo", advice, min(flatness), limits.FLAT_LINES)]


def require_maps(plan: MRIPlan) -> None:
    """Refuses k-space as the user's maps: they are smooth, and it peaks in a few samples."""
    if (given := plan.coil_maps.value) is None:
        return
    maps = given[given[:, 0].abs().sum((1, 2, 3)).argmax(), 0].numpy(force=True)
    maps = maps / abs(maps).max()
    require(
        _spread(energy(maps)) > _spread(energy(fft.fft2(maps))),
        "problem.coil_maps holds k-space, not coil maps. Give calibration lines as "
        "scan.reference instead. If they are maps after all, add scan.check=false.",
    )


def require_coils(planned: PlannedSlice, is_explained: bool) -> None:
    """Refuses the slices of one coil: they look alike, and each lights up the same region."""
    axis = planned.scan.doubtful_coil_axis
    if axis is None or planned.plan.coil_maps.value is not None:
        return
    if planned.scan.trajectory and not is_explained:  # a wrong trajectory blurs all coils alike
        return
    kspace, region = planned.calibration
    window = taper(narrowed(region, kspace.shape[1:], _COMPARED_SIDE), kspace)
    images = centred_ifft(planned.coils.unmix(kspace) * window).numpy(force=True)
    noise = 2 * (planned.noise_floor / planned.coils.noise_gain * norm(window)) ** 2
    energies = (np.linalg.norm(images, axis=(1, 2)) ** 2 - noise).clip(noise)
    pair = np.argsort(energies)[-2:]
    alike, near = limits.LIKE_SLICES if is_explained else limits.LIKE_SLICES_IF_UNEXPLAINED
    require(
        abs(np.vdot(*images[pair])) <= alike * np.sqrt(energies[pair].prod())
        or _centres_apart(images) > near,
        f"measurement does not seem to have coils along axis {axis}. If those are the slices or "
        f"frames of one coil, set scan.slice_axis={axis}. If they are coils, set "
        f"scan.coil_axis={axis}.",
    )


def _centres_apart(images: np.ndarray) -> float:
    """How far the centres of the images lie apart, over the radius of the object."""
    power = np.square(abs(images), dtype=float).reshape(len(images), -1)
    places = np.indices(images.shape[1:]).reshape(2, -1).T / images.shape[1:]
    places -= np.average(places, 0, power.sum(0))
    centres = power @ places / power.sum(1, keepdims=True).clip(1e-30)
    apart, radius = (
        np.average(np.square(each).sum(1), weights=power.sum(axis))
        for each, axis in ((centres, 1), (places, 0))
    )
    return float(np.sqrt(apart / radius))


def _spread(power: np.ndarray) -> float:
    """About how many samples share the energy."""
    return float(power.sum() ** 2 / np.square(power).sum())


def _flatness(peaks: np.ndarray) -> float:
    return float(np.median(peaks[peaks > 0]) / peaks.max())


def _is_trajectory(power: np.ndarray) -> bool:
    """Every shot has the same radius at the same sample, and it passes through zero."""
    return power.min() < 1e-3 * power.max() and any(
        np.ptp(power, axis).max() < 1e-3 * power.max() for axis in (0, 1)
    )
