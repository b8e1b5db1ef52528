"""Random objects as laboratories scan them: a few materials, with grains, pores and cracks."""

import numpy as np
import torch
from scipy import fft, ndimage
from torch import Tensor

from lpn_pipeline.training.augmentation import log_uniform


def specimen(depth: int, side: int, random: np.random.Generator) -> Tensor:
    """(depth, side, side), with air at 0 and the typical material near 0.5."""
    shape, spacing = (depth, side, side), log_uniform(random, 1, 6)  # in pixels, between slices
    offsets = np.linspace(-1, 1, side)
    places = offsets + 1j * offsets[:, None]
    heights = (np.arange(depth)[:, None, None] - (depth - 1) / 2) * spacing * 2 / side

    def field(width: float) -> np.ndarray:
        """Smooth noise of unit variance."""
        noise = random.standard_normal((2 * depth - 1, side, side), np.float32)
        spectrum = ndimage.fourier_gaussian(fft.rfftn(noise), (width / spacing, width, width), side)
        smooth = fft.irfftn(spectrum, noise.shape)[:depth]
        return (smooth - smooth.mean()) / smooth.std()

    outline = abs(places) + random.uniform(0, 0.2) * field(side / 8)
    radius = random.uniform(0.45, 0.95)
    image = random.uniform(0.3, 0.55) * (outline < radius)
    if random.random() < 0.3:  # a shell
        image[abs(outline - radius) < log_uniform(random, 0.005, 0.08)] = random.uniform(0.3, 1.2)
    for _ in range(random.integers(3)):
        level, is_crack = field(log_uniform(random, 3, side / 10)), random.random() < 0.3
        part = abs(level) < random.uniform(0.02, 0.2) if is_crack else level > random.uniform(0, 2)
        image[part & (outline < radius)] = _density(random)
    for _ in range(round(log_uniform(random, 2, 50))):
        centre = radius * random.random() ** 0.5 * np.exp(2j * np.pi * random.random())
        turned = (places - centre) * np.exp(1j * random.uniform(0, np.pi))
        length = log_uniform(random, 3 / side, 0.25)
        across = turned.real**2 + (turned.imag * log_uniform(random, 1, 3)) ** 2
        along = heights - random.uniform(-1, 1) * (heights.max() + length / 2)
        image[across < length**2 - along**2] = _density(random)
    if random.random() < 0.6:  # texture
        image *= 1 + log_uniform(random, 0.005, 0.08) * field(log_uniform(random, 1, 20))
    blur = random.uniform(0.3, 2.5) if random.random() < 0.6 else 0
    return torch.from_numpy(ndimage.gaussian_filter(image, (0, blur, blur))).float().view(shape)


def _density(random: np.random.Generator) -> float:
    return 0.0 if random.random() < 0.35 else random.triangular(0, 0.5, 1.2)
