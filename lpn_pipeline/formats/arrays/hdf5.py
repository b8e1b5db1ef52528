"""HDF5 files, MATLAB's version 7.3 among them. Each read opens the file, so forks share nothing."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats.arrays.lazy import Index, StoredArray

if TYPE_CHECKING:
    from h5py import Dataset

_COMPLEX_FIELDS = {("real", "imag"), ("r", "i"), ("re", "im")}
#: HDF5 numbers its own filters below this.
_FIRST_PLUGIN = 256


def open_hdf5(path: Path) -> list[StoredArray]:
    import h5py

    arrays = []

    def add(name: str, item: object) -> None:
        if not isinstance(item, h5py.Dataset) or item.shape is None or name.startswith("#"):
            return
        if item.attrs.get("MATLAB_class") in (b"char", "char") or "MATLAB_empty" in item.attrs:
            return
        arrays.append(stored_dataset(path, name, item))

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(add)
    return arrays


def stored_dataset(path: Path, name: str, dataset: Dataset) -> StoredArray:
    """`name` may lead through links to another file."""
    is_reversed = "MATLAB_class" in dataset.attrs or path.suffix.lower() == ".mat"
    shape = dataset.shape[::-1] if is_reversed else dataset.shape
    dtype = np.dtype(np.complex64) if dataset.dtype.names in _COMPLEX_FIELDS else dataset.dtype
    return StoredArray(path, name, shape, dtype, partial(_load, path, name, is_reversed))


def _load(path: Path, name: str, is_reversed: bool, index: Index) -> np.ndarray:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        dataset = file[name]
        _prepare(dataset)
        index += (slice(None),) * (dataset.ndim - len(index))
        values = dataset[index[::-1]].T if is_reversed else dataset[index]
    if values.dtype.names:
        real, imaginary = values.dtype.names
        return (values[real] + 1j * values[imaginary]).astype(np.complex64)
    return values


def _prepare(dataset: Dataset) -> None:
    """Load the filters that it may need. HDF5 would read a missing source file as zeros."""
    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(n)[0] for n in range(properties.get_nfilters())]
    if dataset.is_virtual or max(filters, default=0) >= _FIRST_PLUGIN:
        import hdf5plugin  # noqa: F401
    if dataset.is_virtual:
        holder = Path(dataset.file.filename)
        for name in {source.file_name for source in dataset.virtual_sources()} - {"."}:
            places = holder.parent / name, holder.parent / Path(name).name, Path(name)
            require(
                "%b" in name or any(place.exists() for place in places),
                f"{holder} keeps its values in {name}, which is missing. Copy that file too.",
            )
