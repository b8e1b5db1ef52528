"""Simulated MRI: from clean images (batch, 1, height, width) to an acquisition."""

from dataclasses import dataclass, replace

from torch import Tensor

from lpn_pipeline.mri.cartesian import MultiCoilMRI
from lpn_pipeline.mri.coil_maps import simulated_maps
from lpn_pipeline.mri.fastmri_masks import fastmri_lines
from lpn_pipeline.mri.line_masks import random_lines
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.noise import LOWEST_RELATIVE_NOISE, gaussian_like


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
        maps = simulated_maps((clean.shape[-2], clean.shape[-1])) if maps is None else maps
        operator = MultiCoilMRI(maps.to(clean.device, clean.dtype.to_complex()), mask)
        kspace = operator.forward(clean)
        rms = (kspace.abs().square().mean() / operator.mask.mean()).sqrt().item()
        noisy = kspace + self.relative_noise * rms * operator.mask * gaussian_like(kspace, seed)
        noise_std = max(self.relative_noise * rms / 2**0.5, LOWEST_RELATIVE_NOISE)
        return Acquisition(noisy, operator, noise_std, truth=clean[0, 0])
