"""The axis of time in a plain array. Frames count as slices, each slice's frames together."""

from collections.abc import Callable
from dataclasses import dataclass

from lpn_pipeline.errors import require
from lpn_pipeline.formats.arrays.axes import checked_axis
from lpn_pipeline.formats.arrays.bart import TIME_DIMENSION
from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.scans.keys import ScanKeys
from lpn_pipeline.scans.lazy import LazySlices

_OTHER_AXES = ("coil_axis", "slice_axis", "partition_axis")


@dataclass(frozen=True)
class Time:
    axis: int | None = None
    frames: int = 1

    def first(self, array: StoredArray) -> StoredArray:
        """One frame, which shows what the other axes are."""
        return array.at(self.axis, 0)

    def slices(self, array: StoredArray, of: Callable[[StoredArray], LazySlices]) -> LazySlices:
        """Those of all frames, given how to read the slices of one."""
        films = [of(array.at(self.axis, frame)) for frame in range(self.frames)]
        count = len(films[0]) * self.frames
        return LazySlices(count, lambda n: films[n % self.frames][n // self.frames])

    @property
    def notes(self) -> list[str]:
        note = f"time axis: {self.axis}, with {self.frames} frames (override with scan.time_axis)"
        return [note] * (self.frames > 1)


def time_of(array: StoredArray, keys: ScanKeys) -> Time:
    """The axis that the key names, else BART's own, unless another key claims that."""
    if keys.time_axis is False:
        return Time()
    claimed = {checked_axis(array, key, getattr(keys, key)): key for key in _OTHER_AXES}
    if (axis := checked_axis(array, "time_axis", keys.time_axis)) is not None:
        require(
            axis not in claimed,
            f"scan.time_axis and scan.{claimed.get(axis)} are both axis {axis}. Change one.",
        )
    elif array.path.suffix.lower() == ".cfl" and TIME_DIMENSION not in claimed:
        axis = TIME_DIMENSION
    return Time(axis, array.shape[axis]) if axis in array.long_axes else Time()
