"""Exact line integrals of spheres and upright cylinders, in a cone or a parallel beam.

Lengths are in bins, as wide as they are at the axis. Nothing here uses the product's projectors.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Scanner:
    degrees: np.ndarray
    rows: int
    bins: int
    #: From the source to the axis. None for a parallel beam.
    distance: float | None = None
    #: How far the central ray lands from the detector's middle, in rows and in bins.
    offsets: tuple[float, float] = (0.0, 0.0)
    tilt: float = 0.0

    @property
    def central_row(self) -> float:
        return (self.rows - 1) / 2 + self.offsets[0]

    @property
    def centre(self) -> float:
        return (self.bins - 1) / 2 + self.offsets[1]

    def lengths(self) -> dict[str, Any]:
        """The keys of a cone, whose detector lies twice as far from the source as its axis."""
        if not self.distance:
            return {}
        far = 2 * self.distance
        return {"source_to_axis": self.distance, "source_to_detector": far, "bin_width": 2}


@dataclass(frozen=True)
class Phantom:
    #: Each is (x, y, z, radius, density), with z counted from the plane of the source.
    spheres: np.ndarray
    #: Each is (x, y, radius, density), and has no ends.
    cylinders: tuple[tuple[float, float, float, float], ...] = ()

    def projections(self, scanner: Scanner, samples: int = 2) -> np.ndarray:
        """(views, rows, bins). Each pixel is the mean of samples² rays."""
        fine_rows, fine_bins = (_fine(n, samples) for n in (scanner.rows, scanner.bins))
        down, across = fine_rows[:, None] - scanner.central_row, fine_bins - scanner.centre
        cos, sin = math.cos(math.radians(scanner.tilt)), math.sin(math.radians(scanner.tilt))
        u, v = across * cos - down * sin, down * cos + across * sin
        views = (self._view(angle, u, v, scanner.distance) for angle in np.radians(scanner.degrees))
        shape = scanner.rows, samples, scanner.bins, samples
        return np.stack([view.reshape(shape).mean((1, 3)).astype(np.float32) for view in views])

    def _view(self, angle: float, u: np.ndarray, v: np.ndarray, far: float | None) -> np.ndarray:
        """The ray through (u, v) lies at (u, v)·(1 + t / far), t past the axis."""
        cos, sin, bend = math.cos(angle), math.sin(angle), 1 / far if far else 0.0
        level = 1 + (bend * u) ** 2
        squared_length, total = level + (bend * v) ** 2, np.zeros(u.shape)
        for x, y, z, radius, density in self.spheres:
            s, t = x * cos + y * sin, y * cos - x * sin
            scale = 1 + bend * t
            reach = 1.5 * radius / scale + 2
            near = np.ix_(
                (abs(v[:, [0, -1]].mean(1) - z / scale) < reach + np.ptp(v[0])),
                (abs(u[[0, -1]].mean(0) - s / scale) < reach + np.ptp(u[:, 0])),
            )
            aside, above = s - scale * u[near], z - scale * v[near]
            along = bend * (aside * u[near] + above * v[near])
            miss = aside**2 + above**2 - along**2 / squared_length[near]
            total[near] += 2 * density * np.sqrt(np.maximum(radius**2 - miss, 0))
        for x, y, radius, density in self.cylinders:
            miss = (x * cos + y * sin - (1 + bend * (y * cos - x * sin)) * u) ** 2 / level
            total += 2 * density * np.sqrt(np.maximum(radius**2 - miss, 0) * squared_length / level)
        return total

    def volume(self, slices: int, size: int, central_slice: float, samples: int = 3) -> np.ndarray:
        """(slices, size, size). Each voxel is the mean of samples³ points."""
        total, steps = np.zeros((slices, size, size), np.float32), _fine(1, samples)
        heights, places = np.arange(slices) - central_slice, np.arange(size) - (size - 1) / 2
        for x, y, z, radius, density in self.spheres:
            offsets = heights - z, places - y, places - x
            near = [np.flatnonzero(abs(each) < radius + 1) for each in offsets]
            dz, dy, dx = np.ix_(*(each[at] for each, at in zip(offsets, near, strict=True)))
            inside = sum(
                (dz + a) ** 2 + (dy + b) ** 2 < radius**2 - (dx + c) ** 2
                for a, b, c in product(steps, repeat=3)
            )
            total[np.ix_(*near)] += density * inside / samples**3
        fine = _fine(size, samples) - (size - 1) / 2
        for x, y, radius, density in self.cylinders:
            disc = np.hypot(fine[:, None] - y, fine - x) < radius
            total += density * disc.reshape(size, samples, size, samples).mean((1, 3))
        return total


def counts(line_integrals: np.ndarray, photons: float, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).poisson(photons * np.exp(-line_integrals)).astype(np.float32)


def _fine(count: int, samples: int) -> np.ndarray:
    return (np.arange(count * samples) + 0.5) / samples - 0.5


def random_phantom(
    random: np.random.Generator, radius: float, height: float, is_long: bool, beads: int = 25
) -> Phantom:
    """A cylinder or a ball near the axis, with pores and denser beads. A third gets through."""
    x, y = random.uniform(-0.08, 0.08, 2) * radius
    body, density = 0.88 * radius, 0.6 / radius
    spheres: list[tuple] = [] if is_long else [(x, y, 0.0, body, density)]
    first = len(spheres)
    for _ in range(50 * beads):
        size = max(random.uniform(0.04, 0.16) * radius, 1.2)
        place = random.uniform(-1, 1, 3) * [body, body, 0.7 * height if is_long else body]
        is_inside = np.linalg.norm(place[: 2 if is_long else 3]) < body - size - 1
        place += [x, y, 0]
        is_apart = all(math.dist(place, s[:3]) > size + s[3] for s in spheres[first:])
        if is_inside and is_apart and len(spheres) < beads:
            spheres.append((*place, size, density * random.choice([-1, 0.5, 1.2])))
    return Phantom(np.array(spheres), ((x, y, body, density),) if is_long else ())
