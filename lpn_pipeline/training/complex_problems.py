"""MR problems as measured scans pose them, for a prior of complex images.

Clean images are magnitudes that a scanner has filtered and interpolated. So each gets a phase,
and is cut to the middle of its k-space, which makes it as sharp as a raw image.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.mri.coil_maps import simulated_maps
from lpn_pipeline.mri.limits import MAP_ERROR
from lpn_pipeline.mri.line_masks import central_lines, random_lines
from lpn_pipeline.mri.operators.cartesian import (
    MultiCoilMRI,
    centre_crop,
    centred_fft,
    centred_ifft,
    combined,
)
from lpn_pipeline.mri.operators.non_cartesian import NonCartesianMRI
from lpn_pipeline.mri.simulation import shared_nufft
from lpn_pipeline.mri.survey.espirit import espirit_maps
from lpn_pipeline.mri.survey.sampling import calibration_region
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.noise import gaussian_like
from lpn_pipeline.solvers.solve import Method
from lpn_pipeline.tensors import squared_magnitude
from lpn_pipeline.training.augmentation import log_uniform
from lpn_pipeline.training.losses import ERROR_FLOOR
from lpn_pipeline.training.solver_loss import (
    ThroughSolver,
    nth_problem,
    reconstructed,
    solved_with_gradients,
)

#: How often each way of sampling is drawn.
KINDS = {"full": 0.1, "even": 0.35, "random": 0.2, "grid": 0.1, "points": 0.1}
KINDS |= {"radial": 0.12, "spiral": 0.03}
#: Of each real number, where bright tissue is 1.
NOISE_RANGE = 0.004, 0.14
#: The share of each side of k-space that is kept.
KEPT_RANGE = 0.5, 0.85
#: So many scans come with maps that leave the image its whole phase.
GIVEN_MAPS = 0.15
SMALLEST_SIDE, CALIBRATION_RANGE = 32, (12, 28)


@dataclass
class ThroughComplexSolver(ThroughSolver):
    """`ThroughSolver` on `complex_scan`s. The phase counts too, or noise could pass for signal."""

    def __call__(self, lpn: LPN, clean: Tensor, seeds: list[int], progress: float) -> Tensor:
        errors = []
        for image, seed in zip(clean, seeds, strict=True):
            scan = complex_scan(image[0], random := np.random.default_rng([seed, 1]))
            result = solved_with_gradients(lpn, scan, self.iterations, self.unrolled_steps, random)
            assert scan.truth is not None
            errors.append(squared_magnitude(result - scan.truth).mean() + ERROR_FLOOR)
        return torch.stack(errors).log().mean() + self.stiffness_penalty * lpn.normaliser().log()

    def restore(self, lpn: LPN, clean: Tensor, seed: int) -> tuple[Tensor, Tensor]:
        return reconstructed(lpn, "mri", Method(), clean, seed, WithPhase())


@dataclass(frozen=True)
class WithPhase:
    """For validation: the paper's problems in turn, on whole slices with a smooth phase."""

    noise: float = 1.0

    def noisier(self, factor: float) -> "WithPhase":
        return WithPhase(factor * self.noise)

    def simulate(self, clean: Tensor, seed: int) -> Acquisition:
        height, width = clean.shape[-2:]
        phase = smooth_field(5, max(height, width), np.random.default_rng(seed))[:height, :width]
        image = torch.polar(clean, phase.to(clean).expand_as(clean))
        scan = nth_problem("mri", seed).noisier(self.noise).simulate(image, seed)
        assert isinstance(scan.operator, MultiCoilMRI)
        return replace(scan, operator=MultiCoilMRI(scan.operator.maps, scan.operator.mask, False))


