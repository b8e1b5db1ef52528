"""MATLAB's .mat files."""

import math
from pathlib import Path

import numpy as np

from lpn_pipeline.formats.arrays.hdf5 import open_hdf5
from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.formats.guards import check_size


def open_mat(path: Path, max_gigabytes: float) -> list[StoredArray]:
    """Before version 7.3, a variable is compressed as a whole, and so is loaded as a whole."""
    import h5py
    from scipy.io import loadmat, whosmat

    if h5py.is_hdf5(path):
        return open_hdf5(path)
    numeric = ("double", "single", "logical", "int", "uint")
    shapes = {name: shape for name, shape, kind in whosmat(path) if kind.startswith(numeric)}
    for shape in [*shapes.values(), (sum(map(math.prod, shapes.values())),)]:
        check_size(path, shape, 8, max_gigabytes)
    variables = loadmat(path, variable_names=list(shapes))
    return [
        StoredArray(path, name, values.shape, values.dtype, values.__getitem__)
        for name, values in variables.items()
        if name in shapes and isinstance(values, np.ndarray)
    ]
