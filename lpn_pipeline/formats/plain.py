"""A scan saved as a plain array: which array of the file it is, and of which modality."""

from dataclasses import replace

from lpn_pipeline.errors import require
from lpn_pipeline.formats.arrays.files import (
    arrays_named,
    in_memory,
    list_arrays,
    open_arrays,
    outermost,
)
from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.formats.ct import sinograms
from lpn_pipeline.formats.mri import kspace
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.scans.scan import Scan


def read(reading: Reading) -> Scan:
    if reading.array:
        arrays = [in_memory(reading.array)]
    else:
        arrays = open_arrays(reading.path, reading.max_gigabytes)
    array, modality, notes = _choose(reading, arrays), reading.modality, []
    array.check(reading.max_gigabytes)
    if len(arrays) > 1 and reading.keys.variable is None:
        notes.append(f"variable: {array.name} (override with scan.variable)")
    if modality is None:
        modality, kind = ("mri", "complex") if array.dtype.kind == "c" else ("ct", "real")
        notes.append(f"modality: {modality}, as the values are {kind} (override with problem)")
    scan = (kspace if modality == "mri" else sinograms).read(reading, array, arrays)
    return replace(scan, notes=(*notes, *scan.notes))


def _choose(reading: Reading, arrays: list[StoredArray]) -> StoredArray:
    path, variable, modality = reading.path, reading.keys.variable, reading.modality
    if variable is not None:
        named = arrays_named(arrays, variable)
        require(
            len(named) == 1,
            f"scan.variable={variable} is not in {path}. Use one of {list_arrays(arrays)}.",
        )
        return named[0]
    found = [
        array
        for array in arrays
        if len(array.long_axes) > 1
        and not (sinograms.is_companion(array, arrays) or kspace.is_companion(array, arrays))
    ]
    if modality:
        found = [a for a in found if (a.dtype.kind == "c") == (modality == "mri")] or found
    found = [a for a in found if a.short_name in sinograms.NAMES | kspace.NAMES] or found
    found = outermost([a for a in found if a.dtype.kind == "c"] or found or arrays)
    require(
        len(found) == 1,
        f"{path} holds {list_arrays(arrays)}. Set scan.variable to the one that was measured.",
    )
    return found[0]
