"""What comes with k-space: a noise scan, calibration lines and a trajectory."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats.arrays.files import arrays_named, list_arrays, open_arrays
from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.formats.mri.scanner.files import lists_readouts, open_readouts
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.mri import MRIScan

_NAMES = {
    "noise": re.compile(r"(k?_?noise|psi|rn)(_?(scan|data|cov\w*|meas\w*|adj\w*|samples))?"),
    "reference": re.compile(
        r"(k(space|sp)?_?)?(calib(ration)?|acs|ref(scan|erence)?)(_?(data|lines|scan|kspace))?"
    ),
    "trajectory": re.compile(r"k?_?traj\w*|k|k_?loc\w*|k_?space_?(loc|traj)\w*|k?_?coords?|kxy"),
}
#: Fewer samples for each coil say too little about the noise.
_FEWEST_SAMPLES = 4


def role(array: StoredArray) -> str | None:
    """The key that the array's name suggests."""
    return next((key for key, name in _NAMES.items() if name.fullmatch(array.short_name)), None)


def named(arrays: list[StoredArray], key: str) -> list[StoredArray]:
    return [array for array in arrays if role(array) == key and array.long_axes]


def given(reading: Reading, arrays: list[StoredArray], key: str) -> StoredArray:
    """The variable of the measurement's file that the key names, or else the file."""
    name = getattr(reading.keys, key)
    found = arrays_named(arrays, name)
    if not found:
        path = Path(name).expanduser()
        variables = f", nor one of {list_arrays(arrays)}" if len(arrays) > 1 else ""
        require(
            path.exists() or Path(f"{path}.cfl").exists(),
            f"scan.{key}={name} is not a file{variables}. Check the name.",
        )
        held = [array for array in open_arrays(path, reading.max_gigabytes) if array.long_axes]
        found = named(held, key) or held
    require(
        len(found) == 1,
        f"scan.{key}={name} could be any of: {list_arrays(found)}. Save the one to use on its own.",
    )
    found[0].check(reading.max_gigabytes)
    return found[0]


def with_noise(
    scan: MRIScan,
    reading: Reading,
    arrays: list[StoredArray],
    coils: int,
    stated: np.ndarray | None = None,
) -> MRIScan:
    """The noise that the key names, else the `stated` samples, else an array named so."""
    name = reading.keys.noise
    if not reading.keys.whitens:
        return scan
    if name is None:
        for array in named(arrays, "noise"):
            array.check(reading.max_gigabytes)
        stored = [stated, *(array.read() for array in named(arrays, "noise"))]
        found = (_covariance(values, coils) for values in stored if values is not None)
        return replace(scan, noise=next((each for each in found if each is not None), None))
    path = Path(name).expanduser()
    if lists_readouts(path):
        values = open_readouts(path, None, reading.max_gigabytes).noise(coils)
    else:
        values = given(reading, arrays, "noise").read()
    noise = None if values is None else _covariance(values, coils)
    require(
        noise is not None,
        f"scan.noise={name} is no noise scan of {coils} coils. Give complex samples with an axis "
        f"of {coils}, at least {_FEWEST_SAMPLES * coils} for each, or their covariance.",
    )
    return replace(scan, noise=noise)


def with_reference(
    scan: MRIScan,
    reading: Reading,
    arrays: list[StoredArray],
    like_scan: Callable[[StoredArray], LazySlices | None] = lambda array: None,
) -> MRIScan:
    """`like_scan` reads an array by the axes of the scan's own. Frames may share their lines."""
    name, counts = reading.keys.reference, (len(scan), len(scan) // scan.frames)
    candidates = [given(reading, arrays, "reference")] if name else named(arrays, "reference")
    coils = len(scan[0]) if candidates else 0
    for array in (array for array in candidates if array.dtype.kind == "c"):
        array.check(reading.max_gigabytes)
        by_coils = (_by_coil_count(coils, count, array) for count in counts[::-1])
        for slices in chain([like_scan(array)], by_coils):
            if slices and len(slices) in counts and len(slices[0]) == coils:
                each = len(scan) // len(slices)
                return replace(scan, reference=slices.repeated(each), shares_reference=each > 1)
    require(
        not name,
        f"scan.reference={name} does not fit the scan. Give complex k-space of {coils} coils and "
        f"{counts[1]} slice(s), with its axes in the scan's order.",
    )
    return scan


def _by_coil_count(coils: int, count: int, array: StoredArray) -> LazySlices | None:
    """(slices, coils, ·, ·) or (slices, ·, ·, coils). One slice serves for all."""
    values = array.read().squeeze().astype(np.complex64)
    values = values[..., None, :, :] if coils == 1 and values.ndim > 1 else values
    if values.ndim not in (3, 4) or (values.ndim == 4 and len(values) != count):
        return None
    values = values if values.shape[-3] == coils else np.moveaxis(values, -1, -3)
    return LazySlices(count, np.broadcast_to(values, (count, *values.shape[-3:])).__getitem__)


def _covariance(values: np.ndarray, coils: int) -> np.ndarray | None:
    values = values.squeeze().astype(np.complex128)
    if not values.any():
        return None
    values /= abs(values).max()
    if values.shape == (coils, coils) and np.allclose(values, values.conj().T, atol=1e-4):
        return values if np.linalg.eigvalsh(values)[0] > -1e-6 else None
    if coils > 1 and coils not in values.shape:
        return None
    samples = np.moveaxis(values, values.shape.index(coils), 0) if coils > 1 else values
    samples = samples.reshape(coils, -1)
    samples = samples[:, samples.any(0)]
    if samples.shape[1] < _FEWEST_SAMPLES * coils:
        return None
    return samples @ samples.conj().T / samples.shape[1]
