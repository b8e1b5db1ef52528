"""3-D Cartesian k-space, cut into slices by a transform along a fully sampled axis.

A volume is given as its planes (coils, rows, columns), one for each partition. Its axes are
numbered 0 for the rows, 1 for the columns and 2 for the partitions. Where it has frames, those of
each plane lie together, and so do those of each slice.
"""

import tempfile
import weakref
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import numpy as np

from lpn_pipeline.errors import InputError
from lpn_pipeline.scans.lazy import LazySlices

#: Along kz, the centre has this many times the energy of all planes but its two neighbours, and
#: of the outer half. Slices that fade towards the ends of a stack do so more slowly.
_PEAK_ABOVE, _OUTER_HALF_BELOW = 3, 8
_FEWEST_PARTITIONS = 6


def has_echo(energies: np.ndarray) -> bool:
    """Whether an axis is far brighter near its middle than in its outer half."""
    length, peak = len(energies), int(energies.argmax())
    outer = energies[abs(np.arange(length) - peak) > length // 4]
    is_central = abs(peak - length // 2) <= length // 4
    return bool(is_central and outer.any() and energies[peak] > _OUTER_HALF_BELOW * outer.max())


def is_kz(energies: np.ndarray) -> bool:
    """Whether an axis has the narrow echo of partitions. Slices and coils have none."""
    if len(energies) < _FEWEST_PARTITIONS or not has_echo(energies):
        return False
    others = energies[abs(np.arange(len(energies)) - energies.argmax()) > 1]
    return bool(energies.max() > _PEAK_ABOVE * others.max())


def fully_sampled_axis(planes: LazySlices, path: Path, frames: int = 1) -> int:
    """The partitions if they will do. Else the axis with the fewest zeros at its ends."""
    shares = dict.fromkeys((2, 0, 1), 1.0)
    for frame in range(frames):
        held = np.stack([planes[n].any(0) for n in range(frame, len(planes), frames)], -1)
        for axis in list(shares) if held.any() else ():
            lines = np.flatnonzero(held.any(tuple({0, 1, 2} - {axis})))
            span = held.take(range(lines[0], lines[-1] + 1), axis)
            shares[axis] = min(shares[axis], span.shape[axis] / held.shape[axis])
            if span.sum() < 0.99 * span.any(axis).sum() * span.shape[axis]:
                del shares[axis]
    if not shares:
        raise InputError(
            f"{path} is 3-D k-space with gaps along every axis, so it cannot be cut into slices. "
            "Use a 3-D reconstruction, such as BART's pics."
        )
    return max(shares, key=shares.__getitem__)


def note(axis: str) -> str:
    return f"3-D k-space: cut into slices by a transform along {axis}"


def in_turn(
    count: int, planes: Callable[[int], LazySlices], axis: int, kept: range, frames: int = 1
) -> LazySlices:
    """The kept slices of so many volumes, from the planes of each.

    Runs of `frames` volumes are the frames of one, which is all that is held at a time.
    """

    @lru_cache(maxsize=1)
    def film(number: int) -> LazySlices:
        stacks = [planes(number * frames + frame) for frame in range(frames)]
        stack = LazySlices(len(stacks[0]) * frames, lambda n: stacks[n % frames][n // frames])
        return stack if len(stack) == frames else transformed(stack, axis, frames=frames)

    def read(index: int) -> np.ndarray:
        number, position, frame = map(int, np.unravel_index(index, shape))
        return film(number)[kept[position] * frames + frame]

    shape = count // frames, len(kept), frames
    return LazySlices(count * len(kept), read)


def transformed(
    planes: LazySlices, axis: int, partitions_first: bool = False, frames: int = 1
) -> LazySlices:
    """The slices along an axis. They wait in a temporary file, so memory holds only one coil."""
    from scipy import fft

    coils, *sides = planes[0].shape
    shape, stored_axis = (len(planes) // frames, frames * coils, *sides), (2, 3, 0)[axis]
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

    for coil in range(frames * coils):
        values, along = mapped()[:, coil], max(stored_axis - 1, 0)
        shifted = fft.ifftshift(values, along)
        values[:] = fft.fftshift(fft.ifft(shifted, axis=along, norm="ortho"), along)

    def read(index: int) -> np.ndarray:
        position, frame = divmod(index, frames)
        values = mapped()[:, frame * coils : (frame + 1) * coils]
        values = values[(slice(None),) * stored_axis + (position,)]
        if axis != 2:
            values = np.moveaxis(values, 0, 1 if partitions_first else 2)
        return np.array(values, order="C")

    weakref.finalize(read, file.close)
    return LazySlices(shape[stored_axis] * frames, read)
