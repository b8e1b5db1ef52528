"""The flaws of an MR scan. Each changes what the file of a sound scan holds."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from scripts.benchmarks.raw_mri.cases import Case
from scripts.benchmarks.raw_mri.sampling import LINE_MASKS, offsets

#: One named `maps` is given as `problem.coil_maps`.
Arrays = dict[str, np.ndarray]


class Flaw(NamedTuple):
    #: From the arrays of the sound scan to those of the flawed one.
    spoil: Callable[[Case, Arrays], Arrays]
    #: The codes of the findings, or the words of the refusals, that name it.
    names: tuple[str, ...]
    #: The traits of the scans in which it can occur.
    choices: dict[str, list[Any]]
    #: A change that the run which is told everything has to bear too.
    prepare: Callable[[Case], Case] = lambda case: case


def _noisy_coil(case: Case) -> Case:
    gains = np.ones((len(case.colour), 1))
    gains[case.rng.integers(len(gains))] = case.rng.uniform(4, 12)
    return replace(case, colour=gains * case.colour)


def _without_noise_scan(case: Case, arrays: Arrays) -> Arrays:
    return {"kspace": arrays["kspace"]}


def _separate_calibration(case: Case, arrays: Arrays) -> Arrays:
    kspace, columns = arrays["kspace"], offsets(case.truth.shape[1:])[1][0]
    held = kspace.any((0, 1, 2))
    step = np.diff(np.flatnonzero(held)[:2])[0]
    regular = (columns - columns[held][0]) % step == 0
    central = abs(columns) <= abs(columns[held & ~regular]).max()
    return arrays | {"kspace": kspace * regular, "calib": kspace[..., central]}


def _partial_fourier(case: Case) -> Case:
    """Five or six eighths. With seven, so small a scan is off centre by no more than its phase."""
    assert case.mask is not None
    columns = np.arange(case.mask.shape[1])
    first = len(columns) * case.rng.integers(2, 4) // 8
    return replace(case, mask=case.mask & (columns >= first), traits=case.traits | {"first": first})


def _unpadded(case: Case, arrays: Arrays) -> Arrays:
    return arrays | {"kspace": arrays["kspace"][..., case.traits["first"] :]}


def _off_centre(case: Case, arrays: Arrays) -> Arrays:
    shift = case.rng.choice([-1, 1]) * case.rng.integers(7, 14)
    return arrays | {"kspace": np.roll(arrays["kspace"], shift, case.rng.integers(2, 4))}


def _half_echo(case: Case, arrays: Arrays) -> Arrays:
    rows = offsets(case.truth.shape[1:])[0]
    return arrays | {"kspace": arrays["kspace"] * (rows >= -case.rng.integers(3))}


def _alternating_sign(case: Case, arrays: Arrays) -> Arrays:
    return arrays | {"kspace": arrays["kspace"] * (-1.0) ** offsets(case.truth.shape[1:])[1]}


def _spike(case: Case, arrays: Arrays, distances: tuple[int, int] = (12, 99)) -> Arrays:
    """So many samples from the centre."""
    kspace = arrays["kspace"].copy()
    rows, columns = offsets(case.truth.shape[1:])
    radius = abs(arrays.get("traj", rows + 1j * columns))
    places = kspace.any((0, 1)) & (distances[0] <= radius) & (radius < distances[1])
    row, column = case.rng.choice(np.argwhere(places))
    phases = np.exp(2j * np.pi * case.rng.random(kspace.shape[1]))
    kspace[..., row, column] += case.rng.uniform(0.1, 2) * abs(kspace).max() * phases
    return arrays | {"kspace": kspace}


def _stack_of_stars(case: Case, arrays: Arrays) -> Arrays:
    """Stored as (coils, kz, spokes, samples)."""
    partitions = np.fft.fft(np.fft.ifftshift(arrays["kspace"], 0), axis=0, norm="ortho")
    return arrays | {"kspace": np.fft.fftshift(partitions, 0).swapaxes(0, 1)}


def _slab(case: Case) -> Case:
    """The slices of one body, which thins out towards the ends and shifts a little."""
    heights = np.linspace(-1, 1, case.rng.integers(6, 10)) * case.rng.uniform(0.5, 1)
    slices = [np.roll(case.images[0], round(z), -1) * (1 - 0.9 * z**2) for z in heights]
    return replace(case, images=np.stack(slices))


def _narrow_view(case: Case) -> Case:
    return replace(case, traits=case.traits | {"margin": case.images.shape[-1] // 8})


def _wide_object(case: Case, arrays: Arrays) -> Arrays:
    """The same spokes, stated for three quarters of the field of view."""
    return arrays | {"kspace": arrays["kspace"] / 0.75, "traj": 0.75 * arrays["traj"]}


def _images(case: Case, arrays: Arrays) -> Arrays:
    return {"kspace": case.images + case.noise(*case.images.shape)}


def _kspace_as_maps(case: Case, arrays: Arrays) -> Arrays:
    return arrays | {"maps": case.full()[0] * (abs(offsets(case.truth.shape[1:])[1]) < 10)}


def _delayed(case: Case, arrays: Arrays, most: float = 1.5) -> Arrays:
    stated, delays = arrays["traj"], case.rng.uniform(-most, most, 2)
    step, case.traits["delays"] = np.gradient(stated, axis=1), np.r_[delays, 0, 0, 0]
    return arrays | {
        "kspace": case.along(stated + delays[0] * step.real + 1j * delays[1] * step.imag)
    }


def _off_resonance(case: Case, arrays: Arrays) -> Arrays:
    """A smooth field, which turns the object's phase by up to 0.5 to 3 cycles in a readout."""
    rows, columns = (2 * part / len(part) for part in offsets(case.truth.shape[1:]))
    terms = [np.ones_like(rows), rows, columns, rows * columns, rows**2, columns**2]
    field = np.tensordot(case.rng.uniform(-1, 1, len(terms)), terms, 1)
    inside = case.truth.max(0) > 0.1 * case.truth.max()
    cycles = case.rng.uniform(0.5, 3) * field / abs(field[inside]).max()
    trajectory, parts = arrays["traj"], []
    for part in np.array_split(np.arange(trajectory.shape[1]), 32):
        turned = case.images * np.exp(2j * np.pi * cycles * part.mean() / trajectory.shape[1])
        parts.append(replace(case, images=turned).along(trajectory[:, part]))
    return arrays | {"kspace": np.concatenate(parts, -1)}


