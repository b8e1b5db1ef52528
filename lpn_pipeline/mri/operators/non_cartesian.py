"""Multi-coil MRI along any 2-D trajectory: A x = F_k (S_c x)."""

import torch
from torch import Tensor

from lpn_pipeline.mri.operators.cartesian import coil_images, combined
from lpn_pipeline.mri.operators.nufft import Nufft
from lpn_pipeline.operators.base import LinearOperator

#: What stays in a core's own cache.
_CACHED_PIXELS = 2**15


class NonCartesianMRI(LinearOperator):
    """Maps images (batch, sets, height, width) to samples (batch, coils, shots, samples).

    `maps` is (coils, height, width), or (sets, coils, height, width).
    """

    def __init__(self, maps: Tensor, nufft: Nufft, real: bool = True) -> None:
        self.maps = (maps if maps.ndim == 4 else maps[None]).contiguous()
        self.nufft, self.real = nufft, real
        self._conjugate_maps = self.maps.conj().resolve_conj()

    def forward(self, image: Tensor) -> Tensor:
        return self.nufft.forward(coil_images(image, self.maps))

    def adjoint(self, measurement: Tensor) -> Tensor:
        return combined(self.nufft.adjoint(measurement), self._conjugate_maps, self.real)

    def normal(self, image: Tensor) -> Tensor:
        _, coils, height, width = self.maps.shape
        step = max(_CACHED_PIXELS // (height * width), 1) if image.is_cpu else coils
        total = torch.zeros_like(image)
        for first in range(0, coils, step):
            some = slice(first, first + step)
            blurred = self.nufft.convolve(coil_images(image, self.maps[:, some]))
            total = total + combined(blurred, self._conjugate_maps[:, some], self.real)
        return total

    def start(self, measurement: Tensor) -> Tensor:
        """Gridding: the adjoint, with the density compensated."""
        return self.adjoint(measurement * self.nufft.density_weights.to(measurement.device))
