"""Simulated problems: from clean images (batch, 1, height, width) to an acquisition."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.coil_maps import simulated_maps
from lpn_pipeline.operators.ct import Geometry
from lpn_pipeline.operators.fastmri_masks import fastmri_lines
from lpn_pipeline.operators.masks import random_lines
from lpn_pipeline.operators.mri import MultiCoilMRI
from lpn_pipeline.operators.projectors import make_projector

#: The automatic weight grows without limit as the noise vanishes, so it assumes at least this.
LOWEST_RELATIVE_NOISE = 1e-4


@dataclass(frozen=True)
class CTProblem:
    angles: int
    noise_std: float
    bins: int = 400
    projector: str = "auto"

    def noisier(self, factor: float) -> "CTProblem":
        return replace(self, noise_std=factor * self.noise_std)

    def simulate(self, clean: Tensor, seed: int) -> Acquisition:
        geometry = Geometry.of_paper(_shape(clean), self.angles, self.bins)
        operator = make_projector(geometry, self.projector)
        sinogram = operator.forward(clean)
        noisy = sinogram + self.noise_std * gaussian_like(sinogram, seed)
        noise_std = max(self.noise_std, LOWEST_RELATIVE_NOISE)
        return Acquisition(noisy, operator, noise_std, truth=clean[0, 0])


@dataclass(frozen=True)
class MRIProblem:
    acceleration: float
    centre_fraction: float
    #: The complex noise's RMS, over that of the acquired samples.
    relative_noise: float = 0.1
    mask_type: str = "paper"

    def lines(self, width: int, seed: int) -> Tensor:
        if self.mask_type == "paper":
            return random_lines(width, self.acceleration, self.centre_fraction, seed)
        return fastmri_lines(self.mask_type, width, self.acceleration, self.centre_fraction, seed)

    def noisier(self, factor: float) -> "MRIProblem":
        return replace(self, relative_noise=factor * self.relative_noise)

    def simulate(
        self, clean: Tensor, seed: int, maps: Tensor | None = None, mask: Tensor | None = None
    ) -> Acquisition:
        mask = self.lines(clean.shape[-1], seed) if mask is None else mask
        maps = simulated_maps(_shape(clean)) if maps is None else maps
        operator = MultiCoilMRI(maps.to(clean.device, clean.dtype.to_complex()), mask)
        kspace = operator.forward(clean)
        rms = (kspace.abs().square().mean() / operator.mask.mean()).sqrt().item()
        noisy = kspace + self.relative_noise * rms * operator.mask * gaussian_like(kspace, seed)
        noise_std = max(self.relative_noise * rms / 2**0.5, LOWEST_RELATIVE_NOISE)
        return Acquisition(noisy, operator, noise_std, truth=clean[0, 0])


Problem = CTProblem | MRIProblem

PAPER_PROBLEMS: dict[str, dict[str, Problem]] = {
    "ct": {"ct_low_dose": CTProblem(180, 1.0), "ct_sparse_view": CTProblem(60, 0.1)},
    "mri": {"mri_r2": MRIProblem(2, 0.1), "mri_r4": MRIProblem(4, 0.05)},
}


def gaussian_like(tensor: Tensor, seed: int) -> Tensor:
    """Unit variance, and the same numbers on any device and in any precision."""
    dtype = torch.complex64 if tensor.is_complex() else torch.float32
    generator = torch.Generator().manual_seed(seed)
    return torch.randn(tensor.shape, generator=generator, dtype=dtype).to(tensor)


def _shape(image: Tensor) -> tuple[int, int]:
    return image.shape[-2], image.shape[-1]
