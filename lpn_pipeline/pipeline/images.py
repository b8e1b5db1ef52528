"""Images that are given from Python, checked as they come in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from lpn_pipeline.errors import InputError, require

#: An unclipped reconstruction may overshoot [0, 1] by this much.
MARGIN = 0.5
#: Images that never reach this level are in other units.
DARKEST_PEAK = 0.01
SMALLEST_SIDE = 5
#: So many items of a `Dataset` are checked before any work, and the rest as they are read.
CHECKED_AT_ONCE = 16


def as_array(values: Any, name: str) -> np.ndarray:
    """A numeric array from a tensor, an array or nested lists."""
    if isinstance(values, Tensor):
        values = values.float() if values.dtype == torch.bfloat16 else values
        return values.numpy(force=True)
    try:
        array = np.asarray(values)
    except (ValueError, RuntimeError):
        array = np.empty(0, object)
    require(
        array.dtype.kind in "biufc",
        f"{name} is a {type(values).__name__}, not an array of numbers. Give an array or a tensor.",
    )
    return array


class GivenImages(Sequence[np.ndarray]):
    """An array, a tensor, a list or a torch `Dataset`, as float32 (height, width) in [0, 1].

    Of a `Dataset`'s pairs, such as (image, label), the first is the image.
    """

    def __init__(self, images: Any, name: str = "images") -> None:
        self._name, is_lazy = name, isinstance(images, Dataset)
        if not (is_lazy or isinstance(images, list | tuple)):
            images = as_array(images, name)
            images = images[None] if images.ndim == 2 else images
        try:
            self._items, self._count = images, len(images)
        except TypeError:
            raise InputError(
                f"{name} has no length. Give (count, height, width), or a Dataset with __len__."
            ) from None
        require(self._count, f"{name} is empty. Give at least one image.")
        checked = range(0, self._count, max(self._count // CHECKED_AT_ONCE, 1) if is_lazy else 1)
        peak = max(self[index].max() for index in checked)
        require(peak >= DARKEST_PEAK, f"{name} peak at {peak:.3g}. Scale them to about [0, 1].")

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> np.ndarray:  # type: ignore[override]
        item, name = self._items[range(self._count)[index]], f"{self._name}[{index}]"
        is_pair = isinstance(self._items, Dataset) and isinstance(item, tuple | list)
        image = as_array(item[0] if is_pair else item, name)
        require(
            image.shape[:-2] in ((), (1,))
            and image.ndim > 1
            and min(image.shape[-2:]) >= SMALLEST_SIDE,
            f"{name} has shape {image.shape}. Give grey images of at least {SMALLEST_SIDE} pixels "
            "a side, as (count, height, width) or (count, 1, height, width).",
        )
        require(image.dtype.kind != "c", f"{name} is complex. Give its magnitude.")
        require(np.isfinite(image).all(), f"{name} holds NaN or infinity. Remove them.")
        low, high = float(image.min()), float(image.max())
        require(
            low >= -MARGIN and high <= 1 + MARGIN,
            f"{name} runs from {low:.4g} to {high:.4g}. Scale it to about [0, 1]: divide 8-bit "
            "images by 255, and take (HU + 1000) / 2000 of CT, clipped.",
        )
        return image.reshape(image.shape[-2:]).astype(np.float32, order="C").clip(0, 1)
