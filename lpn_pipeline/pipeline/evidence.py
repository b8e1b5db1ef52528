"""What a guide is shown of a first reconstruction."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.networks.coupled import Coupled
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.interfaces import Prior
from lpn_pipeline.solvers.spectra import Basis
from lpn_pipeline.solvers.weight import descriptors

#: These bring fine detail, and what the data leave open, to a size of about 1.
DETAIL_GAIN, FILLING_GAIN = 80, 40
#: The share of its largest curvature at which the prior is compared with the data.
FILLING_CURVATURE = 0.1


class Evidence(NamedTuple):
    """A guide's input. Every plane of the image is one entry of the batch."""

    #: The image, its detail, the part of it that the prior filled in, and its residual.
    planes: Tensor
    #: The descriptors of the automatic weight, and the logarithm of the residual's size.
    numbers: Tensor
    #: The smooth phase that was taken out of a complex image, or else 1.
    phase: Tensor | float

    def with_neighbours(self, prior: Prior) -> "Evidence":
        """Add what a coupled prior's slices show of each other, as far as it links them.

        The planes are the differences from two slices on each side, and the nearer ones' residuals.
        The numbers are the strengths of both links, and the logarithm of their distance.
        """
        volumes = self.planes.unflatten(0, (-1, len(prior.modes) if prior.modes is not None else 1))
        depth, images, residuals = volumes.shape[1], (volumes[:, :, 0] + 1) / 2, volumes[:, :, -1]
        strengths, logarithms = images.new_zeros(2, depth)
        if isinstance(prior, Coupled):
            linked = len(prior.links.distances)
            strengths[:linked] = prior.links.strengths
            logarithms[:linked] = prior.links.logarithms
        after, before = strengths, strengths.roll(1)
        reaches = {1: after, -1: before, 2: after * after.roll(-1), -2: before * before.roll(1)}
        planes = [
            reach[:, None, None] * (DETAIL_GAIN * (images.roll(-step, 1) - images)).asinh()
            for step, reach in reaches.items()
        ]
        planes += [reaches[step][:, None, None] * residuals.roll(-step, 1) for step in (1, -1)]
        distance = (after * logarithms + before * logarithms.roll(1)) / 2
        numbers = torch.stack([after, before, distance], 1).repeat(len(volumes), 1)
        more = torch.stack(planes, 2).flatten(0, 1)
        return self._replace(
            planes=torch.cat([self.planes, more], 1), numbers=torch.cat([self.numbers, numbers], 1)
        )


def evidence(
    prior: Prior, fidelity: Fidelity, weight: float, noise_std: float, image: Tensor
) -> Evidence:
    shape = -1, 1, *image.shape[-2:]
    residual = fidelity.reconstructed_residual(image)
    curvature = FILLING_CURVATURE * prior.curvature(image)
    basis = Basis(prior, fidelity)
    left_open = curvature / (weight * basis.data_spectrum + curvature).clamp(min=1e-30)
    filled = basis.filtered(image + 0j, left_open)

    image, filled, residual = (each.reshape(shape) for each in (image, filled, residual))
    phase: Tensor | float = 1.0
    if image.is_complex():
        phase = smooth_phase(image)
        image, filled, residual = (each * phase.conj() for each in (image, filled, residual))
    image, filled, residual = image.real, filled.real, residual.real

    size = residual.square().mean((1, 2, 3), keepdim=True).sqrt().clamp(min=1e-6)
    detail = (DETAIL_GAIN * (image - _local_mean(image))).asinh()
    planes = [
        2 * image - 1,
        detail,
        (FILLING_GAIN * filled).asinh(),
        (residual / size).clamp(-6, 6),
    ]
    described = descriptors(fidelity, noise_std).to(image).expand(len(image), -1)
    level = (size.view(-1, 1) / 0.02).log().clamp(-3, 3)
    return Evidence(torch.cat(planes, 1), torch.cat([described, level], 1), phase)


def smooth_phase(image: Tensor) -> Tensor:
    """The phase of a complex image's local mean, as numbers of modulus 1."""
    planes = image.reshape(-1, 1, *image.shape[-2:])
    return torch.complex(_local_mean(planes.real), _local_mean(planes.imag)).sgn().view_as(image)


def _local_mean(planes: Tensor) -> Tensor:
    return functional.avg_pool2d(functional.pad(planes, (2,) * 4, "replicate"), 5, stride=1)
