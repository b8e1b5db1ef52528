"""Images in .npy files: one image, or a stack of shape (slices, H, W)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lpn_pipeline.formats.arrays.lazy import StoredArray
from lpn_pipeline.formats.arrays.numpy_files import open_npy
from lpn_pipeline.formats.guards import NotAnImageError
from lpn_pipeline.formats.images.volumes import UnlabelledVolume

_MOST_CHANNELS = 4


@dataclass(eq=False, kw_only=True)
class Stack(UnlabelledVolume):
    array: StoredArray

    def read(self, position: int) -> np.ndarray:
        index = tuple(position if size == self.length else 0 for size in self.array.shape[:-2])
        return self.array.read(index).astype(np.float32)


def scan_npy(path: Path, max_gigabytes: float) -> Stack:
    array = open_npy(path, max_gigabytes)
    if array.dtype.kind == "c":
        raise NotAnImageError("complex values; save the magnitude, or give k-space as measurement=")
    stack = Stack(path=path, length=stack_length(array.shape), modality=None, array=array)
    stack.read(0)  # an image with NaNs is skipped now, not met in training
    return stack


def stack_length(shape: tuple[int, ...]) -> int:
    lengths = [size for size in shape[:-2] if size > 1]
    if len(shape) < 2 or len(lengths) > 1 or min(shape[-2:]) <= _MOST_CHANNELS:
        raise NotAnImageError("not of shape (H, W) or (slices, H, W); reshape it")
    return max(lengths, default=1)
