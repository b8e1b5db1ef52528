"""k-space in a file of plain arrays, fastMRI's among them."""

from dataclasses import replace
from functools import partial

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats import guards
from lpn_pipeline.formats.arrays.axes import Axes, axis_note, read_slice
from lpn_pipeline.formats.arrays.files import companion, read_through_if_small
from lpn_pipeline.formats.arrays.lazy import Index, StoredArray
from lpn_pipeline.formats.images.fastmri import find_target, read_encoding
from lpn_pipeline.formats.mri.axes import kspace_axes
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.mri import MRIScan

NAMES = {"kspace", "k_space", "ksp", "kdata"}
_COMPANIONS = ("mask", "reconstruction", "sens", "smap", "maps", "coil_maps", "csm")


def is_companion(array: StoredArray, arrays: list[StoredArray]) -> bool:
    """Whether it lies beside a scan, and is none itself."""
    return array.short_name.startswith(_COMPANIONS)


def read(reading: Reading, array: StoredArray, arrays: list[StoredArray]) -> MRIScan:
    array, keys = _as_complex(array), reading.keys
    axes = kspace_axes(array, Axes(keys.coil_axis, keys.slice_axis))
    slices = LazySlices(axes.slice_count(array), partial(_coils_first, array, axes))
    read_through_if_small(array, slices)
    mask = companion(arrays, ("mask",), reading.max_gigabytes)
    scan = MRIScan(path=array.path, slices=slices, mask=None if mask is None else mask != 0)
    if keys.coil_axis is None:
        scan = scan.noted(axis_note("coil", axes.coil))
    if keys.slice_axis is None:
        scan = scan.noted(axis_note("slice", axes.slice))
    if reading.path.suffix.lower() in (".h5", ".hdf5"):
        scan = _with_encoding(scan, find_target(arrays), reading.max_gigabytes)
    return scan


def _coils_first(array: StoredArray, axes: Axes, position: int) -> np.ndarray:
    values = read_slice(array, axes, np.complex64, position)
    kept = [axis for axis in array.long_axes if axis != axes.slice]
    if axes.coil not in kept:
        return values[None]
    return np.ascontiguousarray(np.moveaxis(values, kept.index(axes.coil), 0))


def _with_encoding(scan: MRIScan, target: StoredArray | None, max_gigabytes: float) -> MRIScan:
    rows, columns = scan[0].shape[1:]
    with guards.reading(scan.path):
        acquired_columns, crop = read_encoding(scan.path, columns, max_gigabytes)
    if target:
        crop = target.shape[1], target.shape[2]
    elif crop and crop[1] > columns:
        crop = columns, columns  # as fastMRI crops its narrow brain scans
    if crop:
        crop = min(crop[0], rows), min(crop[1], columns)
    return replace(scan, acquired_columns=acquired_columns, crop=crop)


def _as_complex(array: StoredArray) -> StoredArray:
    """PyTorch code often saves k-space with a last axis of real and imaginary parts."""
    if array.dtype.kind == "c":
        return array
    require(
        array.shape[-1:] == (2,),
        f"{array.path} holds real values, but k-space is complex. "
        "For images use dataset=folder dataset.root=FILE, and for a sinogram problem=ct.",
    )
    load = partial(_load_pairs, array)
    return replace(array, shape=array.shape[:-1], dtype=np.dtype(np.complex64), load=load)


def _load_pairs(array: StoredArray, index: Index) -> np.ndarray:
    pairs = array.load(index)
    return pairs[..., 0] + 1j * pairs[..., 1]
