"""fastMRI's HDF5 layout: its target images, and what its ISMRMRD header says."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from lpn_pipeline.formats.arrays.hdf5 import open_file, open_hdf5, text_attribute
from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.formats.guards import NotAnImageError, check_size
from lpn_pipeline.formats.images.volumes import Volume


@dataclass(eq=False, kw_only=True)
class FastMriVolume(Volume):
    target: StoredArray
    raw: StoredArray | None

    @property
    def is_multicoil(self) -> bool:
        return self.raw is not None and len(self.raw.shape) == 4

    def read(self, position: int) -> np.ndarray:
        return self.target.read((position,)).astype(np.float32)

    def kspace(self, position: int) -> np.ndarray | None:
        if self.raw is None:
            return None
        return self.raw.read((position,)).astype(np.complex64).reshape(-1, *self.raw.shape[-2:])


def find_target(arrays: list[StoredArray]) -> StoredArray | None:
    """The target images. Of a single-coil file's two, `reconstruction_esc` fits its k-space."""
    stacks = {array.name: array for array in arrays if len(array.shape) == 3}
    return stacks.get("reconstruction_esc") or stacks.get("reconstruction_rss")


def scan_fastmri(path: Path, max_gigabytes: float) -> FastMriVolume:
    arrays = open_hdf5(path)
    target, raw = find_target(arrays), next((a for a in arrays if a.name == "kspace"), None)
    for array in filter(None, (target, raw)):
        array.check(max_gigabytes)
    if target is None:
        raise NotAnImageError(
            "k-space without target images; reconstruct it with measurement=FILE"
            if raw
            else "HDF5 without fastMRI's reconstruction_rss; save the images as .npy"
        )
    if raw and not (
        raw.dtype.kind == "c" and len(raw.shape) > 2 and raw.shape[0] == target.shape[0]
    ):
        raw = None
    with open_file(path) as file:
        patient = text_attribute(file, "patient_id")
    spacing = None
    with suppress(ElementTree.ParseError, TypeError, ValueError):  # the images need no header
        spacing = read_spacing(path, max_gigabytes)
    return FastMriVolume(
        path=path,
        length=target.shape[0],
        modality="mri",
        spacing=spacing,
        name=path.stem,
        patient=patient,
        target=target,
        raw=raw,
    )


def read_spacing(path: Path, max_gigabytes: float) -> tuple[float, float, float] | None:
    """The millimetres between slices, rows and columns, if the ISMRMRD header gives them."""
    stated = _encoding(path, max_gigabytes)
    lengths, counts = (
        [float(stated("reconSpace", name, axis) or 0) for axis in "zxy"]
        for name in ("fieldOfView_mm", "matrixSize")
    )
    if not all(0 < number < math.inf for number in lengths + counts):
        return None
    return lengths[0] / counts[0], lengths[1] / counts[1], lengths[2] / counts[2]


def read_encoding(
    path: Path, width: int, max_gigabytes: float
) -> tuple[slice | None, tuple[int, int] | None]:
    """The acquired columns and the crop, each None where no ISMRMRD header gives it."""
    stated = _encoding(path, max_gigabytes)

    def number(*tags: str) -> int | None:
        return int(found) if (found := stated(*tags)) else None

    rows, columns = (number("reconSpace", "matrixSize", axis) for axis in "xy")
    crop = (rows, columns) if rows and columns else None
    centre = number("encodingLimits", "kspace_encoding_step_1", "center")
    last = number("encodingLimits", "kspace_encoding_step_1", "maximum")
    if centre is None or not last:
        return None, crop
    left = width // 2 - centre
    return slice(max(left, 0), min(left + last + 1, width)), crop


def _encoding(path: Path, max_gigabytes: float) -> Callable[..., str | None]:
    """A function from the tags below the header's `encoding` to their text."""
    with open_file(path) as file:
        stored = file.get("ismrmrd_header")
        if stored is None:
            return lambda *tags: None
        check_size(path, stored.shape, stored.dtype.itemsize, max_gigabytes)
        text = stored[()]
    if isinstance(text, np.ndarray):
        text = text.item() if text.size == 1 else text.tobytes()
    header = ElementTree.fromstring(text.rstrip(b"\0"))
    return lambda *tags: header.findtext("/".join(f"{{*}}{tag}" for tag in ("encoding", *tags)))
