"""The problems on which a coupling trains. Each takes a clean stack (depth, 1, height, width)."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.mri.coil_maps import simulated_maps
from lpn_pipeline.mri.limits import MAP_ERROR
from lpn_pipeline.mri.line_masks import central_lines
from lpn_pipeline.mri.operators.cartesian import MultiCoilMRI
from lpn_pipeline.mri.simulation import MRIProblem
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.noise import LOWEST_RELATIVE_NOISE, gaussian_like
from lpn_pipeline.training.augmentation import log_uniform
from lpn_pipeline.training.crop_problems import BODY_WIDTHS, SLICE_SIDE

#: The share of MR examples whose images are complex, as those of measured scans are.
COMPLEX_SHARE = {"slices": 0.4, "frames": 0.8}
COILS = 8
#: A slice of this side has bins as fine as its pixels, as a measured scan has.
SMALLEST_SLICE = 280


def crops_of_ct(
    problem: CTProblem, clean: Tensor, random: np.random.Generator
) -> list[Acquisition]:
    """A small scan with a whole slice's pixels and bins, and its gaps between views and noise."""
    shape = clean.shape[-2], clean.shape[-1]
    side = SLICE_SIDE if random.random() < 0.6 else int(random.integers(SMALLEST_SLICE, SLICE_SIDE))
    body = random.uniform(*BODY_WIDTHS) * side / SLICE_SIDE
    views = max(round(problem.angles * max(shape) / body), 2)
    whole = Geometry.of_paper((side, side), views, problem.bins)
    bins = math.ceil(math.hypot(*shape) * whole.pixel_size / whole.bin_width)
    operator = make_projector(replace(whole, shape=shape, bins=bins))
    exact, noise_std = operator.forward(clean), problem.noise_std * (views / problem.angles) ** 0.5
    noisy = exact + noise_std * gaussian_like(exact, int(random.integers(2**31)))
    return [Acquisition(row, operator, noise_std) for row in noisy.split(1)]


def slices_of_mri(
    problem: MRIProblem, clean: Tensor, random: np.random.Generator, is_complex: bool = False
) -> list[Acquisition]:
    """A measured scan's slices share their lines, and simulated ones do not."""
    seeds = random.integers(2**31, size=len(clean))
    seeds = seeds[[0] * len(clean)] if random.random() < 0.5 else seeds
    masks = [problem.lines(clean.shape[-1], int(seed)) for seed in seeds]
    return _measured(
        clean, masks, problem.relative_noise, is_complex or COMPLEX_SHARE["slices"], random
    )


def frames_of_mri(
    clean: Tensor, random: np.random.Generator, is_complex: bool = False
) -> list[Acquisition]:
    """Each frame has other lines: interleaved, or drawn at random and denser near the centre."""
    width, rate = clean.shape[-1], log_uniform(random, 3, 12)
    centre = central_lines(width, round(width * random.uniform(0.01, 0.04)))
    if random.random() < 0.25:
        period = min(round(rate), 6)
        masks = [centre | (torch.arange(width) % period == k % period) for k in range(len(clean))]
    else:
        offsets = (torch.arange(width) - width // 2).abs() / width
        chances = (~centre / (log_uniform(random, 0.02, 0.3) + offsets)).double().numpy()
        count = max(round(width / rate) - int(centre.sum()), 1)
        drawn = (random.choice(width, count, False, chances / chances.sum()) for _ in clean)
        masks = [centre.index_fill(0, torch.from_numpy(lines), True) for lines in drawn]
    noise = log_uniform(random, 0.015, 0.15)
    return _measured(clean, masks, noise, is_complex or COMPLEX_SHARE["frames"], random)


def _measured(
    clean: Tensor,
    masks: list[Tensor],
    relative_noise: float,
    complex_share: float,
    random: np.random.Generator,
) -> list[Acquisition]:
    maps = simulated_maps((clean.shape[-2], clean.shape[-1]), COILS).to(clean.device)
    is_real = random.random() >= complex_share
    operators = [MultiCoilMRI(maps, mask, is_real) for mask in masks]
    exact = torch.stack(
        [each.forward(image[None]) for each, image in zip(operators, clean, strict=True)]
    )
    rms = (exact.abs().square().sum() / exact.count_nonzero().clamp(min=1)).sqrt().item()
    noise_std = max(relative_noise * rms / 2**0.5, LOWEST_RELATIVE_NOISE)
    noisy = exact + 2**0.5 * noise_std * gaussian_like(exact, int(random.integers(2**31)))
    pairs = zip(noisy, operators, strict=True)
    stated = noise_std * (1 if is_real else MAP_ERROR)  # as that of a measured scan is
    return [Acquisition(each.mask * kspace, each, stated) for kspace, each in pairs]
