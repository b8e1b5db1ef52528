"""Data Exchange: the HDF5 layout of the Advanced Photon Source, and of TomoPy."""

from dataclasses import replace

from lpn_pipeline.formats import guards
from lpn_pipeline.formats.arrays import hdf5
from lpn_pipeline.formats.ct.angles import in_stated_unit
from lpn_pipeline.formats.ct.stacks import Stack, projections_scan
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.ct import CTScan

_DATA = "exchange/data"


def recognises(reading: Reading) -> bool:
    variable = reading.keys.variable or _DATA
    return variable.strip("/") == _DATA and hdf5.holds(reading.path, _DATA)


def read(reading: Reading) -> CTScan:
    path = reading.path
    with guards.reading(path), hdf5.open_file(path) as file:
        values = hdf5.stored_dataset(path, _DATA, file[_DATA])
        flats, darks, theta = (
            hdf5.stored_dataset(path, name, file[name])
            if name in file and file[name].size
            else None
            for name in (f"{_DATA}_white", f"{_DATA}_dark", "exchange/theta")
        )
        unit = hdf5.text_attribute(file[theta.name], "units") if theta else ""
        axes = hdf5.text_attribute(file[_DATA], "axes").split(":")
        siblings = tuple(hdf5.open_hdf5(path))
    stack = Stack(values, axes.index("y") if "y" in axes else 1, None, flats, darks, siblings)
    if theta and reading.keys.angles is None:
        theta.check(reading.max_gigabytes)
        stack = replace(stack, angles=in_stated_unit(theta.read().ravel(), unit))
    return projections_scan(reading, stack)
