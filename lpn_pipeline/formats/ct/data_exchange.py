"""Data Exchange: the HDF5 layout of the Advanced Photon Source, and of TomoPy."""

from dataclasses import replace

from lpn_pipeline.formats import guards
from lpn_pipeline.formats.arrays.hdf5 import holds, open_hdf5, stored_dataset, text_attribute
from lpn_pipeline.formats.ct.angles import in_stated_unit
from lpn_pipeline.formats.ct.stacks import Stack, projections_scan
from lpn_pipeline.formats.reading import Reader, Reading
from lpn_pipeline.scans.ct import CTScan

_DATA = "exchange/data"


def recognises(reading: Reading) -> bool:
    variable = reading.keys.variable or _DATA
    return variable.strip("/") == _DATA and holds(reading.path, _DATA)


def read(reading: Reading) -> CTScan:
    import h5py

    path = reading.path
    with guards.reading(path), h5py.File(path, "r", locking=False) as file:
        values = stored_dataset(path, _DATA, file[_DATA])
        flats, darks, theta = (
            stored_dataset(path, name, file[name]) if name in file and file[name].size else None
            for name in (f"{_DATA}_white", f"{_DATA}_dark", "exchange/theta")
        )
        unit = text_attribute(file[theta.name], "units") if theta else ""
        axes = text_attribute(file[_DATA], "axes").split(":")
        beside = tuple(open_hdf5(path))
    stack = Stack(values, axes.index("y") if "y" in axes else 1, None, flats, darks, beside)
    if theta and reading.keys.angles is None:
        theta.check(reading.max_gigabytes)
        stack = replace(stack, angles=in_stated_unit(theta.read().ravel(), unit))
    return projections_scan(reading, stack)


READER = Reader(recognises, read)
