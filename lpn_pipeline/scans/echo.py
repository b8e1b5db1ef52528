"""Where k-space has its centre, which readers and corrections both need to know."""

from typing import Any

import numpy as np


def energy(kspace: np.ndarray) -> np.ndarray:
    """Summed over the coils, in float64: raw values can be too small to square."""
    return np.square(abs(kspace), dtype=np.float64).sum(0)


def echo_peak(kspace: np.ndarray) -> tuple[int, int]:
    """The brightest sample of (coils, rows, columns), passing over lone spikes."""
    from scipy.ndimage import uniform_filter

    power = energy(kspace)
    level, held = (uniform_filter(plane, 7, mode="wrap") for plane in (power**0.25, np.sign(power)))
    broad = np.divide(level, held, np.zeros_like(level), where=power > 0)
    row, column = np.unravel_index((power * (broad >= 0.8 * broad.max())).argmax(), power.shape)
    return int(row), int(column)


def is_off_centre(peak: int, centre: int, length: int) -> bool:
    """The phase of the image alone moves the peak by a few samples."""
    return abs(peak - centre) > max(min(3, length // 4), length // 25)


def centred_in(kspace: np.ndarray, centre: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    """Padded with zeros or cut, so that `centre` of the last axes is the middle of `shape`."""
    source: list[Any] = [...]
    target: list[Any] = [...]
    for at, have, want in zip(centre, kspace.shape[-len(shape) :], shape, strict=True):
        shift = want // 2 - at
        first, stop = max(-shift, 0), min(have, want - shift)
        source.append(slice(first, stop))
        target.append(slice(first + shift, stop + shift))
    placed = np.zeros((*kspace.shape[: -len(shape)], *shape), kspace.dtype)
    placed[tuple(target)] = kspace[tuple(source)]
    return placed