def complex_scan(clean: Tensor, random: np.random.Generator) -> Acquisition:
    """A random scan of a (height, width) magnitude. Its truth is complex, and smaller."""
    device, image = clean.device, _raw_image(clean.cpu().float(), random)
    side, kind = len(image), str(random.choice(list(KINDS), p=list(KINDS.values())))
    coils = int(random.choice([4, 4, 6, 8, 8] + [1, 1] * (kind in ("full", "random"))))
    maps = simulated_maps((side, side), coils, random.uniform(1.15, 2))
    noise_std = NOISE_RANGE[0] * (NOISE_RANGE[1] / NOISE_RANGE[0]) ** random.beta(1.5, 1.5)
    seed, is_on_grid = int(random.integers(2**31)), kind not in ("radial", "spiral")
    noise = 2**0.5 * noise_std * gaussian_like(maps, seed)
    kspace = centred_fft(maps * image) + noise

    centre = central_lines(side, int(random.integers(*CALIBRATION_RANGE)))
    mask = _mask(kind, centre, coils, random) if is_on_grid else centre.outer(centre)
    region, used = calibration_region(mask.expand(side, side)), maps
    if coils > 1 and random.random() > GIVEN_MAPS:
        used = espirit_maps(mask * kspace, region, noise_std)[0]
    truth, used = combined(maps * image, used[None].conj(), False)[0].to(device), used.to(device)
    if is_on_grid:
        operator = MultiCoilMRI(used, mask, real=False)
        return Acquisition(
            (mask * kspace)[None].to(device), operator, MAP_ERROR * noise_std, truth=truth
        )
    nufft = shared_nufft(
        kind, (side, side), float(random.choice([3, 6] if kind == "radial" else [3]))
    )
    samples = nufft.forward((maps * image)[None])
    samples = (samples + 2**0.5 * noise_std * gaussian_like(samples, seed)).to(device)
    return Acquisition(samples, NonCartesianMRI(used, nufft, real=False), noise_std, truth=truth)


def _raw_image(clean: Tensor, random: np.random.Generator) -> Tensor:
    """A square with air around it, and a phase that is partly smooth and partly the tissue's."""
    side = max(min(clean.shape), SMALLEST_SIDE)
    clean = centre_crop(functional.pad(clean, (SMALLEST_SIDE // 2,) * 4), (side, side))
    # The noise of a magnitude has a floor, and a raw image has none.
    clean = (clean.square() - random.uniform(0, 0.05) ** 2).clamp(min=0).sqrt()
    offsets = torch.linspace(-1, 1, side).abs() ** (power := random.uniform(2, 6))
    inside = (side / 4 * (0.93 - (offsets[:, None] + offsets) ** (1 / power))).clamp(0, 1)
    phase = random.uniform(0.2, 1.5) * smooth_field(5, side, random)
    fine = smooth_field(20, side, random) / 2 + torch.sin(random.uniform(2, 6) * clean)
    image = torch.polar(clean * inside, phase + log_uniform(random, 0.02, 0.5) * fine)
    kept = max(16 * round(side * random.uniform(*KEPT_RANGE) / 16), SMALLEST_SIDE)
    return centred_ifft(centre_crop(centred_fft(image), (kept, kept))) * (kept / side)


def smooth_field(knots: int, side: int, random: np.random.Generator) -> Tensor:
    coarse = torch.from_numpy(random.standard_normal((1, 1, knots, knots), np.float32))
    return functional.interpolate(coarse, side, mode="bicubic")[0, 0]


def _mask(kind: str, centre: Tensor, coils: int, random: np.random.Generator) -> Tensor:
    """Of lines or of points, with the `centre` that coil maps need."""
    side, index = len(centre), torch.arange(len(centre))
    match kind:
        case "even":
            return centre | (index % int(random.integers(2, 4 if coils < 6 else 5)) == 0)
        case "random":
            rate = random.uniform(1.5, 2.5 if coils == 1 else 5)
            return centre | random_lines(side, rate, 0.04, int(random.integers(2**31)))
        case "grid":
            return centre.outer(centre) | (index % 2 == 0).outer(index % 2 == 0)
        case "points":
            chosen = random.random((side, side)) < 1 / random.uniform(2, 8)
            return centre.outer(centre) | torch.from_numpy(chosen)
    return torch.ones_like(centre)
