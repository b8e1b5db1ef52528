"""The arrays in a file of any supported format."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.formats.arrays.bart import open_cfl
from lpn_pipeline.formats.arrays.hdf5 import open_hdf5
from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.formats.arrays.matlab import open_mat
from lpn_pipeline.formats.arrays.numpy_files import open_npy, open_npz
from lpn_pipeline.formats.arrays.tiff import open_tiff
from lpn_pipeline.formats.guards import reading
from lpn_pipeline.scans.given import GivenArray

_FORMATS = ".h5, .cfl, .mat, .npy, .npz, .nxs, .mrc or TIFF"
_CHECKED_AT_ONCE = 2**27


def open_arrays(path: Path, max_gigabytes: float) -> list[StoredArray]:
    """The file's numeric arrays; there is at least one. `check` each before reading it."""
    with reading(path):
        arrays = _open(path, max_gigabytes)
    numeric = [array for array in arrays if array.is_numeric]
    if arrays and not numeric:
        arrays[0].check(max_gigabytes)
    require(numeric, f"{path} holds no numeric array. Save one, outside any cell.")
    return numeric


def _open(path: Path, max_gigabytes: float) -> list[StoredArray]:
    suffix = path.suffix.lower()
    is_bart_name = not path.is_file() and any(Path(f"{path}{s}").exists() for s in (".cfl", ".hdr"))
    if suffix in (".cfl", ".hdr") or is_bart_name:
        return [open_cfl(path, max_gigabytes)]
    require(path.exists(), f"{path} does not exist. Check the path.")
    require(path.is_file(), f"{path} is not a file. Name one {_FORMATS} file.")
    match suffix:
        case ".npy":
            return [open_npy(path, max_gigabytes)]
        case ".npz":
            return open_npz(path)
        case ".h5" | ".hdf5" | ".hdf" | ".nxs" | ".nx":
            return open_hdf5(path)
        case ".mat":
            return open_mat(path, max_gigabytes)
        case ".tif" | ".tiff":
            return [open_tiff(path, max_gigabytes)]
    raise InputError(f"{path} is not in a known format. Save it as {_FORMATS}.")


def in_memory(given: GivenArray) -> StoredArray:
    """A caller's array. Each read is a copy, so that it is never changed."""
    values = given.values
    return StoredArray(
        Path(given), "array", values.shape, values.dtype, lambda index: np.array(values[index])
    )


def list_arrays(arrays: list[StoredArray]) -> str:
    return ", ".join(f"{array.name} {array.shape}" for array in arrays[:12])


def outermost(arrays: list[StoredArray]) -> list[StoredArray]:
    """A MATLAB file's own variables, if it has any outside structs. Otherwise all the arrays."""
    is_matlab = arrays[0].path.suffix.lower() == ".mat"
    return [array for array in arrays if is_matlab and not array.depth] or arrays


def arrays_named(arrays: list[StoredArray], name: str) -> list[StoredArray]:
    """Find arrays by a whole name, with / or MATLAB's dot between its parts, or by its end."""
    if isinstance(name, GivenArray):
        return [in_memory(name)]
    name = name.strip("/")
    nested = name.replace(".", "/")
    whole = [array for array in arrays if array.name in (name, nested)]
    return whole[:1] or [array for array in arrays if array.name.endswith(f"/{nested}")]


def read_array(path: str | Path, max_gigabytes: float = 16.0) -> np.ndarray:
    """The file's one array, with its axes as stored. Single numbers with it are ignored."""
    if isinstance(path, GivenArray):
        arrays = [in_memory(path)]
    else:
        arrays = open_arrays(Path(path).expanduser(), max_gigabytes)
    arrays = outermost([array for array in arrays if array.long_axes] or arrays)
    require(
        len(arrays) == 1,
        f"{path} holds several arrays: {list_arrays(arrays)}. Save the one to use on its own.",
    )
    arrays[0].check(max_gigabytes)
    values = arrays[0].read()
    return values.astype(values.dtype.newbyteorder("="), order="C")


def companion(
    arrays: list[StoredArray], names: tuple[str, ...], max_gigabytes: float
) -> np.ndarray | None:
    for array in arrays:
        if array.short_name in names:
            array.check(max_gigabytes)
            return np.atleast_1d(array.read().squeeze())
    return None


def read_through_if_small(array: StoredArray, slices: Iterable[np.ndarray]) -> None:
    """Read every slice of a small array, so that damage is refused before any work."""
    if math.prod(array.shape) <= _CHECKED_AT_ONCE:
        for _ in slices:
            pass
