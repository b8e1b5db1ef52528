"""The family of problems on which a guide trains, and the faint blobs that it learns to keep."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.training.augmentation import augmented_crop, rotated
from lpn_pipeline.training.complex_problems import complex_scan
from lpn_pipeline.training.guide.wider_problems import WIDER
from lpn_pipeline.training.solver_loss import nth_problem

LARGEST_SIDE = {"ct": 512, "mri": 256}
#: One example in so many is from the wider family, and the rest are near the paper's problems.
PERIOD = {"ct": 4, "mri": 3}
NOISE_SPREAD = 2.5
PIXELS_PER_BLOB = 1200
BLOB_RADII = (2, 10)
BLOB_CONTRASTS = {"ct": (0.02, 0.09), "mri": (0.03, 0.2)}


def random_acquisition(
    image: Tensor, lpn: LPN, number: int, random: np.random.Generator
) -> tuple[Acquisition, Tensor | None]:
    """Example `number` of the prior's family, from a clean (height, width) slice.

    Those that keep the slice's pixels come with a mask of the blobs.
    """
    modality = str(lpn.modality)
    plain = clean = varied(image, modality, random)
    if random.random() < 0.7:
        clean = with_blobs(clean, BLOB_CONTRASTS[modality], random)
    seed, place = int(random.integers(2**31)), number % PERIOD[modality]
    if lpn.complex_images:
        return complex_scan(clean, random), None
    if place == PERIOD[modality] - 1:
        return WIDER[modality](clean, seed, random), None
    problem = nth_problem(modality, number - number // PERIOD[modality]).noisier(
        NOISE_SPREAD ** random.triangular(-1, 0, 1)
    )
    if isinstance(problem, CTProblem) and random.random() < 0.3:
        problem = replace(problem, angles=2 * round(problem.angles * random.uniform(0.35, 0.7)))
    return problem.simulate(clean[None, None], seed), blobs_between(clean, plain, modality)


def blobs_between(changed: Tensor, plain: Tensor, modality: str) -> Tensor:
    return (changed - plain).abs() > 0.75 * BLOB_CONTRASTS[modality][0]


def varied(image: Tensor, modality: str, random: np.random.Generator) -> Tensor:
    """A square that holds most of the slice, or of the stack, augmented."""
    side = min(max(image.shape[-2:]), LARGEST_SIDE[modality])
    if modality == "ct" and random.random() < 0.5:
        image = rotated(image, random.uniform(0, np.pi / 2))
    return augmented_crop(image, (side, side), modality, random)


def with_blobs(
    image: Tensor, contrasts: tuple[float, float], random: np.random.Generator
) -> Tensor:
    """Add bright and dark ellipses to the tissue, with sharp or soft edges."""
    mean = functional.avg_pool2d(image[None], 7, stride=1, padding=3)[0]
    tissue = ((mean > 0.2) & (mean < 0.8)).nonzero().tolist()
    image, reach = image.clone(), 2 * BLOB_RADII[1]
    for _ in range(len(tissue) // PIXELS_PER_BLOB):
        row, column = tissue[random.integers(len(tissue))]
        top, left = max(row - reach, 0), max(column - reach, 0)
        patch = image[top : row + reach, left : column + reach]
        down, across = np.indices(patch.shape)
        offsets = across + left - column + 1j * (down + top - row)
        offsets = offsets * np.exp(1j * random.uniform(0, np.pi))
        stretch = random.uniform(1, 1.3)
        distance = np.hypot(offsets.real * stretch, offsets.imag / stretch)
        radius, edge = np.exp(random.uniform(*np.log(BLOB_RADII))), random.uniform(0.4, 1.5)
        contrast = random.choice([-1, 1]) * random.uniform(*contrasts)
        patch += torch.from_numpy(contrast * (1 - np.tanh((distance - radius) / edge)) / 2)
    return image.clamp(0, 1)
