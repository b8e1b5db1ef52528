"""Images in PNG and TIFF files, of anything. Colour is turned to grey."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile

from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.formats.arrays.png import open_png
from lpn_pipeline.formats.arrays.tiff import open_tiff
from lpn_pipeline.formats.guards import NotAnImageError, silenced
from lpn_pipeline.formats.images.stacks import Stack, stack_length

PICTURE_SUFFIXES = (".png", ".tif", ".tiff")
#: The shares of red, green and blue in grey, by ITU-R 601.
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)


@dataclass(eq=False, kw_only=True)
class Picture(Stack):
    """Unsigned integers span their type's range. MRI in 16 bits, and other types, are as .npy."""

    #: The largest value of its type, if that is unsigned.
    white: int | None

    @cached_property
    def window(self) -> tuple[float, float]:
        if self.white is None or (self.modality == "mri" and self.white > 255):
            return super().window
        return 0.0, float(self.white)


def scan_picture(path: Path, max_gigabytes: float) -> Picture:
    array = (open_png if path.suffix.lower() == ".png" else _open_tiff)(path, max_gigabytes)
    if array.dtype.kind == "c":
        raise NotAnImageError("complex values; save the magnitude")
    white = np.iinfo(array.dtype).max if array.dtype.kind == "u" else None
    length = stack_length(array.shape)
    return Picture(path=path, length=length, modality=None, array=array, white=white)


def _open_tiff(path: Path, max_gigabytes: float) -> StoredArray:
    array = open_tiff(path, max_gigabytes)
    with silenced("tifffile"), TiffFile(path) as file:
        page = file.pages.first
        if page.photometric == PHOTOMETRIC.PALETTE:
            raise NotAnImageError("a palette of colours; save it as grey or RGB")
        is_colour, is_inverted = page.axes.endswith("S"), page.photometric == PHOTOMETRIC.MINISWHITE
    if is_inverted and array.dtype.kind == "u":
        raise NotAnImageError("black and white are swapped; save it with black as 0")
    if not is_colour:
        return array

    def load(index: tuple) -> np.ndarray:
        samples = array.load(index)
        return samples[..., :3] @ _LUMA if samples.shape[-1] >= 3 else samples[..., 0]

    return StoredArray(path, path.stem, array.shape[:-1], array.dtype, load)
