"""MATLAB's .mat files. A struct's field is named `struct/field`, as in version 7.3."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from h5py import is_hdf5

from lpn_pipeline.formats.arrays.hdf5 import open_hdf5
from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.formats.guards import check_size

_KINDS = ("double", "single", "logical", "int", "uint", "struct")


def open_mat(path: Path, max_gigabytes: float) -> list[StoredArray]:
    """The file's arrays. Before version 7.3 each is compressed whole, and so is loaded whole."""
    from scipy.io import loadmat, whosmat

    if is_hdf5(path):
        return open_hdf5(path)
    shapes = {name: shape for name, shape, kind in whosmat(path) if kind.startswith(_KINDS)}
    for shape in [*shapes.values(), (sum(map(math.prod, shapes.values())),)]:
        check_size(path, shape, 8, max_gigabytes)
    variables = loadmat(path, variable_names=list(shapes))
    arrays = [
        StoredArray(path, name, values.shape, values.dtype, values.__getitem__)
        for variable in shapes
        for name, values in _numbers(variable, variables.get(variable))
    ]
    return sorted(arrays, key=lambda array: array.depth)


def _numbers(name: str, values: object) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(values, np.ndarray):
        return
    if values.dtype.names and values.size == 1:
        for field in values.dtype.names:
            yield from _numbers(f"{name}/{field}", values[field].item())
    elif values.dtype.kind in "biufc" and (values.size or "/" not in name):
        yield name, values
