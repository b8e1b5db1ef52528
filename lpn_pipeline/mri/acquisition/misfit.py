"""Can any image, seen through these coil maps, give the data?"""

import torch
from torch import Tensor

from lpn_pipeline.mri import limits
from lpn_pipeline.mri.acquisition.base import PlannedSlice
from lpn_pipeline.mri.acquisition.cartesian import CartesianSlice
from lpn_pipeline.mri.acquisition.non_cartesian import NonCartesianSlice
from lpn_pipeline.mri.operators.cartesian import MultiCoilMRI
from lpn_pipeline.mri.operators.non_cartesian import NonCartesianMRI
from lpn_pipeline.mri.operators.trajectories import is_radial
from lpn_pipeline.mri.plan import Misfit
from lpn_pipeline.mri.survey.least_squares import conjugate_gradients
from lpn_pipeline.mri.survey.noise import background_noise
from lpn_pipeline.operators.base import LinearOperator
from lpn_pipeline.tensors import dot

_STEPS = 8
#: In cycles per pixel.
_CENTRE = 0.1


def measured_misfit(planned: PlannedSlice) -> Misfit | None:
    """What the maps leave unexplained, if that is more than sound scans leave."""
    if isinstance(planned, NonCartesianSlice):
        is_spokes = is_radial(planned.nufft.trajectory.numpy())
        share, limit = _off_the_grid(planned), limits.RADIAL_MISFIT if is_spokes else limits.MISFIT
    else:
        assert isinstance(planned, CartesianSlice)
        share, limit = _on_the_grid(planned), limits.MISFIT
    return Misfit(planned.index, share, limit) if share > limit else None


def _on_the_grid(planned: CartesianSlice) -> float:
    if planned.plan.half_echoes.value:  # the zeros that fill it fit no image
        return 0.0
    operator = MultiCoilMRI(planned.maps[0], planned.mask, real=False)
    variance = background_noise(planned.samples, planned.mask, planned.radius) ** 2
    weights = planned.mask.to(planned.radius)
    if planned.plan.coil_maps.value is not None:  # in the centre, noise does not hide wrong maps
        weights = weights * torch.exp(-((planned.radius / _CENTRE) ** 2))
    return _unexplained_share(operator, planned.samples, variance * dot(weights, weights), weights)


def _off_the_grid(planned: NonCartesianSlice) -> float:
    """The centre of k-space alone, on a coarse grid."""
    gridded = planned.gridded
    operator = NonCartesianMRI(gridded.coarse(planned.maps[0]), gridded.nufft, real=False)
    samples = planned.coils.mix(gridded.samples.to(planned.stored.device)).cpu()
    return _unexplained_share(
        operator, samples, planned.noise_floor**2 * gridded.taper.square().sum().item()
    )


def _unexplained_share(
    operator: LinearOperator, samples: Tensor, variance: float, weights: Tensor | float = 1
) -> float:
    """The share of the data that least squares leaves unexplained, beyond twice the noise.

    `variance` is the noise's, summed over the real parts of one coil's weighted samples.
    """
    image = conjugate_gradients(operator.normal, operator.adjoint(samples[None]), _STEPS)
    residual, samples = weights * (operator.forward(image)[0] - samples), weights * samples
    excess = max(dot(residual, residual) - 4 * len(samples) * variance, 0)
    return (excess / dot(samples, samples)) ** 0.5
