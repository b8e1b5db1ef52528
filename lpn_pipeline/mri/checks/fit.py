"""Can any image, seen through these coil maps, give the data?"""

from torch import Tensor

from lpn_pipeline.mri import limits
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


def cartesian_fit(planned: CartesianSlice) -> list[Finding]:
    if planned.plan.half_echoes.value:  # the zeros that fill it fit no image
        return []
    operator = MultiCoilMRI(planned.maps[0], planned.mask, real=False)
    variance = background_noise(planned.samples, planned.mask, planned.radius) ** 2
    share = _misfit(operator, planned.samples, variance * planned.mask.sum().item())
    causes = (
        "Check scan.coil_axis, scan.slice_axis and scan.reference, or try scan.sets=2. Motion, "
        "and lines of several images in one k-space, do this too."
    )
    return _findings(planned.plan, share, limits.MISFIT, causes)


def non_cartesian_fit(planned: NonCartesianSlice) -> list[Finding]:
    """The centre of k-space alone, on a coarse grid."""
    gridded = planned.gridded
    operator = NonCartesianMRI(gridded.coarse(planned.maps[0]), gridded.nufft, real=False)
    samples = planned.coils.mix(gridded.samples.to(planned.stored.device)).cpu()
    share = _misfit(operator, samples, planned.noise_floor**2 * gridded.taper.square().sum().item())
    limit = limits.RADIAL_MISFIT if is_radial(planned.nufft.trajectory.numpy()) else limits.MISFIT
    causes = (
        "Check that scan.trajectory has the order and the angles of the readouts, and that "
        "scan.size holds the whole object."
    )
    return _findings(planned.plan, share, limit, causes)


def _misfit(operator: LinearOperator, samples: Tensor, variance: float) -> float:
    """The share of the data that least squares leaves unexplained, beyond twice the noise.

    `variance` is the noise's, summed over the real parts of one coil's samples.
    """
    image = conjugate_gradients(operator.normal, operator.adjoint(samples[None]), _STEPS)
    residual = operator.forward(image)[0] - samples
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
