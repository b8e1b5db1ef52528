"""An image and smooth coil maps together, by Gauss-Newton steps (Uecker et al. 2008)."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from lpn_pipeline.mri.survey.least_squares import conjugate_gradients
from lpn_pipeline.tensors import norm

_NEWTON_STEPS, _INNER_STEPS, _RIDGE_DECAY = 9, 20, 3.0
#: In cycles per field of view: where the maps' spectrum has fallen to about a third.
_MAP_WIDTH = 4.0
#: The norm of the data for which a ridge of 1 is a good first one.
_DATA_NORM = 100.0

Normal = Callable[[Tensor], Tensor]


def jointly_fitted(normal: Normal, gridded: Tensor) -> Tensor:
    """The coil images, each one image times a smooth map, with normal(images) near `gridded`."""
    rows, columns = (torch.fft.fftfreq(n) * n for n in gridded.shape[1:])
    smoothness = (1 + (rows[:, None] ** 2 + columns**2) / (16 * _MAP_WIDTH**2)) ** -16
    gain = _DATA_NORM / norm(gridded)

    def unpacked(unknowns: Tensor) -> tuple[Tensor, Tensor]:
        """The image comes first, and then each map's weighted spectrum."""
        return unknowns[0], torch.fft.ifft2(smoothness * unknowns[1:], norm="ortho")

    def pulled_back(image: Tensor, maps: Tensor, residual: Tensor) -> Tensor:
        spectra = smoothness * torch.fft.fft2(image.conj() * residual, norm="ortho")
        return torch.cat([(maps.conj() * residual).sum(0, keepdim=True), spectra])

    def linearised(image: Tensor, maps: Tensor, ridge: float, step: Tensor) -> Tensor:
        image_step, maps_step = unpacked(step)
        return (
            pulled_back(image, maps, normal(image_step * maps + image * maps_step)) + ridge * step
        )

    unknowns = torch.cat([torch.ones_like(gridded[:1]), torch.zeros_like(gridded)])
    for count in range(_NEWTON_STEPS):
        (image, maps), ridge = unpacked(unknowns), _RIDGE_DECAY**-count
        descent = pulled_back(image, maps, gain * gridded - normal(image * maps)) - ridge * unknowns
        hessian = partial(linearised, image, maps, ridge)
        unknowns = unknowns + conjugate_gradients(hessian, descent, _INNER_STEPS)
    image, maps = unpacked(unknowns)
    return image * maps / gain
