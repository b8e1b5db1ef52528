"""The command's simulated problems and scores, for any method to be tried on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.errors import require, require_positive
from lpn_pipeline.operators.base import Acquisition, LinearOperator
from lpn_pipeline.operators.stacked import Stacked
from lpn_pipeline.pipeline.images import MARGIN, GivenImages, as_array
from lpn_pipeline.pipeline.problems import (
    OperatorProblem,
    as_problem,
    slice_seed,
)
from lpn_pipeline.precision import full_precision
from lpn_pipeline.reporting.scores import psnr, ssim


@dataclass(frozen=True, eq=False)
class Simulation:
    """Measured images, as one batch. `simulation[k]` is the problem of image k alone."""

    _parts: Sequence[Acquisition]

    def __len__(self) -> int:
        return len(self._parts)

    def __getitem__(self, index: int) -> "Simulation":
        return Simulation([self._parts[index]])

    @cached_property
    def measurement(self) -> Tensor:
        """(count, 1, angles, bins) for CT, and (count, coils, ·, ·) for MRI."""
        return torch.cat([part.measurement for part in self._parts])

    @cached_property
    def operator(self) -> LinearOperator:
        """It has `forward`, `adjoint`, and `start`, the classical reconstruction."""
        first, *_ = operators = [part.operator for part in self._parts]
        return first if all(each is first for each in operators) else Stacked(operators)

    @property
    def noise_std(self) -> float:
        """Of each real number in the measurement. Where the images' differ, their RMS."""
        levels = [part.noise_std for part in self._parts]
        return levels[0] if len(set(levels)) == 1 else fmean(np.square(levels)) ** 0.5

    @cached_property
    def truth(self) -> Tensor:
        """(count, 1, height, width), in [0, 1]."""
        return torch.stack([part.truth[None] for part in self._parts if part.truth is not None])


@torch.no_grad()
@full_precision()
def simulate(images: Any, problem: Any, seed: int = 0, **keys: Any) -> Simulation:
    """Measure clean images. Image k gets the very noise and mask of the command's slice k.

    Args:
        images: An array or tensor, (count, height, width) or (count, 1, height, width), or a torch
            `Dataset`, with values in [0, 1]. The work is done on a tensor's device.
        problem: A name of the key `problem`, such as "ct_low_dose" or "mri_r4". Or any operator,
            with `noise_std`.
        seed: Of the noise and the masks.
        **keys: The command's `problem` keys, such as `angles=30`, `noise_std=0.5` or `mask=array`.

    Returns:
        `measurement`, `operator`, `noise_std` and `truth`, of all the images as a batch. Index it,
        or iterate over it, for each image's own problem, which is what the command solves.
    """
    require(isinstance(seed, Integral) and seed >= 0, f"seed={seed} is not valid. Use 0 or more.")
    device = images.device if isinstance(images, Tensor) else "cpu"
    cleans = [torch.tensor(image, device=device)[None, None] for image in GivenImages(images)]
    require(
        len({clean.shape for clean in cleans}) == 1,
        "The images differ in shape. Simulate those of each shape in a call of their own.",
    )
    model, _ = as_problem(problem, keys)
    if isinstance(model, OperatorProblem):
        model.require_fit(cleans[0])
    return Simulation([model.simulate(x, slice_seed(int(seed), k)) for k, x in enumerate(cleans)])


class Scores(NamedTuple):
    #: In dB.
    psnr: float
    ssim: float


def score(image: Any, truth: Any, data_range: float = 1.0) -> Scores:
    """The command's PSNR and SSIM: of each slice clipped to [0, data_range], and then their means.

    Args:
        image: An array or tensor, (..., height, width). Of a complex one, the magnitude counts.
        truth: The same slices, with values in [0, data_range].
        data_range: The brightest possible value.
    """
    require_positive("data_range", data_range)
    images, truths = as_array(image, "image"), as_array(truth, "truth")
    require(
        min(images.ndim, truths.ndim) >= 2
        and truths.size
        and images.shape[-2:] == truths.shape[-2:]
        and images.size == truths.size,
        f"image has shape {images.shape}, and truth {truths.shape}. "
        "Give the same slices of both, as (..., height, width).",
    )
    images, truths = (
        (np.abs(each) if np.iscomplexobj(each) else each).reshape(-1, *each.shape[-2:])
        for each in (images, truths)
    )
    require(
        np.isfinite(images).all() and np.isfinite(truths).all(),
        "image or truth holds NaN or infinity. Remove them.",
    )
    require(
        truths.min() >= -MARGIN * data_range and truths.max() <= (1 + MARGIN) * data_range,
        f"truth runs from {truths.min():.4g} to {truths.max():.4g}. "
        "Scale both to [0, 1], or give data_range.",
    )
    require(
        np.median(images[truths >= truths.mean()]) <= 10 * data_range,
        f"image is far brighter than truth, up to {images.max():.4g}. Give both on the same scale.",
    )
    pairs = list(zip(images, truths, strict=True))
    return Scores(*(fmean(each(*pair, data_range) for pair in pairs) for each in (psnr, ssim)))
