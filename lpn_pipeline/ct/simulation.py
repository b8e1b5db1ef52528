"""Simulated CT: from clean images (batch, 1, height, width) to an acquisition."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import IMAGE_SPAN, Geometry
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.noise import LOWEST_RELATIVE_NOISE, gaussian_like
from lpn_pipeline.operators.weighting import Weighted

#: Per unit of length, where the image is 1. It spans 360 mm, and water, at 0.5, stops 2% a mm.
ATTENUATION = 0.02 / 0.5 * 360 / IMAGE_SPAN


@dataclass(frozen=True)
class CTProblem:
    angles: int
    noise_std: float
    bins: int = 400
    projector: str = "auto"
    #: Sent along each ray. If given, the noise is that of counting them, in place of `noise_std`.
    photons: float | None = None

    def noisier(self, factor: float) -> "CTProblem":
        photons = self.photons and self.photons / max(factor, LOWEST_RELATIVE_NOISE) ** 2
        return replace(self, noise_std=factor * self.noise_std, photons=photons)

    def simulate(self, clean: Tensor, seed: int) -> Acquisition:
        geometry = Geometry.of_paper((clean.shape[-2], clean.shape[-1]), self.angles, self.bins)
        operator = make_projector(geometry, self.projector)
        sinogram = operator.forward(clean)
        if self.photons:
            noisy, weights = count_photons(sinogram, self.photons, seed)
            weighted = Weighted(operator, weights)
            return Acquisition(weighted.weigh(noisy), weighted, 1.0, truth=clean[0, 0])
        noisy = sinogram + self.noise_std * gaussian_like(sinogram, seed)
        noise_std = max(self.noise_std, LOWEST_RELATIVE_NOISE)
        return Acquisition(noisy, operator, noise_std, truth=clean[0, 0])


def count_photons(sinogram: Tensor, photons: float, seed: int) -> tuple[Tensor, Tensor]:
    """The line integrals that Poisson counts give, and their inverse variances."""
    expected = photons * np.exp(-ATTENUATION * sinogram.numpy(force=True).astype(float))
    # Half a count more makes the logarithm unbiased to second order, and finite at zero.
    counts = np.random.default_rng(seed).poisson(expected) + 0.5
    noisy, weights = np.log(photons / counts) / ATTENUATION, ATTENUATION**2 * counts
    return torch.from_numpy(noisy).to(sinogram), torch.from_numpy(weights).to(sinogram)
