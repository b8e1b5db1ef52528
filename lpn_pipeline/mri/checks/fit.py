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
from lpn_pipeline.mri.plan import MRIPlan
from lpn_pipeline.mri.survey.least_squares import conjugate_gradients
from lpn_pipeline.mri.survey.noise import background_noise
from lpn_pipeline.operators.base import LinearOperator
from lpn_pipeline.scans.findings import Finding
from lpn_pipeline.tensors import dot

_STEPS = 8
#: In cycles per pixel.
_CENTRE = 0.1


def misfit(planned: PlannedSlice) -> list[Finding]:
    if isinstance(planned, NonCartesianSlice):
        return _non_cartesian_fit(planned)
    assert isinstance(planned, CartesianSlice)
    return _cartesian_fit(planned)


def _cartesian_fit(planned: CartesianSlice) -> list[Finding]:
    if planned.plan.half_echoes.value:  # the zeros that fill it fit no image
        return []
    operator = MultiCoilMRI(planned.maps[0], planned.mask, real=False)
    variance = background_noise(planned.samples, planned.mask, planned.radius) ** 2
    weights = planned.mask.to(planned.radius)
    if planned.plan.coil_maps.value is not None:  # in the centre, noise does not hide wrong maps
        weights = weights * torch.exp(-((planned.radius / _CENTRE) ** 2))
    share = _unexplained_share(operator, planned.samples, variance * dot(weights, weights), weights)
    causes = (
        "Check scan.coil_axis, scan.slice_axis and scan.reference, or try scan.sets=2. Motion, "
        "and lines of several images in one k-space, do this too."
    )
    return _findings(planned.plan, share, limits.MISFIT, causes)


def _non_cartesian_fit(planned: NonCartesianSlice) -> list[Finding]:
    """The centre of k-space alone, on a coarse grid."""
    gridded = planned.gridded
    operator = NonCartesianMRI(gridded.coarse(planned.maps[0]), gridded.nufft, real=False)
    samples = planned.coils.mix(gridded.samples.to(planned.stored.device)).cpu()
    share = _unexplained_share(
        operator, samples, planned.noise_floor**2 * gridded.taper.square().sum().item()
    )
    limit = limits.RADIAL_MISFIT if is_radial(planned.nufft.trajectory.numpy()) else limits.MISFIT
    causes = (
        "Check scan.coil_axis and scan.slice_axis, and that scan.trajectory has the order and the "
        "angles of the readouts. Gradient delays that could not be fitted, off-resonance, and an "
        "object outside the image do this too."
    )
    return _findings(planned.plan, share, limit, causes)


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


def _findings(plan: MRIPlan, share: float, limit: float, causes: str) -> list[Finding]:
    if share <= limit:
        return []
    if plan.coil_maps.value is None:
        advice = "No coil maps were found that explain the data, so the image may be wrong."
        return [Finding("unexplained", f"{advice} {causes}", share, limit)]
    advice = (
        "problem.coil_maps does not explain the data, so the image may be wrong. The maps may "
        "be of another slice, flipped, conjugated, or in another order of coils. Check them, "
        "or leave the key out to have them estimated."
    )
    return [Finding("wrong_maps", advice, share, limit)]
