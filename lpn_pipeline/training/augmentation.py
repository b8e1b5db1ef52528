"""From a slice of any size, or a stack of them, to a training image of a fixed size."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

ZOOMS = {"ct": (0.75, 1.2), "mri": (0.55, 1.1)}
GAINS = {"ct": (0.85, 1.2), "mri": (0.6, 1.15)}
#: Scanners differ in how much noise their "clean" images keep.
MOST_GRAIN = {"ct": 0.004, "mri": 0.015}


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def random_crop(image: Tensor, shape: tuple[int, int], random: np.random.Generator) -> Tensor:
    """Crop at a random place. An axis that is too short is padded with zeros."""
    for axis, wanted in enumerate(shape, start=-2):
        spare = image.shape[axis] - wanted
        if spare >= 0:
            image = image.narrow(axis, int(random.integers(spare + 1)), wanted)
        else:
            margins = (-spare // 2, -spare - -spare // 2)
            image = functional.pad(image, (0, 0, *margins) if axis == -2 else margins)
    return image


def augmented_crop(
    image: Tensor,
    shape: tuple[int, int],
    modality: str,
    random: np.random.Generator,
    may_add_grain: bool = True,
) -> Tensor:
    """Crop at a random place, orientation, scale, contrast and grain."""
    image = image.rot90(int(random.integers(4)), (-2, -1))
    image = image.flip(-2) if random.random() < 0.5 else image
    if random.random() < 0.5:
        image = _zoomed(image, random.uniform(*ZOOMS[modality]))
    # Of two crops, the one with more in it: half of a slice can be air.
    crop = max((random_crop(image, shape, random) for _ in range(2)), key=lambda c: c.std().item())
    if modality == "mri":
        crop = crop.clamp(min=0) ** random.uniform(0.8, 1.25)
    crop = crop * random.uniform(*GAINS[modality])
    if may_add_grain and random.random() < 0.3:
        grain = torch.from_numpy(random.standard_normal((2, *crop.shape), np.float32))
        grain *= random.uniform(0, MOST_GRAIN[modality])
        noisy = crop + grain[0]
        crop = noisy.hypot(grain[1]) if modality == "mri" else torch.where(crop > 0, noisy, crop)
    return crop.clamp(0, 1)


def rotated(image: Tensor, radians: float) -> Tensor:
    """Rotate an image about its middle. Corners that leave the image are lost."""
    (height, width), cos, sin = image.shape[-2:], math.cos(radians), math.sin(radians)
    turn = torch.tensor([[[cos, -sin * height / width, 0], [sin * width / height, cos, 0]]])
    grid = functional.affine_grid(turn, [1, 1, height, width], align_corners=False)
    planes = image.reshape(1, -1, height, width)
    return functional.grid_sample(planes, grid, "bicubic", align_corners=False).view(image.shape)


def _zoomed(image: Tensor, zoom: float) -> Tensor:
    size = [max(round(length * zoom), 1) for length in image.shape[-2:]]
    planes = image.reshape(1, -1, *image.shape[-2:])
    return functional.interpolate(planes, size, mode="bicubic").view(*image.shape[:-2], *size)
