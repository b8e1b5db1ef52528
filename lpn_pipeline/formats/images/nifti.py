"""NIfTI volumes, with slices along the third axis."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np

from lpn_pipeline.formats import guards
from lpn_pipeline.formats.arrays.lazy import RawLayout
from lpn_pipeline.formats.guards import NotAnImageError
from lpn_pipeline.formats.images.volumes import UnlabelledVolume
from lpn_pipeline.formats.inflate import inflate

_MILLIMETRES = {"meter": 1000.0, "micron": 0.001}
# Air is at −1000 HU, and a magnitude image is never negative.
_BELOW_ANY_MRI = -150


@dataclass(eq=False, kw_only=True)
class NiftiVolume(UnlabelledVolume):
    first_slice: RawLayout
    slope: float
    intercept: float

    def read(self, position: int) -> np.ndarray:
        layout = self.first_slice
        size = layout.end - layout.offset
        with guards.reading(self.path):
            content = _read_bytes(self.path, layout.offset + position * size, size)
            stored = np.frombuffer(content, layout.dtype).reshape(layout.shape, order="F")
            values = (stored * self.slope + self.intercept).astype(np.float32)
        return guards.check_finite(self.path, values)


def scan_nifti(path: Path, modality: str | None, max_gigabytes: float) -> list[NiftiVolume]:
    """The file's volumes: one for each echo or time point."""
    import nibabel

    with guards.silenced("nibabel.global"):
        image = nibabel.load(path)
    if not isinstance(image, nibabel.Nifti1Image) or image.get_data_dtype().kind not in "iuf":
        raise NotAnImageError("colour, complex or surface data; save a magnitude volume")
    proxy, dtype = cast("nibabel.arrayproxy.ArrayProxy", image.dataobj), image.get_data_dtype()
    guards.check_size(path, image.shape, dtype.itemsize, max_gigabytes)
    rows, columns, length, *repeats = (*image.shape, 1, 1)
    if min(rows, columns) < 2 or not all(image.shape):
        raise NotAnImageError("no image in its first two axes; put the slices along the third")
    volume_bytes, count = rows * columns * length * dtype.itemsize, math.prod(repeats)
    _check_whole(path, proxy.offset + count * volume_bytes)

    scale = _MILLIMETRES.get(image.header.get_xyzt_units()[0], 1.0)
    volumes = [
        NiftiVolume(
            path=path,
            length=length,
            modality=modality,
            moment=n % repeats[0],
            moments=repeats[0],
            affine=np.diag([scale, scale, scale, 1]) @ image.affine,
            first_slice=RawLayout((rows, columns), dtype, "F", proxy.offset + n * volume_bytes),
            slope=float(proxy.slope),
            intercept=float(proxy.inter),
        )
        for n in range(count)
    ]
    modality = modality or _guess_modality(volumes[0])
    for volume in volumes:
        volume.modality = modality
    return volumes


def _guess_modality(volume: NiftiVolume) -> str:
    """Tell CT from MRI by the first slice that is not blank, so that little is inflated."""
    for position in range(volume.length):
        values = volume.read(position)
        if values.min() < values.max():
            return "ct" if np.mean(values < _BELOW_ANY_MRI) > 0.01 else "mri"
    return "mri"


def _is_gzip(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def _read_bytes(path: Path, offset: int, size: int) -> bytes | bytearray:
    if _is_gzip(path):
        return inflate(path, offset, size)
    with path.open("rb") as file:
        file.seek(offset)
        return file.read(size)


def _check_whole(path: Path, needed: int) -> None:
    if not _is_gzip(path):
        guards.check_length(path, path.stat().st_size, needed)
        return
    # A whole gzip file ends with its inflated length, which saves inflating it to check.
    with path.open("rb") as file:
        file.seek(-4, 2)
        if int.from_bytes(file.read(), "little") != needed % 2**32:
            inflate(path, needed - 1, 1)
