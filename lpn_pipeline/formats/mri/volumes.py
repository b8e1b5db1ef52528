"""3-D Cartesian k-space, cut into slices by a transform along a fully sampled axis.

A volume is given as its planes (coils, rows, columns), one for each partition. Its axes are
numbered 0 for the rows, 1 for the columns and 2 for the partitions.
"""

import tempfile
import weakref
from pathlib import Path

import numpy as np

from lpn_pipeline.errors import InputError
from lpn_pipeline.scans.lazy import LazySlices

#: The centre of k-space has this many times the energy of its outer half, or more.
_CENTRE_ABOVE = 8
#: And on the two sides of it, the energy differs by less than this factor.
_SIDES_WITHIN = 6


def is_k_space(energies: np.ndarray) -> bool:
    """Whether an axis has an echo near its middle. Slices and coils have none."""
    length, peak = len(energies), int(energies.argmax())
    if length < 4 or abs(peak - length // 2) > max(1, length // 4) or peak in (0, length - 1):
        return False
    outer = energies[abs(np.arange(length) - peak) >= max(length // 4 + 1, 2)]
    before, after = energies[:peak].sum(), energies[peak + 1 :].sum()
    is_even = max(before, after) <= _SIDES_WITHIN * min(before, after)
    return bool(is_even and outer.any() and energies[peak] > _CENTRE_ABOVE * outer.max())


def fully_sampled_axis(planes: LazySlices, path: Path) -> int:
    """The partitions if they will do. Else the axis with the fewest zeros at its ends."""
    held = np.stack([plane.any(0) for plane in planes], -1)
    shares = {}
    for axis in (2, 0, 1):
        lines = np.flatnonzero(held.any(tuple({0, 1, 2} - {axis})))
        span = held.take(range(lines[0], lines[-1] + 1), axis)
        if span.sum() >= 0.99 * span.any(axis).sum() * span.shape[axis]:
            shares[axis] = span.shape[axis] / held.shape[axis]
    if not shares:
        raise InputError(
            f"{path} is 3-D k-space with gaps along every axis, so it cannot be cut into slices. "
            "Use a 3-D reconstruction, such as BART's pics."
        )
    return max(shares, key=shares.__getitem__)


def note(axis: str) -> str:
    return f"3-D k-space: cut into slices by a transform along {axis}"


def transformed(planes: LazySlices, axis: int, partitions_first: bool = False) -> LazySlices:
    """The slices along an axis. They wait in a temporary file, so memory holds only one coil."""
    from scipy import fft

    coils, *sides = planes[0].shape
    shape, stored_axis = (len(planes), coils, *sides), (2, 3, 0)[axis]
    try:
        file = tempfile.TemporaryFile()  # noqa: SIM115  # it lives as long as the slices
        for plane in planes:
            file.write(plane.astype(np.complex64).tobytes())
        file.flush()
    except OSError as error:
        raise InputError(
            f"3-D k-space needs a temporary file of {8e-9 * np.prod(shape):.2g} GB "
            f"({error.strerror}). Free some space, or set TMPDIR to another folder."
        ) from None

    def mapped() -> np.ndarray:
        """Anew for each use, so that its pages are let go."""
        return np.memmap(file, np.complex64, "r+", shape=shape)

    for coil in range(coils):
        values, along = mapped()[:, coil], max(stored_axis - 1, 0)
        shifted = fft.ifftshift(values, along)
        values[:] = fft.fftshift(fft.ifft(shifted, axis=along, norm="ortho"), along)

    def read(position: int) -> np.ndarray:
        values = mapped()[(slice(None),) * stored_axis + (position,)]
        if axis != 2:
            values = np.moveaxis(values, 0, 1 if partitions_first else 2)
        return np.array(values, order="C")

    weakref.finalize(read, file.close)
    return LazySlices(shape[stored_axis], read)
