"""Simulated CT: from clean images (batch, 1, height, width) to an acquisition."""

from dataclasses import dataclass, replace

from torch import Tensor

from lpn_pipeline.ct.geometry import Geometry
from lpn_pipeline.ct.projectors.choice import make_projector
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.noise import LOWEST_RELATIVE_NOISE, gaussian_like


@dataclass(frozen=True)
class CTProblem:
    angles: int
    noise_std: float
    bins: int = 400
    projector: str = "auto"

    def noisier(self, factor: float) -> "CTProblem":
        return replace(self, noise_std=factor * self.noise_std)

    def simulate(self, clean: Tensor, seed: int) -> Acquisition:
        geometry = Geometry.of_paper((clean.shape[-2], clean.shape[-1]), self.angles, self.bins)
        operator = make_projector(geometry, self.projector)
        sinogram = operator.forward(clean)
        noisy = sinogram + self.noise_std * gaussian_like(sinogram, seed)
        noise_std = max(self.noise_std, LOWEST_RELATIVE_NOISE)
        return Acquisition(noisy, operator, noise_std, truth=clean[0, 0])
