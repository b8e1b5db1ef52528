"""The problems that can be simulated: the paper's four, the other named ones, and a user's own."""

from dataclasses import dataclass, fields, replace
from numbers import Integral
from os import PathLike
from typing import Any, Protocol

import torch
from torch import Tensor

from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.errors import InputError, require, require_positive
from lpn_pipeline.formats.arrays.files import read_array
from lpn_pipeline.mri.simulation import MRIProblem
from lpn_pipeline.operators.base import Acquisition, LinearOperator
from lpn_pipeline.operators.noise import gaussian_like
from lpn_pipeline.operators.wrapping import as_operator, require_adjoint
from lpn_pipeline.pipeline.images import as_array
from lpn_pipeline.pipeline.keys import ProblemKeys

Problem = CTProblem | MRIProblem

PAPER_PROBLEMS: dict[str, dict[str, Problem]] = {
    "ct": {"ct_low_dose": CTProblem(180, 1.0), "ct_sparse_view": CTProblem(60, 0.1)},
    "mri": {"mri_r2": MRIProblem(2, 0.1), "mri_r4": MRIProblem(4, 0.05)},
}
DEFAULT_PROBLEMS = {"ct": "ct_low_dose", "mri": "mri_r4"}
#: What the options of conf/problem come to.
NAMED_PROBLEMS: dict[str, Problem] = {
    **PAPER_PROBLEMS["ct"],
    **PAPER_PROBLEMS["mri"],
    "ct_poisson": CTProblem(180, 1.0, photons=50_000),
    "fastmri_4x": MRIProblem(4, 0.08, mask_type="fastmri_random"),
    "fastmri_8x": MRIProblem(8, 0.04, mask_type="fastmri_random"),
    "mri_radial": MRIProblem(8, 0.05, trajectory="radial"),
    "mri_spiral": MRIProblem(4, 0.05, trajectory="spiral"),
}


class Simulable(Protocol):
    """A way to measure clean images of shape (batch, 1, height, width)."""

    def simulate(self, clean: Tensor, seed: int) -> Acquisition: ...

    def noisier(self, factor: float) -> "Simulable": ...


def slice_seed(seed: int, index: int) -> int:
    """The seed of one slice's noise and mask."""
    return 100_003 * seed + index


def with_keys(problem: Problem, keys: ProblemKeys) -> Problem:
    """The problem with every value that the keys give."""
    given = {key.name: getattr(keys, key.name, None) for key in fields(problem)}
    return replace(problem, **{key: value for key, value in given.items() if value is not None})


@dataclass(frozen=True)
class OperatorProblem:
    """A user's operator, with Gaussian noise of `noise_std` on each real number."""

    operator: LinearOperator
    noise_std: float

    def simulate(self, clean: Tensor, seed: int) -> Acquisition:
        exact = self.operator.forward(clean)
        noise = gaussian_like(exact, seed) * (2**0.5 if exact.is_complex() else 1)
        noisy = exact + self.noise_std * noise
        return Acquisition(noisy, self.operator, self.noise_std, real_image, clean[0, 0])

    def noisier(self, factor: float) -> "OperatorProblem":
        return replace(self, noise_std=factor * self.noise_std)

    def require_fit(self, like: Tensor, advice: str = "Build it for that shape.") -> None:
        """Refuse an operator that cannot take such images, or whose adjoint is wrong."""
        try:
            require_adjoint(self.operator, like)
        except InputError:
            raise
        except Exception as error:  # the user's own code can raise anything
            raise InputError(
                f"The operator fails on images of shape {tuple(like.shape)} ({error}). {advice}"
            ) from error


@dataclass(frozen=True)
class MRIWithArrays:
    """Simulated MRI with the user's coil maps or mask, where those are given."""

    problem: MRIProblem
    maps: Tensor | None = None
    mask: Tensor | None = None

    def simulate(self, clean: Tensor, seed: int) -> Acquisition:
        shape = tuple(clean.shape[-2:])
        return self.problem.simulate(clean, seed, self._maps(shape), self._mask(shape))

    def noisier(self, factor: float) -> "MRIWithArrays":
        return replace(self, problem=self.problem.noisier(factor))

    def _maps(self, shape: tuple[int, ...]) -> Tensor | None:
        if self.maps is None:
            return None
        maps = self.maps[None] if self.maps.ndim < 3 else self.maps
        maps = maps if maps.shape[1:] == shape else maps.movedim(-1, 0)
        require(
            maps.shape[1:] == shape and maps.any(),
            f"problem.coil_maps is blank, or does not fit images of shape {shape}. "
            "Give maps of shape (coils, height, width).",
        )
        return maps

    def _mask(self, shape: tuple[int, ...]) -> Tensor | None:
        if self.mask is None:
            return None
        require(
            self.mask.shape in (shape, shape[1:]) and self.mask.any(),
            f"problem.mask is empty, or does not fit images of shape {shape}. "
            f"Give one of shape {shape[1:]} or {shape}, with 1 where k-space is acquired.",
        )
        return self.mask != 0


def as_problem(problem: Any, keys: dict[str, Any]) -> tuple[Simulable, str | None]:
    """What a name or an operator comes to with these keys, and its modality."""
    if not isinstance(problem, str):
        operator = as_operator(problem)
        require(
            keys.keys() == {"noise_std"} and keys["noise_std"] is not None,
            "An operator needs the level of its noise, and no other key. Give noise_std.",
        )
        require_positive("noise_std", keys["noise_std"])
        return OperatorProblem(operator, keys["noise_std"]), None
    require(
        problem in NAMED_PROBLEMS,
        f"problem={problem} is unknown. Use {', '.join(NAMED_PROBLEMS)}, or an operator.",
    )
    named = NAMED_PROBLEMS[problem]
    numbers = {key: value for key, value in keys.items() if key not in ("coil_maps", "mask")}
    known = [key.name for key in fields(named)]
    known += [] if isinstance(named, CTProblem) else ["coil_maps", "mask"]
    for key in keys:
        require(key in known, f"problem={problem} has no key {key}. Use {', '.join(known)}.")
    if isinstance(named, CTProblem):
        for key in ("angles", "bins"):
            is_whole = isinstance(keys.get(key, 1), Integral)
            require(is_whole, f"{key}={keys.get(key)} is not valid. Give a whole number of them.")
        require(
            not (named.photons and "noise_std" in keys),
            f"problem={problem} counts photons. Give photons in place of noise_std.",
        )
        return with_keys(named, ProblemKeys(**numbers)), "ct"
    numbers.setdefault("mask_type", named.mask_type)
    configured: Any = with_keys(named, ProblemKeys(**numbers))
    arrays = (_array_or_file(keys.get(key), key) for key in ("coil_maps", "mask"))
    return MRIWithArrays(configured, *arrays), "mri"


def _array_or_file(given: Any, key: str) -> Tensor | None:
    if given is None:
        return None
    is_path = isinstance(given, str | PathLike)
    return torch.tensor(read_array(str(given), 16.0) if is_path else as_array(given, key)).squeeze()


def real_image(iterate: Tensor) -> Tensor:
    """The one image of an iterate, or its magnitude."""
    image = iterate.reshape(iterate.shape[-2:])
    return image.abs() if image.is_complex() else image
