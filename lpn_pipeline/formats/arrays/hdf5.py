"""HDF5 files, MATLAB's version 7.3 among them. Each read opens the file, so forks share nothing."""

from functools import partial
from pathlib import Path

import numpy as np

from lpn_pipeline.formats.arrays.lazy import Index, StoredArray

_COMPLEX_FIELDS = {("real", "imag"), ("r", "i"), ("re", "im")}


def open_hdf5(path: Path) -> list[StoredArray]:
    import h5py

    arrays = []

    def add(name: str, item: object) -> None:
        if not isinstance(item, h5py.Dataset) or item.shape is None or name.startswith("#"):
            return
        matlab_class = item.attrs.get("MATLAB_class")
        if matlab_class in (b"char", "char") or "MATLAB_empty" in item.attrs:
            return
        is_reversed = matlab_class is not None or path.suffix.lower() == ".mat"
        shape = item.shape[::-1] if is_reversed else item.shape
        dtype = np.dtype(np.complex64) if item.dtype.names in _COMPLEX_FIELDS else item.dtype
        load = partial(_load, path, name, is_reversed)
        arrays.append(StoredArray(path, name, shape, dtype, load))

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(add)
    return arrays


def _load(path: Path, name: str, is_reversed: bool, index: Index) -> np.ndarray:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        dataset = file[name]
        index += (slice(None),) * (dataset.ndim - len(index))
        values = dataset[index[::-1]].T if is_reversed else dataset[index]
    if values.dtype.names:
        real, imaginary = values.dtype.names
        return (values[real] + 1j * values[imaginary]).astype(np.complex64)
    return values
