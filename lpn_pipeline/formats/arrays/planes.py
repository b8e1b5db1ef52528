"""The planes of a stack of real values, read so that memory does not grow with their number."""

import math
import tempfile
import weakref
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import IO

import numpy as np

from lpn_pipeline.errors import InputError
from lpn_pipeline.formats.arrays.lazy import Index, StoredArray
from lpn_pipeline.scans.lazy import SAMPLED, LazySlices, spread

#: The most that is held in a temporary file, and the most that is read into memory at once.
SPOOL_BYTES = 2**31
_BATCH_BYTES = 2**20


def planes(array: StoredArray, axis: int | None) -> LazySlices:
    """The planes along an axis, in float32, without axes of length 1, and with any NaNs."""
    if axis is None:
        return LazySlices(1, partial(_plane, array, None))
    if array.is_packed_by_frame and axis > 0 and len(array.long_axes) == len(array.shape) == 3:
        return LazySlices(array.shape[axis], _Spool(array, axis))
    return LazySlices(array.shape[axis], partial(_plane, array, axis))


def chosen_frames(array: StoredArray, chosen: np.ndarray) -> StoredArray:
    """The array of only the chosen places along the first axis, which must be in order."""
    shape = (len(chosen), *array.shape[1:])
    return replace(array, shape=shape, load=partial(_load_chosen, array, chosen))


def rows_reversed(array: StoredArray) -> StoredArray:
    """The array with each frame upside down."""
    return replace(array, load=partial(_load_reversed, array)) if len(array.shape) > 1 else array


def _load_reversed(array: StoredArray, index: Index) -> np.ndarray:
    *frames, rows, columns = index + (slice(None),) * (len(array.shape) - len(index))
    stored = range(array.shape[-2])[::-1][rows]
    if isinstance(stored, int):
        return array.load((*frames, stored, columns))
    values = array.load((*frames, slice(stored[-1], stored[0] + 1, -stored.step), columns))
    return np.flip(values, -1 if isinstance(columns, int) else -2)


def _load_chosen(array: StoredArray, chosen: np.ndarray, index: Index) -> np.ndarray:
    wanted = chosen[index[0] if index else slice(None)]
    if not wanted.ndim:
        return array.load((int(wanted), *index[1:]))
    runs = np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1)
    return np.concatenate([array.load((slice(run[0], run[-1] + 1), *index[1:])) for run in runs])


def _plane(array: StoredArray, axis: int | None, position: int) -> np.ndarray:
    return _as_float32(array.read_unchecked(array.plane(axis, position)))


def _as_float32(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return values.astype(np.float32, order="C")


class _Spool:
    """Unpacks each frame once for a whole band of planes, into a temporary file.

    The planes that a survey reads are a band of their own, or each would cost a whole pass.
    """

    def __init__(self, array: StoredArray, axis: int) -> None:
        self.array, self.axis = array, axis
        self.frames, self.width = array.shape[0], array.shape[3 - axis]
        self.row_bytes = self.width * array.dtype.itemsize
        self.band = max(SPOOL_BYTES // (self.frames * self.row_bytes), 1)
        self.held: Sequence[int] = ()
        self.file: IO[bytes] | None = None

    def __call__(self, position: int) -> np.ndarray:
        try:
            if self.file is None:
                self.file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self.file.close)
            if position not in self.held:
                self._unpack(self.file, self._band_of(position))
        except OSError as error:
            raise InputError(
                f"{self.array.path} cannot be unpacked in {tempfile.gettempdir()} "
                f"({error.strerror}). Free 2 GB there, or set TMPDIR to another folder."
            ) from None
        self.file.seek(self.held.index(position) * self.frames * self.row_bytes)
        plane = np.frombuffer(self.file.read(self.frames * self.row_bytes), self.array.dtype)
        return _as_float32(plane.reshape(self.frames, self.width))

    def _band_of(self, position: int) -> Sequence[int]:
        count, first = self.array.shape[self.axis], position - position % self.band
        sampled = spread(count, SAMPLED)
        if not self.held and position in sampled and len(sampled) <= self.band < count:
            return sampled
        return range(first, min(first + self.band, count))

    def _unpack(self, file: IO[bytes], band: Sequence[int]) -> None:
        array, self.held = self.array, ()
        part = (slice(None),) * (self.axis - 1) + (slice(band[0], band[-1] + 1),)
        batch = math.ceil(_BATCH_BYTES / ((band[-1] + 1 - band[0]) * self.row_bytes))
        for frame in range(0, self.frames, batch):
            values = array.read_unchecked((slice(frame, frame + batch), *part))
            for row, position in enumerate(band):
                piece = values.take(position - band[0], self.axis)
                file.seek((row * self.frames + frame) * self.row_bytes)
                file.write(piece.astype(array.dtype, copy=False).tobytes())
        self.held = band
