"""Simulated MRI: from clean images (batch, 1, height, width) to an acquisition."""

from dataclasses import dataclass, replace
from functools import lru_cache

from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.mri.coil_maps import simulated_maps
from lpn_pipeline.mri.line_masks import fastmri_lines, random_lines
from lpn_pipeline.mri.operators.cartesian import MultiCoilMRI
from lpn_pipeline.mri.operators.non_cartesian import NonCartesianMRI
from lpn_pipeline.mri.operators.nufft import Nufft
from lpn_pipeline.mri.operators.trajectories import TRAJECTORIES
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.noise import LOWEST_RELATIVE_NOISE, gaussian_like


@dataclass(frozen=True)
class MRIProblem:
    acceleration: float
    centre_fraction: float
    #: The complex noise's RMS, over that of the acquired samples.
    relative_noise: float = 0.1
    mask_type: str = "paper"
    #: "radial" or "spiral", in place of lines.
    trajectory: str | None = None

    def lines(self, width: int, seed: int) -> Tensor:
        if self.mask_type == "paper":
            return random_lines(width, self.acceleration, self.centre_fraction, seed)
        return fastmri_lines(self.mask_type, width, self.acceleration, self.centre_fraction, seed)

    def noisier(self, factor: float) -> "MRIProblem":
        return replace(self, relative_noise=factor * self.relative_noise)

    def simulate(
        self, clean: Tensor, seed: int, maps: Tensor | None = None, mask: Tensor | None = None
    ) -> Acquisition:
        shape = clean.shape[-2], clean.shape[-1]
        maps = simulated_maps(shape) if maps is None else maps
        maps = maps.to(clean.device, clean.dtype.to_complex())
        operator: MultiCoilMRI | NonCartesianMRI
        if self.trajectory:
            require(
                mask is None,
                f"problem.mask does not apply to a {self.trajectory} trajectory. Leave it out.",
            )
            operator = NonCartesianMRI(
                maps, shared_nufft(self.trajectory, shape, self.acceleration)
            )
            area = operator.nufft.density_weights.to(clean.device)
        else:
            operator = MultiCoilMRI(maps, self.lines(shape[1], seed) if mask is None else mask)
            area = operator.mask
        kspace = operator.forward(clean)
        # Each sample counts by the area that it covers, or a crowded centre would set the noise.
        rms = ((area * kspace.abs().square()).mean() / area.mean()).sqrt().item()
        noisy = kspace + self.relative_noise * rms * (area != 0) * gaussian_like(kspace, seed)
        noise_std = max(self.relative_noise * rms / 2**0.5, LOWEST_RELATIVE_NOISE)
        return Acquisition(noisy, operator, noise_std, truth=clean[0, 0])


@lru_cache(maxsize=8)
def shared_nufft(trajectory: str, shape: tuple[int, int], acceleration: float) -> Nufft:
    """Slices of one shape share the kernel and the density weights."""
    return Nufft(TRAJECTORIES[trajectory](max(shape), acceleration), shape)
