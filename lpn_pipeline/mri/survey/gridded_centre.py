"""The centre of non-Cartesian k-space, as a small problem of its own."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.mri.operators.cartesian import centred_fft
from lpn_pipeline.mri.operators.nufft import Nufft
from lpn_pipeline.mri.survey.least_squares import conjugate_gradients
from lpn_pipeline.mri.survey.sampling import Region, central_square
from lpn_pipeline.tensors import norm, squared_magnitude

_SIDE = 40
#: The taper is flat out to this share of the grid's edge.
_FLAT = 0.7
_LEAST_CALIBRATION, _MOST_CALIBRATION, _COVERED = 12, 24, 0.8
_NEWTON_STEPS, _INNER_STEPS, _RIDGE_DECAY = 9, 20, 3.0
#: In cycles per field of view: where the maps' spectrum has fallen to about a third.
_MAP_WIDTH = 4.0
#: The norm of the data for which a ridge of 1 is a good first one.
_DATA_NORM = 100.0


class GriddedCentre:
    """The samples near the centre, tapered, on a coarse grid over the same field of view."""

    def __init__(self, samples: Tensor, trajectory: Tensor, size: int) -> None:
        self.size, self.side = size, min(_SIDE, size)
        coarse = trajectory.cpu() * size / self.side
        outward = 2 * coarse.norm(dim=-1)
        inside = outward < 1
        taper = torch.cos(math.pi / 2 * ((outward[inside] - _FLAT) / (1 - _FLAT)).clamp(min=0)) ** 2
        self.nufft = Nufft(coarse[inside][None], (self.side, self.side))
        self.taper = taper.to(samples.real.dtype)
        self.samples = (samples.cpu()[:, inside] * self.taper)[:, None]

    @cached_property
    def images(self) -> Tensor:
        """Those of the coils, by gridding."""
        return self.nufft.adjoint(self.samples * self.nufft.density_weights)

    @property
    def power(self) -> Tensor:
        return squared_magnitude(self.images).sum(0)

    def kspace(self) -> Tensor:
        """Cartesian (coils, size, size) with only its centre. The coils together fill the gaps."""
        images = _jointly_fitted(partial(self.nufft.convolve, compensated=True), self.images)
        before = self.size // 2 - self.side // 2
        return functional.pad(centred_fft(images), (before, self.size - self.side - before) * 2)

    def coarse(self, maps: Tensor) -> Tensor:
        """Maps at the pixels of the coarse grid."""
        pixels = (torch.arange(self.side) - self.side // 2) * self.size / self.side
        nearest = (pixels.round().long() + self.size // 2).clamp(0, self.size - 1)
        return maps.cpu()[..., nearest, :][..., nearest]

    def region(self, side: int | None) -> Region:
        """The central square of that side, or else the widest in which samples leave few gaps."""
        reach = self.side * self.nufft.trajectory[0].abs().amax(-1)
        covered = (
            n
            for n in range(_MOST_CALIBRATION, _LEAST_CALIBRATION, -2)
            if self.nufft.density_weights[0, reach < n / 2].sum() > _COVERED * n**2
        )
        side = side or next(covered, _LEAST_CALIBRATION)
        return central_square((self.size, self.size), min(side, self.side))


def _jointly_fitted(normal: Callable[[Tensor], Tensor], gridded: Tensor) -> Tensor:
    """Coil images, as one image times smooth maps, by Gauss-Newton steps (Uecker et al. 2008)."""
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
