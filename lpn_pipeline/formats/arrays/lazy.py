"""An array that stays in its file until a part of it is asked for."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats.guards import check_finite, check_length, check_size, reading

Index = tuple[int | slice, ...]
Order = Literal["C", "F"]


@dataclass(frozen=True)
class StoredArray:
    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[Index], np.ndarray]
    #: Whether a part of a frame, along the first axis, costs about as much to read as all of it.
    is_packed_by_frame: bool = False

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "biufc"

    @property
    def short_name(self) -> str:
        return self.name.rpartition("/")[2].lower()

    @property
    def depth(self) -> int:
        """How many groups or structs it lies in."""
        return self.name.count("/")

    @property
    def long_axes(self) -> list[int]:
        """The axes longer than one."""
        return [axis for axis, size in enumerate(self.shape) if size > 1]

    def check(self, max_gigabytes: float) -> None:
        require(
            self.is_numeric,
            f"{self.path} holds an array of type {self.dtype}, not numbers; objects are never "
            "unpickled. Save one plain numeric array, for example with numpy.stack.",
        )
        check_size(self.path, self.shape, self.dtype.itemsize, max_gigabytes)
        require(all(self.shape), f"{self.path} holds an empty array {self.shape}. Save it again.")

    def plane(self, axis: int | None, position: int) -> Index:
        """The index of one place along an axis, which also drops the axes of length 1."""
        return tuple(
            position if n == axis else slice(None) if size > 1 else 0
            for n, size in enumerate(self.shape)
        )

    def at(self, axis: int | None, position: int) -> "StoredArray":
        """One place along an axis, which stays with a length of 1. With no axis, all of it."""
        if axis is None:
            return self

        def load(index: Index) -> np.ndarray:
            whole = [*index, *[slice(None)] * (len(self.shape) - len(index))]
            is_kept = isinstance(whole[axis], slice)
            whole[axis] = slice(position, position + 1) if is_kept else position
            return self.load(tuple(whole))

        return replace(self, shape=(*self.shape[:axis], 1, *self.shape[axis + 1 :]), load=load)

    def read(self, index: Index = ()) -> np.ndarray:
        return check_finite(self.path, self.read_unchecked(index))

    def read_unchecked(self, index: Index = ()) -> np.ndarray:
        """Read with any NaNs and infinities, for a caller that mends them."""
        with reading(self.path):
            return np.asarray(self.load(index))


@dataclass(frozen=True)
class RawLayout:
    """How an array's bytes lie, one after another."""

    shape: tuple[int, ...]
    dtype: np.dtype
    order: Order
    offset: int

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize


def raw_array(path: Path, name: str, layout: RawLayout) -> StoredArray:
    return StoredArray(path, name, layout.shape, layout.dtype, partial(_load_raw, path, layout))


def open_raw(path: Path, name: str, layout: RawLayout, max_gigabytes: float) -> StoredArray:
    """A raw array, once its type, its size and the file's length have been checked."""
    array = raw_array(path, name, layout)
    array.check(max_gigabytes)
    check_length(path, path.stat().st_size, layout.end)
    return array


def _load_raw(path: Path, layout: RawLayout, index: Index) -> np.ndarray:
    check_length(path, path.stat().st_size, layout.end)
    # Mapped anew for each read, so that the pages of earlier slices are let go.
    mapped = np.memmap(path, layout.dtype, "r", layout.offset, layout.shape, layout.order)
    return np.array(mapped[index])
