"""Seeded scans of random ellipses under random coils. Each flaw changes what is saved."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

Arrays = dict[str, np.ndarray]


def fft(images: np.ndarray) -> np.ndarray:
    shifted = np.fft.ifftshift(images, (-2, -1))
    return np.fft.fftshift(np.fft.fft2(shifted, norm="ortho"), (-2, -1))


@dataclass
class Case:
    rng: np.random.Generator
    maps: np.ndarray
    image: np.ndarray
    noise_std: float
    #: The lines of the regular pattern, and those of the centre.
    regular: np.ndarray
    central: np.ndarray

    @property
    def truth(self) -> np.ndarray:
        return np.linalg.norm(self.maps * self.image, axis=0)

    def noise(self, *shape: int) -> np.ndarray:
        pairs = self.rng.standard_normal((len(self.maps), *shape, 2))
        return self.noise_std * pairs.view(complex)[..., 0]

    def full(self) -> np.ndarray:
        return fft(self.maps * self.image) + self.noise(*self.image.shape)

    def kspace(self) -> np.ndarray:
        return self.full() * (self.regular | self.central)

    def radial(self, delay: float = 0.0) -> Arrays:
        """By the exact sum, in cycles per field of view."""
        side = len(self.image)
        turns = np.exp(0.618034j * np.pi * np.arange(side)[:, None])
        stated = (np.arange(2 * side) - side) / 2 * turns
        played, pixels = stated + delay / 2 * turns, np.arange(side) - side // 2
        rows, columns = (
            np.exp(-2j * np.pi * part[..., None] * pixels / side)
            for part in (played.real, played.imag)
        )
        samples = np.einsum(
            "cij,sti,stj->cst", self.maps * self.image, rows, columns, optimize=True
        )
        return {"kspace": samples / side + self.noise(*stated.shape), "traj": stated}


def random_case(seed: int, square: bool) -> Case:
    rng = np.random.default_rng(seed)
    height, width = rng.choice([48, 56, 64], 2)
    rows, columns = np.meshgrid(
        *(np.linspace(-1, 1, n) for n in (height, height if square else width)), indexing="ij"
    )
    place = rows + 1j * columns

    def ellipse(centre: complex, radii: np.ndarray) -> np.ndarray:
        turned = (place - centre) * np.exp(1j * rng.uniform(0, np.pi))
        return np.hypot(turned.real / radii[0], turned.imag / radii[1]) < 1

    image = 0.5 * ellipse(complex(*rng.uniform(-0.08, 0.08, 2)), rng.uniform(0.6, 0.85, 2))
    for _ in range(6):
        inner = ellipse(complex(*rng.uniform(-0.35, 0.35, 2)), rng.uniform(0.05, 0.25, 2))
        image = image + rng.uniform(-0.15, 0.4) * inner
    phase = np.tensordot(rng.uniform(-1, 1, 3), [rows, columns, rows * columns], 1)
    coils, unit = rng.choice([4, 6, 8]), 10 ** rng.uniform(-6, 3)
    wires = np.exp(2j * np.pi * (np.arange(coils) + rng.random(coils) / 2) / coils)[:, None, None]
    maps = wires / (place - rng.uniform(1.5, 2) * wires) / coils**0.5
    offsets = np.arange(place.shape[1]) - place.shape[1] // 2
    return Case(
        rng,
        maps,
        unit * gaussian_filter(image, 0.7) * np.exp(1j * phase),
        unit * 10 ** rng.uniform(-3.3, -2.3),
        offsets % (2 if coils < 8 else rng.integers(2, 4)) == 0,
        abs(offsets) <= rng.integers(6, 10),
    )


def _noisy_coils(case: Case) -> Arrays:
    gains = np.ones((len(case.maps), 1, 1))
    gains[case.rng.integers(len(gains))] = case.rng.uniform(4, 12)
    kspace = fft(case.maps * case.image) + gains * case.noise(*case.image.shape)
    return {"kspace": kspace * (case.regular | case.central), "noise": gains * case.noise(1, 512)}


def _separate_calibration(case: Case) -> Arrays:
    return {"kspace": case.full() * case.regular, "calib": case.full()[..., case.central]}


def _off_centre(case: Case) -> Arrays:
    shift = case.rng.choice([-1, 1]) * case.rng.integers(5, 14)
    return {"kspace": np.roll(case.kspace(), shift, case.rng.integers(1, 3))}


def _half_echo(case: Case) -> Arrays:
    kspace = case.kspace()
    kspace[:, : len(case.image) // 2 - case.rng.integers(3)] = 0
    return {"kspace": kspace}


def _spike(case: Case) -> Arrays:
    kspace = case.kspace()
    column = case.rng.choice(np.flatnonzero(case.regular))
    kspace[:, case.rng.integers(12), column] += case.rng.uniform(0.1, 2) * abs(kspace).max()
    return {"kspace": kspace}


def _shuffled_spokes(case: Case) -> Arrays:
    arrays = case.radial()
    return arrays | {"traj": case.rng.permutation(arrays["traj"])}


#: Each gives the arrays of the file. One named `maps` is given as `problem.coil_maps`.
FLAWS: dict[str, Callable[[Case], Arrays]] = {
    "none": lambda case: {"kspace": case.kspace()},
    "none, with maps": lambda case: {"kspace": case.kspace(), "maps": case.maps},
    "none, radial": Case.radial,
    "a noisy coil": _noisy_coils,
    "a noisy coil, no noise scan": lambda case: {"kspace": _noisy_coils(case)["kspace"]},
    "separate calibration": _separate_calibration,
    "partial Fourier, unpadded": lambda case: {"kspace": case.kspace()[:, len(case.image) // 4 :]},
    "off centre": _off_centre,
    "half an echo": _half_echo,
    "alternating sign": lambda case: {
        "kspace": case.kspace() * (-1) ** np.arange(len(case.regular))
    },
    "a spike": _spike,
    "images": lambda case: {"kspace": case.maps * case.image + case.noise(*case.image.shape)},
    "mirrored maps": lambda case: {"kspace": case.kspace(), "maps": case.maps[..., ::-1]},
    "k-space as maps": lambda case: {"kspace": case.kspace(), "maps": case.full() * case.central},
    "radial, no trajectory": lambda case: {"kspace": case.radial()["kspace"]},
    "radial, delayed": lambda case: case.radial(case.rng.uniform(-1.5, 1.5)),
    "radial, shuffled": _shuffled_spokes,
}
