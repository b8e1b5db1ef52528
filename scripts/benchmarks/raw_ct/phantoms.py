"""Ellipses, whose line integrals are exact along any ray. A length is in bins at the axis."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_SAMPLES = 4


class Ellipse(NamedTuple):
    x: float
    y: float
    a: float
    b: float
    turn: float
    density: float

    def scaled(self, width: float, density: float) -> "Ellipse":
        x, y, a, b = (width * length for length in self[:4])
        return Ellipse(x, y, a, b, self.turn, density * self.density)


@dataclass(frozen=True)
class Rays:
    degrees: np.ndarray
    bins: int
    centre: float
    #: From the source to the axis. Negative puts the source on the other side.
    distance: float | None = None
    is_curved: bool = False

    def keys(self) -> dict[str, float | str]:
        """The `scan` keys of its fan, magnified twice."""
        if self.distance is None:
            return {}
        near, shape = 0.1 * abs(self.distance), "curved" if self.is_curved else "flat"
        return {
            "source_to_axis": near,
            "source_to_detector": 2 * near,
            "bin_width": 0.2,
            "detector": shape,
        }


def line_integrals(ellipses: list[Ellipse], rays: Rays) -> np.ndarray:
    """(views, bins), each averaged over its bin."""
    across = (np.arange(_SAMPLES * rays.bins) + 0.5) / _SAMPLES - 0.5 - rays.centre
    radians = np.radians(rays.degrees)[:, None]
    if rays.distance is not None:
        fan = across / rays.distance if rays.is_curved else np.arctan(across / rays.distance)
        radians, across = radians - fan, rays.distance * np.sin(fan)
    total = np.zeros((len(radians), len(across)))
    for x, y, a, b, turn, density in ellipses:
        squared = (a * np.cos(radians - turn)) ** 2 + (b * np.sin(radians - turn)) ** 2
        distance = across - x * np.cos(radians) - y * np.sin(radians)
        total += 2 * density * a * b * np.sqrt(np.maximum(squared - distance**2, 0)) / squared
    return total.reshape(len(total), rays.bins, _SAMPLES).mean(2)


def picture(ellipses: list[Ellipse], size: int) -> np.ndarray:
    places = (np.arange(_SAMPLES * size) + 0.5) / _SAMPLES - size / 2
    total = np.zeros((len(places), len(places)))
    for x, y, a, b, turn, density in ellipses:
        turned = (places - x + 1j * (places[:, None] - y)) * np.exp(-1j * turn)
        total += density * ((turned.real / a) ** 2 + (turned.imag / b) ** 2 <= 1)
    return total.reshape(size, _SAMPLES, size, _SAMPLES).mean((1, 3))


def random_ellipses(rng: np.random.Generator, radius: float, fills: bool = False) -> list[Ellipse]:
    """A body with inserts and holes: bare, in a shell, in a tube about the axis, or porous.

    Or some grains with no body. If it `fills` the radius, the body is nearly round and central.
    """
    density = rng.uniform(0.15, 1.3) / radius
    kind = rng.choice(["bare", "bare", "shell", "tube", "porous", "bare" if fills else "grains"])
    ellipses = []
    if kind == "tube":
        for wall, sign in ((radius, 1), (radius - rng.uniform(2, 4), -1)):
            ellipses.append(Ellipse(0, 0, wall, wall, 0, sign * density))
        radius = 0.95 * wall
    least, most = ((0.97, 0.85), (1, 1)) if fills else ((0.8, 0.55), (0.95, 0.9))
    a, b = radius * rng.uniform(least, most)
    shift = rng.uniform(0, radius - max(a, b)) * np.exp(2j * np.pi * rng.random())
    body = Ellipse(shift.real, shift.imag, a, b, rng.uniform(0, np.pi), density)
    ellipses += [body] * (kind != "grains")
    if kind == "shell" and min(a, b) > 4:
        ellipses += [body, body._replace(a=a - 2.5, b=b - 2.5, density=-density)]
    for number in range(rng.integers(20, 50) if kind == "porous" else rng.integers(3, 9)):
        largest = 0.1 if kind == "porous" else 0.3
        distance = (0.9 - largest) * min(a, b) * rng.random() ** 0.5
        place = shift + distance * np.exp(2j * np.pi * rng.random())
        long, short = np.maximum(rng.uniform(0.03, largest, 2) * min(a, b), 1)
        is_hole = kind == "porous" or (number == 0 and kind != "grains")
        change = density * (-rng.uniform(0.4, 0.8) if is_hole else rng.uniform(0.2, 1.5))
        ellipses.append(Ellipse(place.real, place.imag, long, short, rng.uniform(0, np.pi), change))
    return ellipses
