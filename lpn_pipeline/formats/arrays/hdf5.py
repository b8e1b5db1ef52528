"""HDF5 files, MATLAB's version 7.3 among them. Each read opens the file, so forks share nothing."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from h5py import Dataset, File, HLObject

from lpn_pipeline.errors import require
from lpn_pipeline.formats.arrays.lazy import Index, StoredArray

_COMPLEX_FIELDS = {("real", "imag"), ("r", "i"), ("re", "im")}
#: HDF5 numbers its own filters below this.
_FIRST_PLUGIN = 256


def open_file(path: Path) -> File:
    """Open for reading, without the lock that many network file systems refuse."""
    return File(path, "r", locking=False)


def open_hdf5(path: Path) -> list[StoredArray]:
    arrays = []

    def add(name: str, item: object) -> None:
        if not isinstance(item, Dataset) or item.shape is None or name.startswith("#"):
            return
        if item.attrs.get("MATLAB_class") in (b"char", "char") or "MATLAB_empty" in item.attrs:
            return
        arrays.append(stored_dataset(path, name, item))

    with open_file(path) as file:
        file.visititems(add)
    return arrays


def stored_dataset(path: Path, name: str, dataset: Dataset) -> StoredArray:
    """Describe a dataset for later reading. `name` may lead through links to another file."""
    is_reversed = "MATLAB_class" in dataset.attrs or path.suffix.lower() == ".mat"
    shape = dataset.shape[::-1] if is_reversed else dataset.shape
    dtype = np.dtype(np.complex64) if dataset.dtype.names in _COMPLEX_FIELDS else dataset.dtype
    is_packed = dataset.is_virtual or dataset.id.get_create_plist().get_nfilters() > 0
    load = partial(_load, path, name, is_reversed)
    return StoredArray(path, name, shape, dtype, load, is_packed and not is_reversed)


def holds(path: Path, name: str) -> bool:
    """Whether it is an HDF5 file that opens, and has something of that name."""
    with suppress(OSError, KeyError, RuntimeError), open_file(path) as file:
        return name in file
    return False


def text_attribute(item: HLObject, name: str) -> str:
    value = next(np.asarray(item.attrs.get(name, "")).flat, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _load(path: Path, name: str, is_reversed: bool, index: Index) -> np.ndarray:
    with open_file(path) as file:
        dataset = file[name]
        _prepare(dataset)
        index += (slice(None),) * (dataset.ndim - len(index))
        values = dataset[index[::-1]].T if is_reversed else dataset[index]
    if values.dtype.names:
        real, imaginary = values.dtype.names
        return (values[real] + 1j * values[imaginary]).astype(np.complex64)
    return values


def _prepare(dataset: Dataset) -> None:
    """Load a dataset's filters, and refuse a missing source file, which would read as zeros."""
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
