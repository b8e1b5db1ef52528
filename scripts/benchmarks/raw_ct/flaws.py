"""Random scans, each with one flaw of a kind that real scans have."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from scripts.benchmarks.raw_ct.phantoms import Ellipse, Rays, line_integrals, random_ellipses

BEAMS = ("half turn", "full turn", "axis near an edge", "fan", "short fan")


@dataclass
class Case:
    rng: np.random.Generator
    ellipses: list[Ellipse]
    rays: Rays
    photons: float
    #: What the file holds, and what the user says of it.
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    keys: dict[str, Any] = field(default_factory=dict)

    def measure(self) -> None:
        exact = line_integrals(self.ellipses, self.rays)
        counts = np.maximum(self.rng.poisson(self.photons * np.exp(-exact)), 1)
        self.arrays = {"sinogram": np.log(self.photons / counts), "angles": self.rays.degrees}
        self.keys = self.rays.keys()

    @property
    def values(self) -> np.ndarray:
        return self.arrays["sinogram"]

    def some(self, least: int, most: int, axis: int) -> np.ndarray:
        return self.rng.integers(0, self.values.shape[axis], self.rng.integers(least, most + 1))

    def save(self, path: Path) -> Path:
        arrays: dict[str, Any] = self.arrays
        np.savez(path, **arrays)
        return path


def random_case(seed: int, flaw: str, beam: str | None = None) -> Case:
    rng = np.random.default_rng([seed, list(FLAWS).index(flaw)])
    beam = beam or str(rng.choice(_BEAMS_OF.get(flaw, BEAMS)))
    bins, views = int(rng.integers(64, 97)), int(rng.integers(30, 91))
    centre = (bins - 1) / 2 + rng.uniform(-0.08, 0.08) * bins
    radius = rng.uniform(0.65, 0.88) * min(centre, bins - 1 - centre)
    arc, distance = 180.0 if beam == "half turn" else 360.0, None
    if beam == "axis near an edge":
        bins, centre = int(0.7 * bins), rng.uniform(6, 0.2 * bins)
        radius = rng.uniform(0.65, 0.85) * (bins - centre)
        centre = rng.choice([centre, bins - 1 - centre])
    if "fan" in beam:
        distance = rng.choice([-1, 1]) * rng.uniform(1.2, 4) * bins
        arc = 360 if beam == "fan" else 185 + 2 * np.degrees(np.arctan(0.6 * bins / abs(distance)))
    degrees = np.linspace(0, arc, round(views * arc / 180), endpoint=False)
    rays = Rays(degrees, bins, centre, distance, bool(rng.integers(2)))
    case = Case(rng, random_ellipses(rng, radius), rays, 10 ** rng.uniform(4, 6))
    case.measure()
    FLAWS[flaw](case)
    return case


def _none(case: Case) -> None:
    """As it is, or with its angles shuffled, in radians, or left out where they are usual."""
    way, degrees = case.rng.integers(4), case.rays.degrees
    if way == 1:
        order = case.rng.permutation(len(degrees))
        case.arrays = {name: array[order] for name, array in case.arrays.items()}
    elif way == 2:
        case.arrays["angles"] = np.radians(degrees) + 2 * np.pi * case.rng.integers(100)
    elif way == 3 and round(degrees[-1] + degrees[1]) in (180, 360):
        del case.arrays["angles"]
        case.keys["angle_axis"] = 0


def _counts(case: Case) -> None:
    case.values[:] = np.exp(-case.values) * case.rng.choice([1, case.photons])


def _flats(case: Case) -> None:
    rng, bins = case.rng, case.rays.bins
    gain = rng.uniform(0.8, 1.2, bins) * np.exp(-(np.linspace(-1, 0.6, bins) ** 2))
    dark = case.photons * rng.uniform(0.01, 0.03, bins)
    case.values[:] = gain * case.photons * np.exp(-case.values) + dark
    case.arrays["flats"] = gain * rng.poisson(case.photons, (10, bins)) + dark
    case.arrays["darks"] = dark + rng.standard_normal((5, bins))


def _air(case: Case) -> None:
    rng = case.rng
    wandering = rng.standard_normal(len(case.values)).cumsum() * rng.choice([0, 0.02])
    case.values[:] += rng.uniform(-0.4, 0.4) + wandering[:, None]


def _dead_bins(case: Case) -> None:
    for first in case.some(1, 3, axis=1):
        level = case.rng.choice([0, np.log(case.photons), np.inf])
        case.values[:, first : first + case.rng.integers(1, 4)] = level


def _zingers(case: Case) -> None:
    views = case.some(3, 60, axis=0)
    bins = case.rng.integers(0, case.rays.bins, len(views))
    brighter = np.exp(-case.values[views, bins]) + case.rng.uniform(0.5, 5, len(views))
    case.values[views, bins] = -np.log(brighter)


def _non_finite(case: Case) -> None:
    is_bad = case.rng.random(case.values.shape) < 10 ** case.rng.uniform(-3, -1.5)
    case.values[is_bad] = case.rng.choice([np.nan, np.inf, -np.inf], is_bad.sum())


def _blank_views(case: Case) -> None:
    case.values[case.some(1, 3, axis=0)] = case.rng.choice([0, np.log(case.photons)])


def _rings(case: Case) -> None:
    bins = case.some(0, 5, axis=1)
    case.values[:, bins] += case.rng.uniform(-0.3, 0.3, len(bins))
    case.values[:] += case.rng.normal(0, case.rng.uniform(0, 0.02), case.rays.bins)


def _truncation(case: Case) -> None:
    wider = case.rng.uniform(1.5, 3)
    case.ellipses = [
        Ellipse(wider * x, wider * y, wider * a, wider * b, turn, density / wider)
        for x, y, a, b, turn, density in case.ellipses
    ]
    case.measure()


def _other_arc(case: Case) -> None:
    listed, rng = case.rays.degrees, case.rng
    factor = rng.choice([rng.uniform(0.55, 0.95), rng.uniform(1.05, 1.5)])
    case.rays = replace(case.rays, degrees=factor * listed)
    case.measure()
    case.arrays["angles"] = listed
    if rng.integers(2):
        del case.arrays["angles"]


def _unordered(case: Case) -> None:
    views, rng = len(case.values), case.rng
    golden, interlaced = (
        (np.arange(views) * 0.618 % 1).argsort(),
        (np.arange(views) % 3).argsort(kind="stable"),
    )
    case.values[:] = case.values[[rng.permutation(views), golden, interlaced][rng.integers(3)]]
    if rng.integers(2):
        del case.arrays["angles"]


def _unstated_fan(case: Case) -> None:
    if case.rng.integers(3):
        case.keys = {}
    else:
        case.keys["bin_width"] *= case.rng.choice([0.25, 2])


def _wrong_centre(case: Case) -> None:
    case.keys["centre"] = case.rays.centre + case.rng.choice([-1, 1]) * case.rng.uniform(1, 5)


def _motion(case: Case) -> None:
    rng = case.rng
    step = rng.uniform(1.5, 4) * np.exp(2j * np.pi * rng.random())
    moved = [e._replace(x=e.x + step.real, y=e.y + step.imag) for e in case.ellipses]
    late = slice(int(rng.uniform(0.3, 0.7) * len(case.values)), None)
    case.values[late] += (
        line_integrals(moved, case.rays) - line_integrals(case.ellipses, case.rays)
    )[late]


FLAWS: dict[str, Callable[[Case], None]] = {
    "none": _none,
    "counts or transmission": _counts,
    "counts with flats and darks": _flats,
    "air offset or drift": _air,
    "dead bins": _dead_bins,
    "zingers": _zingers,
    "non-finite values": _non_finite,
    "blank views": _blank_views,
    "rings": _rings,
    "truncation": _truncation,
    "wrong arc": _other_arc,
    "unordered views": _unordered,
    "fan unstated or misstated": _unstated_fan,
    "wrong scan.centre": _wrong_centre,
    "motion": _motion,
}
_BEAMS_OF = {"fan unstated or misstated": ("fan", "short fan")}
