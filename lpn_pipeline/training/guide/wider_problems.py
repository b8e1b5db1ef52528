"""Problems as measured scans pose them, unlike the paper's four."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.ct.acquisition import DISCRETISATION_ERROR
from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.mri.coil_maps import simulated_maps
from lpn_pipeline.mri.line_masks import central_lines
from lpn_pipeline.mri.operators.cartesian import MultiCoilMRI
from lpn_pipeline.mri.simulation import MRIProblem
from lpn_pipeline.mri.survey.espirit import espirit_maps
from lpn_pipeline.mri.survey.sampling import calibration_region
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.noise import gaussian_like
from lpn_pipeline.operators.weighting import Weighted
from lpn_pipeline.training.augmentation import log_uniform
from lpn_pipeline.training.complex_problems import smooth_field
from lpn_pipeline.training.guide.specimens import specimen

SMALLEST_CT, CT_SIDES = 16, (96, 256)
#: The share of wider CT problems whose object is no patient.
SPECIMENS = 0.55
#: The shares of evenly spaced lines, random lines, random points, spokes and spirals.
KINDS = (0.4, 0.3, 0.1, 0.1, 0.1)


def wider_ct(clean: Tensor, seed: int, random: np.random.Generator) -> Acquisition:
    """A scan with random views, arc, beam and dose, of a patient or of a specimen.

    `clean` is a square, or a stack of them, which gives a batch. The object is measured on pixels
    of half the size, since no real one is made of the image's.
    """
    whole, stack = clean.shape[-1], clean.reshape(-1, 1, *clean.shape[-2:])
    side = min(max(whole // 2, SMALLEST_CT), int(random.integers(*CT_SIDES)))
    if random.random() < SPECIMENS:
        fine = specimen(len(stack), 2 * side, random)[:, None]
    else:
        cut = int(random.integers(max(min(side, whole), whole // 3), whole + 1))
        top, left = ((whole - cut) * random.uniform(0.25, 0.75, 2)).astype(int)
        fine = stack[..., top : top + cut, left : left + cut]
        fine = functional.interpolate(fine, 2 * side, mode="bicubic").clamp(min=0)
    offsets = torch.arange(2 * side) - (side - 0.5)
    inside = (0.94 * side - offsets.hypot(offsets[:, None])).clamp(0, 1)
    fine = fine * inside * log_uniform(random, 0.8, 1.4)

    views, is_fan = round(side * log_uniform(random, 0.1, 1.4)) + 1, random.random() < 0.35
    arc = random.uniform(90, 170) if random.random() < 0.1 else 360 if is_fan else 180
    degrees = tuple(random.uniform(0, 180) + arc * np.arange(views) / views)
    distance = side * random.uniform(1.5, 4) if is_fan else None
    geometry = Geometry(
        (side, side), degrees, side, 1, 1, random.uniform(-1, 1), distance, distance
    )
    exact = make_projector(replace(geometry, shape=(2 * side, 2 * side), pixel_size=0.5)).forward(
        fine
    )
    noise_std = log_uniform(random, 0.001, 0.08) * math.sqrt(2 * views)
    noise, operator = noise_std * gaussian_like(exact, seed), make_projector(geometry)
    # A noise level is only an estimate, and a guide should mend what too weak a prior leaves.
    stated = math.hypot(noise_std * log_uniform(random, 0.7, 1.5), DISCRETISATION_ERROR)
    truth = functional.avg_pool2d(fine, 2).view(*clean.shape[:-2], side, side)
    if random.random() < 0.5:
        return Acquisition(exact + noise, operator, stated, truth=truth)
    # Fewer photons pass where the object is thick.
    weights = (random.uniform(0.5, 4) * (0.6 - exact[0, 0] / exact.max().clamp(min=1e-6))).exp()
    weighted = Weighted(operator, weights)
    return Acquisition(weighted.weigh(exact) + noise, weighted, stated, truth=truth)


def wider_mri(clean: Tensor, seed: int, random: np.random.Generator) -> Acquisition:
    """A scan with a random mask or trajectory. Lines also get a phase, and estimated maps."""
    side = len(clean)
    kind = random.choice(["even", "random", "points", "radial", "spiral"], p=KINDS)
    rate, centre = int(random.integers(2, 7)), random.uniform(0.06, 0.12)
    trajectory = str(kind) if kind in ("radial", "spiral") else None
    problem = MRIProblem(rate, centre, log_uniform(random, 0.02, 0.25), trajectory=trajectory)
    maps = simulated_maps((side, side), int(random.integers(4, 13)))
    middle, mask = central_lines(side, max(round(centre * side), 6)), None
    if kind == "points":
        mask = torch.from_numpy(random.random((side, side)) < 1 / rate) | middle.outer(middle)
    elif not trajectory:
        spaced = torch.arange(side) % min(rate, 4) == 0
        mask = middle | (spaced if kind == "even" else problem.lines(side, seed))
    if mask is None or mask.ndim > 1 or random.random() < 0.3:
        return problem.simulate(clean[None, None], seed, maps, mask)

    phase = smooth_field(6, side, random) * random.uniform(0.2, 1.5)
    measured = problem.simulate(clean[None, None], seed, maps * torch.exp(1j * phase), mask)
    kspace, noise_std = measured.measurement, measured.noise_std
    region = calibration_region(mask.expand(side, side))
    operator = MultiCoilMRI(espirit_maps(kspace[0], region, noise_std)[:1], mask, real=False)
    return Acquisition(kspace, operator, noise_std, truth=clean)


WIDER = {"ct": wider_ct, "mri": wider_mri}
