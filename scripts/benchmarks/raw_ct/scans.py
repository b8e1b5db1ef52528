"""Random sound scans, which vary as real ones do."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage

from scripts.benchmarks.raw_ct.phantoms import Ellipse, Rays, line_integrals, random_ellipses

BEAMS = ("half turn", "full turn", "axis near an edge", "fan", "short fan")
#: The object's radius as a share of the detector's reach, and how often each is drawn.
SIZES = {"small": (0.25, 0.6), "usual": (0.65, 0.88), "filling": (0.95, 1), "wider": (1.4, 3)}
_SIZE_SHARES = (0.15, 0.5, 0.2, 0.15)


@dataclass
class Case:
    rng: np.random.Generator
    #: The object in each row of the detector, and the row that is judged.
    rows: list[list[Ellipse]]
    judged: int
    rays: Rays
    photons: float
    overflows: bool
    #: What real scanners add and nobody would call a flaw: blur in bins, edge enhancement, and
    #: the b of a beam that hardens to p − b·p².
    blur: float
    fringes: float
    hardening: float
    #: What the file holds, and what the user says of it.
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    keys: dict[str, Any] = field(default_factory=dict)
    #: What a richer format would state, as fields of the scan.
    stated: dict[str, Any] = field(default_factory=dict)
    #: The file and more keys of the run that is told everything.
    told: dict[str, np.ndarray] = field(default_factory=dict)
    told_keys: dict[str, Any] = field(default_factory=dict)
    kind: str = "line_integrals"

    @property
    def values(self) -> np.ndarray:
        """(rows, views, bins)."""
        return self.arrays["sinogram"]

    def exact(self) -> np.ndarray:
        ideal = np.stack([line_integrals(row, self.rays) for row in self.rows])
        ideal -= self.fringes * ndimage.gaussian_laplace(ideal, 0.8, axes=2)
        return ideal - self.hardening * ideal**2

    def measure(self) -> None:
        counts = self.rng.poisson(self.photons * np.exp(-self.exact())).astype(float)
        counts = ndimage.gaussian_filter(counts, self.blur, axes=2, mode="nearest")
        values = np.log(self.photons / np.maximum(counts, 0.5))
        self.arrays = {"sinogram": values, "angles": self.rays.degrees}
        self.told = {name: array.copy() for name, array in self.arrays.items()}
        self.keys = self.rays.keys() | {"slice_axis": 0}

    def noise_std(self) -> float:
        """Of a typical line integral in the judged row's shadow."""
        exact = line_integrals(self.rows[self.judged], self.rays)
        return float(np.exp(np.median(exact[exact >= 0.1 * exact.max()]) / 2) / self.photons**0.5)


def random_scan(
    rng: np.random.Generator, beams: tuple[str, ...] = BEAMS, size: str | None = None
) -> Case:
    beam, size = str(rng.choice(beams)), size or str(rng.choice(list(SIZES), p=_SIZE_SHARES))
    rays, reach = _random_rays(rng, beam)
    share = rng.uniform(*SIZES["usual" if (beam, size) == (BEAMS[2], "small") else size])
    ellipses = random_ellipses(rng, share * reach, fills=size in ("filling", "wider"))
    count = 1 if "fan" in beam or rng.random() < 0.4 else int(rng.integers(2, 41))
    rows = _random_rows(rng, ellipses, count)
    blur, fringes, hardening = (rng.random(3) < 0.25) * rng.uniform(0, (0.7, 0.8, 0.02))
    photons, judged = 10 ** rng.uniform(3, 6), int(rng.integers(count))
    case = Case(rng, rows, judged, rays, photons, size == "wider", blur, fringes, hardening)
    case.measure()
    return case


def _random_rays(rng: np.random.Generator, beam: str) -> tuple[Rays, float]:
    """Also the radius within which every line is measured."""
    bins, views = int(rng.integers(64, 113)), int(rng.integers(30, 121))
    centre = (bins - 1) / 2 + rng.choice([0, 1], p=[0.2, 0.8]) * rng.uniform(-0.08, 0.08) * bins
    reach, distance = min(centre, bins - 1 - centre), None
    arc = 180.0 if beam == "half turn" else 360.0
    if beam == "axis near an edge":
        bins, centre = int(0.6 * bins), rng.uniform(6, 0.2 * bins)
        reach, centre = bins - 1 - centre, rng.choice([centre, bins - 1 - centre])
    if "fan" in beam:
        distance = rng.choice([-1, 1]) * rng.uniform(1.7, 4) * bins
        arc = 360 if beam == "fan" else 185 + 2 * np.degrees(np.arctan(0.6 * bins / abs(distance)))
        reach *= np.cos(np.arctan(reach / distance))
    degrees = np.linspace(0, arc, round(views * arc / 180), endpoint=False)
    return Rays(degrees, bins, centre, distance, bool(rng.integers(2))), reach


def _random_rows(
    rng: np.random.Generator, ellipses: list[Ellipse], count: int
) -> list[list[Ellipse]]:
    """The object tapers and ends, or fades, along the axis. One row has all of it."""
    way = rng.choice(["straight", "ends", "fades"])
    distances = abs(np.arange(count) - rng.integers(count)) / (rng.uniform(0.2, 1) * count)
    widths = np.sqrt(np.maximum(1 - distances**2, 0)) if way == "ends" else np.ones(count)
    densities = 0.03 ** np.minimum(distances, 1) if way == "fades" else np.ones(count)
    return [
        [ellipse.scaled(width, density) for ellipse in ellipses if width > 0.1]
        for width, density in zip(widths, densities, strict=True)
    ]


def store_at_random(case: Case) -> None:
    """Save a sound scan in one of the ways that users do."""
    rng, degrees = case.rng, case.rays.degrees
    way = rng.choice(["line_integrals", "flats", "transmission", "counts"], p=[0.4, 0.4, 0.1, 0.1])
    if way == "flats":
        _store_with_flats(case)
    elif way == "transmission" or (way == "counts" and not case.overflows):
        case.values[:] = np.exp(-case.values) * (case.photons if way == "counts" else 1)
        case.told["sinogram"], case.kind = np.exp(-case.told["sinogram"]), "transmission"
    way = rng.choice(["listed", "listed", "shuffled", "radians", "absent"])
    if way == "shuffled":
        order = rng.permutation(len(degrees))
        case.arrays |= {"sinogram": case.values[:, order], "angles": degrees[order]}
    elif way == "radians":
        case.arrays["angles"] = np.radians(degrees) + 2 * np.pi * rng.integers(100)
    elif way == "absent" and round(degrees[-1] + degrees[1]) in (180, 360):
        del case.arrays["angles"]
    if "angles" not in case.arrays or len(degrees) == case.rays.bins:
        case.keys["angle_axis"] = 0


def _store_with_flats(case: Case) -> None:
    rng, shape = case.rng, (len(case.rows), 1, case.rays.bins)
    gain = rng.uniform(0.8, 1.2, shape) * np.exp(-(np.linspace(-1, 0.6, shape[2]) ** 2))
    dark = case.photons * rng.uniform(0.01, 0.03, shape)
    frames = shape[0], int(rng.integers(5, 30)), shape[2]
    # Each bin's gain has drifted a little since the flats, which leaves faint stripes.
    drift = rng.normal(1, rng.choice([0, 0.002]), shape)
    case.values[:] = drift * gain * case.photons * np.exp(-case.values) + dark
    case.arrays["flats"] = gain * rng.poisson(case.photons, frames) + dark
    case.arrays["darks"] = dark + rng.standard_normal(frames)
    case.told, case.kind = dict(case.arrays), "counts"
