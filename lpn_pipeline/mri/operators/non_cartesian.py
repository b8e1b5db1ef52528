"""Multi-coil MRI along any 2-D trajectory: A x = F_k (S_c x)."""

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.mri.operators.cartesian import coil_images, combined, groups_of_coils
from lpn_pipeline.mri.operators.nufft import Nufft
from lpn_pipeline.operators.base import LinearOperator

#: What stays in a core's own cache.
_CACHED_PIXELS = 2**15
#: In cycles per pixel. A measured trajectory may just pass the edge of k-space.
_FARTHEST = 0.55


class NonCartesianMRI(LinearOperator):
    """Maps images (batch, sets, height, width) to samples (batch, coils, shots, samples).

    Args:
        maps: (coils, height, width), or (sets, coils, height, width).
        trajectory: (shots, samples, 2) in cycles per pixel, so within ±0.5: down the rows, and
            then along them.
        real: Whether images are real.
    """

    def __init__(
        self, maps: Tensor, trajectory: Tensor | np.ndarray | Nufft, real: bool = True
    ) -> None:
        self.maps, self.real = (maps if maps.ndim == 4 else maps[None]).contiguous(), real
        self.nufft = trajectory if isinstance(trajectory, Nufft) else _nufft(trajectory, self.maps)
        self._conjugate_maps = self.maps.conj().resolve_conj()

    def forward(self, image: Tensor) -> Tensor:
        return self.nufft.forward(coil_images(image, self.maps))

    def adjoint(self, measurement: Tensor) -> Tensor:
        return combined(self.nufft.adjoint(measurement), self._conjugate_maps, self.real)

    def normal(self, image: Tensor) -> Tensor:
        total = torch.zeros_like(image)
        for some in groups_of_coils(self.maps, _CACHED_PIXELS):
            blurred = self.nufft.convolve(coil_images(image, self.maps[:, some]))
            total = total + combined(blurred, self._conjugate_maps[:, some], self.real)
        return total

    def start(self, measurement: Tensor) -> Tensor:
        """Gridding: the adjoint, with the density compensated."""
        return self.adjoint(measurement * self.nufft.density_weights.to(measurement.device))


def _nufft(trajectory: Tensor | np.ndarray, maps: Tensor) -> Nufft:
    points = torch.as_tensor(trajectory)
    require(
        points.ndim == 3 and points.shape[2] == 2 and not points.is_complex(),
        f"trajectory has shape {tuple(points.shape)}. Give real values, as (shots, samples, 2).",
    )
    require(
        points.abs().max() <= _FARTHEST,
        f"trajectory reaches {points.abs().max():.3g}, but k-space ends at 0.5 cycles per pixel. "
        "Divide radians by 2π, and cycles per field of view by the image's side.",
    )
    return Nufft(points, (maps.shape[2], maps.shape[3]))
