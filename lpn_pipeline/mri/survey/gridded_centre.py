"""The centre of non-Cartesian k-space, as a small problem of its own."""

import math
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.mri.operators.cartesian import centred_fft, root_sum_of_squares
from lpn_pipeline.mri.operators.nufft import Nufft
from lpn_pipeline.mri.survey.joint_fit import jointly_fitted
from lpn_pipeline.mri.survey.least_squares import conjugate_gradients

_SIDE = 40
#: The taper is flat out to this share of the grid's edge.
_FLAT = 0.7
_STEPS = 12
_LEAST_CALIBRATION, _MOST_CALIBRATION, _COVERED = 12, 24, 0.8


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

    def kspace(self) -> Tensor:
        """Cartesian (coils, size, size), of which only the centre is filled.

        All the coils together fill the gaps. Then each is fitted on its own where the object is,
        for what maps so smooth cannot follow.
        """
        normal = partial(self.nufft.convolve, compensated=True)
        gridded = self.nufft.adjoint(self.samples * self.nufft.density_weights)
        images = jointly_fitted(normal, gridded)
        support = functional.avg_pool2d(root_sum_of_squares(images)[None], 3, 1, 1)
        support = (support / support.max()).sqrt()
        images = images + support * conjugate_gradients(
            lambda x: support * normal(support * x), support * (gridded - normal(images)), _STEPS
        )
        before = self.size // 2 - self.side // 2
        return functional.pad(centred_fft(images), (before, self.size - self.side - before) * 2)

    def coarse(self, maps: Tensor) -> Tensor:
        """Maps at the pixels of the coarse grid."""
        pixels = (torch.arange(self.side) - self.side // 2) * self.size / self.side
        nearest = (pixels.round().long() + self.size // 2).clamp(0, self.size - 1)
        return maps.cpu()[..., nearest, :][..., nearest]

    def covered_side(self) -> int:
        """The side of the central square in which the samples leave few gaps."""
        sides = range(_MOST_CALIBRATION, _LEAST_CALIBRATION, -2)
        return min(next(filter(self._covers, sides), _LEAST_CALIBRATION), self.side)

    def _covers(self, side: int) -> bool:
        reach = self.side * self.nufft.trajectory[0].abs().amax(-1)
        return bool(self.nufft.density_weights[0, reach < side / 2].sum() > _COVERED * side**2)