def _shuffled(case: Case, arrays: Arrays) -> Arrays:
    return arrays | {"traj": case.rng.permutation(arrays["traj"])}


_LINES: dict[str, list[Any]] = {"kind": list(LINE_MASKS), "margins": ["none"]}
_COILS: dict[str, list[Any]] = {"coils": [4, 6, 8] * 4 + [12, 20]}
_INSIDE: dict[str, list[Any]] = {"object": ["small", "usual"]}
_EVEN: dict[str, list[Any]] = {"shape": list(product([48, 52, 56, 64], repeat=2))}
_ONE_COIL: dict[str, list[Any]] = {"coils": [1], "slices": [1], "noise_scan": [False]}
_FEW_COILS: dict[str, list[Any]] = {"coils": [2, 3, 4], "slices": [1]}
_WIDE: dict[str, list[Any]] = {"shape": [(48, 48), (64, 64)], "object": ["usual", "filling"]}
_RADIAL: dict[str, list[Any]] = {"kind": ["radial"]}

FLAWS = {
    "a noisy coil, no noise scan": Flaw(
        _without_noise_scan, (), _LINES | _COILS | {"noise_scan": [True]}, _noisy_coil
    ),
    "separate calibration": Flaw(
        _separate_calibration, (), _LINES | _COILS | {"kind": ["regular lines"]}
    ),
    "partial Fourier, unpadded": Flaw(_unpadded, ("off_centre",), _LINES | _EVEN, _partial_fourier),
    "off centre": Flaw(_off_centre, ("off_centre",), _LINES),
    "half an echo": Flaw(_half_echo, ("half_echo",), _LINES),
    "alternating sign": Flaw(_alternating_sign, ("rolled",), _LINES | _INSIDE),
    "a spike": Flaw(_spike, ("spike",), _LINES),
    "a spike near the centre": Flaw(partial(_spike, distances=(5, 12)), ("spike",), _LINES),
    "slices of one coil": Flaw(
        lambda case, arrays: arrays, ("scan.slice_axis",), _LINES | _ONE_COIL, _slab
    ),
    "images": Flaw(_images, ("holds images",), _LINES),
    "mirrored maps": Flaw(
        lambda case, arrays: arrays | {"maps": case.maps[..., ::-1, ::-1]},
        ("wrong_maps",),
        _LINES | _COILS | _INSIDE,
    ),
    "k-space as maps": Flaw(_kspace_as_maps, ("holds k-space",), _LINES | _COILS),
    "radial, no trajectory": Flaw(_without_noise_scan, ("scan.trajectory",), _RADIAL),
    "radial, delayed": Flaw(_delayed, ("unexplained",), _RADIAL),
    "radial, long delays": Flaw(partial(_delayed, most=5), ("unexplained",), _RADIAL),
    "radial, a spike": Flaw(_spike, ("spike",), _RADIAL),
    "radial, a wide object": Flaw(_wide_object, (), _RADIAL | _WIDE, _narrow_view),
    "a stack of stars": Flaw(_stack_of_stars, (), _RADIAL | _FEW_COILS, _slab),
    "radial, shuffled": Flaw(_shuffled, ("unexplained",), _RADIAL),
    "a spiral, off resonance": Flaw(
        _off_resonance, ("off_resonance", "unexplained"), {"kind": ["spiral"]}
    ),
}
