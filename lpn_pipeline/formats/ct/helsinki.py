"""The MATLAB struct of the University of Helsinki's open CT data, and of HelTomo."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from h5py import is_hdf5

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.formats import guards
from lpn_pipeline.formats.arrays.files import arrays_named, open_arrays
from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.formats.ct.lengths import PixelSize
from lpn_pipeline.formats.ct.stacks import Stack, stack_scan
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.ct_keys import CTKeys

_MARK = "/parameters/distanceSourceOrigin"


def recognises(reading: Reading) -> bool:
    if reading.path.suffix.lower() != ".mat":
        return False
    try:
        return _has_struct(reading.path) and bool(
            _structs(reading, open_arrays(reading.path, reading.max_gigabytes))
        )
    except InputError:
        return False


def read(reading: Reading) -> CTScan:
    arrays = open_arrays(reading.path, reading.max_gigabytes)
    structs = _structs(reading, arrays)
    require(
        len(structs) == 1,
        f"{reading.path} holds the scans {', '.join(structs)}. Set scan.variable to one of them.",
    )
    fields = {array.name.removeprefix(f"{structs[0]}/"): array for array in arrays}

    def field(*names: str) -> StoredArray:
        found = [fields[name] for name in names if name in fields]
        require(found, f"{reading.path} has no {structs[0]}/{names[0]}. Export it again.")
        found[0].check(reading.max_gigabytes)
        return found[0]

    def length(*names: str) -> float:
        return float(field(*(f"parameters/{name}" for name in names)).read().flat[0])

    values, angles = field("sinogram"), field("parameters/angles").read().ravel().astype(float)
    is_cone = len(values.long_axes) == 3  # which is stored as (bins, views, rows)
    lengths: dict[str, Any] = {
        "source_to_axis": length("distanceSourceOrigin"),
        "source_to_detector": length("distanceSourceDetector"),
        "bin_width": length("pixelSizePost", "pixelSize"),
    }
    stated = CTKeys(
        angle_axis=1 if is_cone else 0 if values.shape[0] == len(angles) else None,
        values="line_integrals",
        **lengths,
    )
    # The file's lengths are in millimetres. Keys that replace them may be in any unit.
    pixel = None
    if not any(vars(reading.keys)[key] for key in lengths):
        size = lengths["bin_width"] * lengths["source_to_axis"] / lengths["source_to_detector"]
        pixel = PixelSize(size, size, "parameters")
    stack = Stack(values, 2 if is_cone else None, angles, siblings=tuple(arrays), pixel=pixel)
    return replace(stack_scan(reading, stack), stated=stated, counts_y_upwards=True)


def _has_struct(path: Path) -> bool:
    """Whether the file may hold a struct, found without loading its variables."""
    from scipy.io import whosmat

    with guards.reading(path):
        return is_hdf5(path) or any(kind == "struct" for _, _, kind in whosmat(path))


def _structs(reading: Reading, arrays: list[StoredArray]) -> list[str]:
    names = [array.name.removesuffix(_MARK) for array in arrays if array.name.endswith(_MARK)]
    if (variable := reading.keys.variable) is None:
        return names
    chosen = [variable, *(array.name for array in arrays_named(arrays, variable))]
    return [name for name in names if name in chosen or f"{name}/sinogram" in chosen]
