"""fastMRI's prostate and breast scans, whose k-space has five axes."""

import math

import numpy as np
from scipy import fft

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.formats import guards
from lpn_pipeline.formats.arrays.files import open_arrays
from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.formats.images.fastmri import read_spacing
from lpn_pipeline.formats.mri import companions, trajectories, volumes
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.echo import centred_in
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.mri import MRIScan

_GOLDEN_ANGLE = math.pi * (math.sqrt(5) - 1) / 2
_AXIS_KEYS = ("coil_axis", "slice_axis", "partition_axis", "time_axis", "trajectory", "variable")
_PROSTATE_SIDE = 320


def recognises(reading: Reading) -> bool:
    if reading.path.suffix.lower() != ".h5":
        return False
    try:
        arrays = _arrays(reading)
    except InputError:
        return False
    if (kspace := arrays.get("kspace")) is None or len(kspace.shape) != 5:
        return False
    if kspace.dtype.kind == "c":
        return "calibration_data" in arrays
    return kspace.shape[0] == 2 and kspace.shape[-1] != 2


def read(reading: Reading) -> MRIScan:
    for key in _AXIS_KEYS:
        given = getattr(reading.keys, key)
        require(given is None, f"{reading.path} has fastMRI's layout. Leave scan.{key} out.")
    arrays = _arrays(reading)
    arrays["kspace"].check(reading.max_gigabytes)
    is_prostate = arrays["kspace"].dtype.kind == "c"
    scan = _prostate(reading, arrays) if is_prostate else _breast(reading, arrays["kspace"])
    return companions.with_noise(scan, reading, [], len(scan[0]))


def _arrays(reading: Reading) -> dict[str, StoredArray]:
    return {array.name: array for array in open_arrays(reading.path, reading.max_gigabytes)}


def _prostate(reading: Reading, arrays: dict[str, StoredArray]) -> MRIScan:
    """(averages, slices, coils, readout, phase), padded and flipped as the dataset's images are."""
    require(
        "coil_sens_maps" not in arrays,
        f"{reading.path} is a diffusion scan by EPI, whose readouts need regridding. Do that with "
        "the dataset's own code, and save one average as (slices, coils, rows, columns) in .npz, "
        "with its calibration lines as calib.",
    )
    kspace, lines = arrays["kspace"], arrays["calibration_data"]
    lines.check(reading.max_gigabytes)
    averages, count, coils, rows, columns = kspace.shape
    require(
        len(lines.shape) == 4 and lines.shape[:2] == (count, coils),
        f"{reading.path} has calibration_data of shape {lines.shape}, which does not fit its "
        f"k-space. Save it as ({count}, {coils}, rows, columns).",
    )
    shape = rows, max(rows, columns)

    def merged(position: int) -> np.ndarray:
        """The averages take turns at the odd and the even lines."""
        values = np.stack([kspace.read((n, position)) for n in range(averages)])
        mean = values.sum(0) / values.any((1, 2)).sum(0).clip(1)
        return centred_in(_upside_down(mean), (rows // 2, columns // 2), shape)

    with guards.reading(reading.path):
        spacing = read_spacing(reading.path, reading.max_gigabytes)
    target = arrays.get("reconstruction_rss")
    height, width = target.shape[-2:] if target else (_PROSTATE_SIDE, _PROSTATE_SIDE)
    scan = MRIScan(
        path=reading.path,
        slices=LazySlices(count, merged),
        spacing=spacing,
        crop=(min(height, shape[0]), min(width, shape[1])),
        reference=LazySlices(count, lambda position: _upside_down(lines.read((position,)))),
    )
    return scan.noted(f"format: fastMRI prostate, {averages} averages of {count} slices, merged")


def _upside_down(kspace: np.ndarray) -> np.ndarray:
    """The k-space of the flipped image. Skipped columns stay zero."""
    profiles = fft.fftshift(fft.ifft(fft.ifftshift(kspace, -2), axis=-2), -2)
    flipped = fft.fft(fft.ifftshift(np.flip(profiles, -2), -2), axis=-2)
    return fft.fftshift(flipped, -2).astype(np.complex64)


def _breast(reading: Reading, kspace: StoredArray) -> MRIScan:
    """(real and imaginary, spokes, samples, coils, partitions), along golden-angle spokes."""
    _, spokes, samples, coils, partitions = kspace.shape
    # The partitions run fastest in the file, so it is read whole.
    stack = np.empty((partitions, coils, spokes, samples), np.complex64)
    for spoke in range(spokes):
        stack[:, :, spoke] = (kspace.read((0, spoke)) + 1j * kspace.read((1, spoke))).T
    # The dataset's slices come from a forward transform along kz: the inverse one of -kz.
    middle = partitions // 2
    planes = LazySlices(partitions, lambda n: stack[(2 * middle - n) % partitions])
    angles = _GOLDEN_ANGLE * np.arange(spokes)[:, None]
    radius = (np.arange(samples) - samples // 2) / samples
    points = np.stack([radius * np.cos(angles), radius * np.sin(angles)], -1)
    trajectory = LazySlices(partitions, lambda _: points)
    slices = volumes.transformed(planes, 2)
    _, size, _ = trajectories.unit_and_size([points], reading, coils, samples // 2)
    scan = MRIScan(path=reading.path, slices=slices, trajectory=trajectory, size=size)
    note = f"format: fastMRI breast, {spokes} golden-angle spokes taken as one frame"
    return scan.noted(note, volumes.note("the partitions"), adjoining=partitions)
