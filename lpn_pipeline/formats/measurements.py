"""Files of measured k-space or sinograms, read one slice at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats.arrays.files import list_arrays, open_arrays
from lpn_pipeline.formats.arrays.lazy import Index, StoredArray
from lpn_pipeline.formats.axes import Axes, kspace_axes, sinogram_axes
from lpn_pipeline.formats.guards import check_finite, reading
from lpn_pipeline.formats.images.fastmri import find_target, read_encoding

_USUAL_NAMES = {"kspace", "k_space", "ksp", "kdata", "sinogram", "sinograms", "sino"}
_COMPANIONS = ("mask", "reconstruction", "sens", "smap", "maps", "coil_maps", "csm")
# A scan of up to this many values is read through on opening, to refuse it before any work.
_CHECKED_AT_ONCE = 2**27


@dataclass(eq=False)
class MeasurementFile:
    """Slices of complex64 k-space (coil, rows, columns), or of float32 sinograms."""

    name: str
    modality: str
    _array: StoredArray = field(repr=False)
    _axes: Axes
    notes: list[str]  # what was inferred, and the key that overrides it
    mask: np.ndarray | None = None
    acquired_columns: slice | None = None
    crop: tuple[int, int] | None = None
    angles: np.ndarray | None = None

    def __len__(self) -> int:
        return 1 if self._axes.slice is None else self._array.shape[self._axes.slice]

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[position] for position in range(len(self)))

    def __getitem__(self, position: int) -> np.ndarray:
        array, axes = self._array, self._axes
        position = range(len(self))[position]
        kept = [axis for axis in array.long_axes if axis != axes.slice]
        index = tuple(
            slice(None) if axis in kept else position if axis == axes.slice else 0
            for axis in range(len(array.shape))
        )
        values = array.read(index)
        if self.modality == "mri":
            values = (
                np.moveaxis(values, kept.index(axes.coil), 0) if axes.coil in kept else values[None]
            )
        with np.errstate(over="ignore"):
            values = values.astype(
                np.complex64 if self.modality == "mri" else np.float32, order="C"
            )
        return check_finite(array.path, values)


def open_measurement(
    path: str | Path,
    *,
    modality: str | None = None,
    variable: str | None = None,
    coil_axis: int | None = None,
    slice_axis: int | None = None,
    max_gigabytes: float = 16.0,
) -> MeasurementFile:
    require(modality in (None, "ct", "mri"), f"problem={modality} is not known. Use ct or mri.")
    path = Path(path).expanduser()
    arrays = open_arrays(path, max_gigabytes)
    array = _choose(path, arrays, variable, modality)
    array.check(max_gigabytes)
    notes = []
    if len(arrays) > 1 and variable is None:
        notes.append(f"variable: {array.name} (override with scan.variable)")
    if modality is None:
        modality, kind = ("mri", "complex") if array.dtype.kind == "c" else ("ct", "real")
        notes.append(f"modality: {modality}, as the values are {kind} (override with problem)")

    given = Axes(coil_axis, slice_axis)
    if modality == "mri":
        array = _as_complex(array)
        axes = kspace_axes(array, given)
    else:
        require(
            array.dtype.kind != "c",
            f"{path} holds complex values, not a sinogram. Set problem=mri, or save the real part.",
        )
        axes = sinogram_axes(array, given)
    if modality == "mri" and coil_axis is None:
        notes.append(_axis_note("coil", axes.coil))
    if slice_axis is None:
        notes.append(_axis_note("slice", axes.slice))

    scan = MeasurementFile(array.path.stem, modality, array, axes, notes)
    if modality == "ct":
        scan.angles = _companion(arrays, ("angles", "theta"), max_gigabytes)
    elif (mask := _companion(arrays, ("mask",), max_gigabytes)) is not None:
        scan.mask = mask != 0
    if modality == "mri" and path.suffix.lower() in (".h5", ".hdf5"):
        _add_encoding(scan, path, find_target(arrays), max_gigabytes)
    if math.prod(array.shape) <= _CHECKED_AT_ONCE:
        for _ in scan:
            pass
    return scan


def _short_name(array: StoredArray) -> str:
    return array.name.rpartition("/")[2].lower()


def _choose(
    path: Path, arrays: list[StoredArray], variable: str | None, modality: str | None
) -> StoredArray:
    if variable is not None:
        named = [array for array in arrays if array.name == variable.strip("/")]
        require(
            named,
            f"scan.variable={variable} is not in {path}. Use one of {list_arrays(arrays)}.",
        )
        return named[0]
    found = [
        a for a in arrays if len(a.long_axes) > 1 and not _short_name(a).startswith(_COMPANIONS)
    ]
    if modality:
        found = [a for a in found if (a.dtype.kind == "c") == (modality == "mri")] or found
    found = [a for a in found if _short_name(a) in _USUAL_NAMES] or found
    found = [a for a in found if a.dtype.kind == "c"] or found or arrays
    require(
        len(found) == 1,
        f"{path} holds {list_arrays(arrays)}. Set scan.variable to the one that was measured.",
    )
    return found[0]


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


def _axis_note(kind: str, axis: int | None) -> str:
    found = f"none, a single {kind}" if axis is None else axis
    return f"{kind} axis: {found} (override with scan.{kind}_axis)"


def _companion(
    arrays: list[StoredArray], names: tuple[str, ...], max_gigabytes: float
) -> np.ndarray | None:
    for array in arrays:
        if _short_name(array) in names:
            array.check(max_gigabytes)
            return np.atleast_1d(array.read().squeeze())
    return None


def _add_encoding(
    scan: MeasurementFile, path: Path, target: StoredArray | None, max_gigabytes: float
) -> None:
    rows, columns = scan[0].shape[1:]
    with reading(path):
        scan.acquired_columns, crop = read_encoding(path, columns, max_gigabytes)
    if target:
        crop = target.shape[1], target.shape[2]
    elif crop and crop[1] > columns:
        crop = columns, columns  # as fastMRI crops its narrow brain scans
    if crop:
        scan.crop = min(crop[0], rows), min(crop[1], columns)
