"""Random masks and trajectories of the kinds that scanners and papers use."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter

Shape = tuple[int, int]
Generator = np.random.Generator


def offsets(shape: Shape) -> list[np.ndarray]:
    """Of each point from the centre, along the rows and along the columns."""
    return list(np.meshgrid(*(np.arange(n) - n // 2 for n in shape), indexing="ij"))


def _radius(shape: Shape) -> np.ndarray:
    rows, columns = offsets(shape)
    return 2 * np.hypot(rows / shape[0], columns / shape[1])


def _regular_lines(rng: Generator, shape: Shape, most: int) -> np.ndarray:
    step = rng.integers(2, most + 1)
    return offsets(shape)[1] % step == rng.integers(step)


def _random_lines(rng: Generator, shape: Shape, most: int) -> np.ndarray:
    return np.broadcast_to(rng.random(shape[1]) < 1 / rng.uniform(1.8, most + 1), shape)


def _grid(rng: Generator, shape: Shape, most: int, shift: int = 0) -> np.ndarray:
    (rows, columns), steps = offsets(shape), (2, rng.integers(2, max(most, 3)))
    return (rows % steps[0] == 0) & ((columns + shift * (rows // steps[0])) % steps[1] == 0)


def _poisson_disc(rng: Generator, shape: Shape, most: int) -> np.ndarray:
    """Darts are thrown until no more fit, with none beside another."""
    near = np.hypot(*offsets((3, 3))) < (1.5 if most > 3 and rng.random() < 0.5 else 1.1)
    order, kept = rng.random(shape), np.zeros(shape, bool)
    while order.any():
        kept |= (order > 0) & (order == maximum_filter(order, footprint=near))
        order[maximum_filter(kept, footprint=near)] = 0
    return kept


def _variable_density(rng: Generator, shape: Shape, most: int) -> np.ndarray:
    return rng.random(shape) < 1 / (1 + rng.uniform(1, 2 * most) * _radius(shape) ** 2)


#: Each takes the highest acceleration along one axis. These skip whole columns.
LINE_MASKS: dict[str, Callable[[Generator, Shape, int], np.ndarray]] = {
    "fully sampled": lambda rng, shape, most: np.ones(shape, bool),
    "regular lines": _regular_lines,
    "random lines": _random_lines,
}
POINT_MASKS: dict[str, Callable[[Generator, Shape, int], np.ndarray]] = {
    "grid": _grid,
    "CAIPI": lambda rng, shape, most: _grid(rng, shape, most, shift=1),
    "Poisson disc": _poisson_disc,
    "variable density": _variable_density,
    "elliptical": lambda rng, shape, most: _radius(shape) <= 1,
}


def with_centre(rng: Generator, mask: np.ndarray, is_lines: bool) -> np.ndarray:
    """With a calibration region. Some 2-D masks also lose their corners."""
    (rows, columns), reach = offsets(mask.shape), rng.integers(5, 13)
    if is_lines:
        return mask | (abs(columns + 0.5) < reach)
    corners = (_radius(mask.shape) > 1) & (rng.random() < 0.3)
    return mask & ~corners | (np.maximum(abs(rows + 0.5), abs(columns + 0.5)) < max(reach, 8))


def radial(rng: Generator, side: int, most: int) -> np.ndarray:
    """kx + i·ky in cycles per field of view, at golden or even angles, sampled twice a cell."""
    count = round(side * np.pi / 2 / rng.uniform(1, most))
    step = rng.choice([0.618034, 1 / count])
    return (np.arange(2 * side) - side) / 2 * np.exp(1j * np.pi * step * np.arange(count)[:, None])


def spiral(rng: Generator, side: int, most: int) -> np.ndarray:
    """Interleaves that are dense at the centre, in the same unit."""
    count, gap = rng.choice([4, 8, 12]), rng.uniform(1, 1 + most / 4)
    turns = side / (2 * count * gap)
    progress = np.linspace(0, 1, round(5 * side * turns) + side) ** 0.6
    angles = turns * progress + np.arange(count)[:, None] / count
    return (side - 1) / 2 * progress**1.5 * np.exp(2j * np.pi * angles)


TRAJECTORIES = {"radial": radial, "spiral": spiral}
