"""Problems as measured scans pose them, unlike the paper's four."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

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
from lpn_pipeline.training.augmentation import log_uniform

CT_SIDE = 256
#: The shares of evenly spaced lines, random lines, random points, spokes and spirals.
KINDS = (0.4, 0.3, 0.1, 0.1, 0.1)


def wider_ct(clean: Tensor, seed: int, random: np.random.Generator) -> Acquisition:
    """A scan with random views, arc and beam, of an object that fills the detector."""
    side = min(len(clean), CT_SIDE)
    if random.random() < 0.6:
        clean = functional.adaptive_avg_pool2d(clean[None], side)[0]
    else:
        top, left = ((len(clean) - side) * random.uniform(0.25, 0.75, 2)).astype(int)
        clean = clean[top : top + side, left : left + side]
    offsets = torch.arange(side) - (side - 1) / 2
    inside = (0.47 * side - offsets.hypot(offsets[:, None])).clamp(0, 1)
    clean = clean * inside * log_uniform(random, 0.8, 1.8)

    views, is_fan = round(log_uniform(random, 20, 240)), random.random() < 0.35
    arc = random.uniform(90, 170) if random.random() < 0.15 else 360 if is_fan else 180
    degrees = tuple(random.uniform(0, 180) + arc * np.arange(views) / views)
    distance = side * random.uniform(1.5, 4) if is_fan else None
    operator = make_projector(Geometry((side, side), degrees, side, 1, 1, 0, distance, distance))
    noise_std = log_uniform(random, 0.002, 0.06) * math.sqrt(2 * views)
    exact = operator.forward(clean[None, None])
    noisy = exact + noise_std * random.uniform(0.5, 1.1) * gaussian_like(exact, seed)
    return Acquisition(noisy, operator, noise_std, truth=clean)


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

    coarse = torch.from_numpy(random.standard_normal((1, 1, 6, 6), np.float32))
    phase = functional.interpolate(coarse, side, mode="bicubic")[0] * random.uniform(0.2, 1.5)
    measured = problem.simulate(clean[None, None], seed, maps * torch.exp(1j * phase), mask)
    kspace, noise_std = measured.measurement, measured.noise_std
    region = calibration_region(mask.expand(side, side))
    operator = MultiCoilMRI(espirit_maps(kspace[0], region, noise_std)[:1], mask, real=False)
    return Acquisition(kspace, operator, noise_std, truth=clean)


WIDER = {"ct": wider_ct, "mri": wider_mri}
