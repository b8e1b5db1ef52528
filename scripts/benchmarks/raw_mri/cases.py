"""Seeded sound scans, which vary as real ones do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scripts.benchmarks.raw_mri import objects, sampling
from scripts.benchmarks.raw_mri.sampling import LINE_MASKS, POINT_MASKS, TRAJECTORIES

KINDS = [*LINE_MASKS, *LINE_MASKS, *POINT_MASKS, *TRAJECTORIES]
#: One coil cannot undo regular aliasing.
_KINDS_FOR_ONE_COIL = ["fully sampled", "random lines", "variable density", "elliptical", "radial"]
_COILS = [1, 2, 3, 4, 4, 6, 8, 8] * 6 + [12, 16, 20, 32]
_SIDES = [48, 52, 56, 63, 64]
MARGINS = ["none"] * 5 + ["partial Fourier", "partial Fourier", "asymmetric echo", "zero padding"]


def fft(images: np.ndarray) -> np.ndarray:
    shifted = np.fft.ifftshift(images, (-2, -1))
    return np.fft.fftshift(np.fft.fft2(shifted, norm="ortho"), (-2, -1))


@dataclass(frozen=True)
class Case:
    """Cartesian scans skip whole columns here, and half of them are transposed when saved."""

    rng: np.random.Generator
    #: What was drawn, by name.
    traits: dict[str, Any]
    #: (slices, coils, rows, columns), with no noise.
    images: np.ndarray
    #: Whether some of the object is folded into the field of view from outside.
    wraps: bool
    #: (coils, rows, columns). They hold only where nothing wraps.
    maps: np.ndarray
    #: Turns white noise of unit size into that of the coils.
    colour: np.ndarray
    #: The sampled points of a Cartesian scan, or else the trajectory.
    mask: np.ndarray | None
    trajectory: np.ndarray | None

    @property
    def truth(self) -> np.ndarray:
        return np.linalg.norm(self.images, axis=1)

    @property
    def noise_std(self) -> float:
        return float(np.linalg.norm(self.colour) / len(self.colour) ** 0.5)

    def noise(self, *shape: int) -> np.ndarray:
        """Of a shape whose third axis from the end counts the coils."""
        white = self.rng.standard_normal((*shape, 2)).view(complex)[..., 0]
        return np.einsum("ij,...jyx->...iyx", self.colour, white, optimize=True)

    def full(self) -> np.ndarray:
        return fft(self.images) + self.noise(*self.images.shape)

    def along(self, trajectory: np.ndarray) -> np.ndarray:
        """The samples at kx + i·ky, in cycles per field of view."""
        from finufft import nufft2d2

        side = self.images.shape[-1]
        points = 2 * np.pi / side * trajectory.ravel()
        planes = np.ascontiguousarray(self.images.reshape(-1, side, side))
        exact = nufft2d2(points.real.copy(), points.imag.copy(), planes) / side
        exact = exact.reshape(*self.images.shape[:2], *trajectory.shape)
        return exact + self.noise(*exact.shape)

    def arrays(self) -> dict[str, np.ndarray]:
        """What the file of the sound scan holds."""
        if self.trajectory is None:
            arrays = {"kspace": self.full() * self.mask}
        else:
            arrays = {"kspace": self.along(self.trajectory), "traj": self.trajectory}
        if self.traits["rounded"]:
            arrays["kspace"] = arrays["kspace"].round()
        if self.traits["noise_scan"]:
            arrays["noise"] = self.noise(len(self.colour), 1, 1024)[:, 0]
        return arrays


def random_case(seed: int, **choices: list[Any]) -> Case:
    """`choices` narrows what a trait is drawn from."""
    rng = np.random.default_rng(seed)
    traits = _traits(rng, choices)
    shape, coils = traits["shape"], traits["coils"]
    place = objects.canvas(shape)
    sizes, gains = _slice_profile(rng, traits["slices"])
    bodies = objects.anatomy(rng, place, traits["object"], int(rng.integers(2)), sizes)
    maps = objects.sensitivities(rng, place, coils)
    folded = (0, 1) if traits["kind"] in POINT_MASKS else (1,)
    images = objects.in_view((gains[:, None, None] * bodies)[:, None] * maps, folded)
    noise_std = rng.uniform(0.7, 5) if traits["rounded"] else 10 ** rng.uniform(-7, 3)
    images *= traits["snr"] * noise_std / np.quantile(np.linalg.norm(images, axis=1).max(0), 0.99)
    most = int(np.clip(coils // 3 + 1, 2, 4))
    mask = trajectory = None
    if traits["kind"] in TRAJECTORIES:
        trajectory = TRAJECTORIES[traits["kind"]](rng, shape[0], most)
    else:
        mask = (LINE_MASKS | POINT_MASKS)[traits["kind"]](rng, shape, most)
        mask = sampling.with_centre(rng, mask, traits["kind"] in LINE_MASKS)
        mask &= _within_margins(rng, shape, traits["margins"])
    colour = noise_std * _colour(rng, coils)
    layers = objects.in_view(1 * (abs(bodies[gains > 0]) > 0.1), folded)
    inside = objects.in_view(1 * (abs(bodies[gains > 0]) > 0.1), ())
    wraps = bool((layers > inside).any())
    return Case(rng, traits, images, wraps, objects.in_view(maps, ()), colour, mask, trajectory)


def _traits(rng: np.random.Generator, choices: dict[str, list[Any]]) -> dict[str, Any]:
    traits: dict[str, Any] = {}

    def draw(name: str, usual: list[Any]) -> Any:
        options = choices.get(name, usual)
        traits[name] = options[rng.integers(len(options))]
        return traits[name]

    coils = draw("coils", _COILS)
    on_grid = draw("kind", KINDS if coils > 1 else _KINDS_FOR_ONE_COIL) not in TRAJECTORIES
    shapes = [(a, b) for a in _SIDES for b in _SIDES if on_grid or (a == b and a % 2 == 0)]
    draw("shape", shapes)
    draw("object", ["usual", *objects.OBJECTS] if on_grid else ["small", "usual", "filling"])
    draw("margins", MARGINS if on_grid else ["none"])
    # An array of three axes cannot say that it holds the slices of one coil.
    draw("slices", [1] * 24 + [2, 2, 3, 5, 9] if coils > 1 else [1])
    draw("snr", [12, 20, 35, 60, 100, 200, 400])
    draw("rounded", [False] * 5 + [True])
    draw("noise_scan", [False] * 3 + [True])
    draw("transposed", [False, on_grid])
    return traits


def _slice_profile(rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each slice's size and brightness. The object shrinks towards the ends of the stack."""
    heights = np.linspace(-1, 1, count + 2)[1:-1]
    gains = rng.choice([1, 1, 1, 0.2, 0.03, 0], count)
    gains[rng.integers(count // 3, count - count // 3)] = 1
    return np.sqrt(1 - rng.uniform(0, 0.9) * heights**2), gains


def _within_margins(rng: np.random.Generator, shape: tuple[int, int], kind: str) -> np.ndarray:
    rows, columns = (part / n for part, n in zip(sampling.offsets(shape), shape, strict=True))
    side, reach = rng.choice([-1, 1]), rng.choice([1 / 8, 2 / 8, 2 / 8, 3 / 8])
    return {
        "none": np.ones(shape, bool),
        "partial Fourier": side * columns <= reach,
        "asymmetric echo": side * rows <= reach,
        "zero padding": (abs(columns) <= 0.36) & (abs(rows) <= rng.choice([0.4, 0.5])),
    }[kind]


def _colour(rng: np.random.Generator, coils: int) -> np.ndarray:
    """Unequal gains and correlations, with an RMS over the coils of 1."""
    mixing = rng.standard_normal((coils, coils, 2)).view(complex)[..., 0] / coils**0.5
    strength = rng.choice([0, 0.1, 0.2, 0.3])
    colour = (1 + rng.uniform(-1, 1, (coils, 1)) * strength) * (np.eye(coils) + strength * mixing)
    return colour * coils**0.5 / np.linalg.norm(colour)
