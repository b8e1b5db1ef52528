"""How far the object reaches."""

import numpy as np
from scipy import fft
from torch import Tensor

from lpn_pipeline.mri import limits
from lpn_pipeline.operators.scaling import bright_level


def reaches_border(power: Tensor, axis: int, least: float = limits.LIT_BORDER) -> bool:
    """By a coarse squared image."""
    border = max(power.select(axis, end).max().item() for end in (0, -1))
    return border > least * bright_level(power)


def needed_width(samples: np.ndarray, points: np.ndarray, noise_std: float) -> float:
    """In fields of view: enough to hold the object with some room, and no more than a spoke sees.

    `samples` is (coils, spokes, samples), at `points` in cycles per field of view. The transform
    of a spoke is a projection.
    """
    count = points.shape[1]
    step = np.median(np.linalg.norm(np.diff(points, axis=1), axis=-1))
    window = np.hanning(count)
    power = np.square(abs(fft.fft(samples * window, norm="ortho")), dtype=float).mean((0, 1))
    noise = 2 * noise_std**2 * np.mean(window**2)
    is_lit = power > limits.LIT_OVER_NOISE * noise + limits.LIT_PROJECTION * power.max()
    diameter = 2 * abs(fft.fftfreq(count, step))[is_lit].max(initial=0)
    return float(min((1 + limits.ROOM) * diameter, 1 / step))
