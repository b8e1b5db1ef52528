"""Can any image, seen through these coil maps, give the data?"""

from torch import Tensor

from lpn_pipeline.mri.survey.least_squares import conjugate_gradients
from lpn_pipeline.operators.base import LinearOperator
from lpn_pipeline.tensors import dot

_STEPS = 8
#: Of the data's norm. Spokes measure the centre again and again, and so show every small error.
_MOST_MISFIT, _MOST_RADIAL_MISFIT = 0.07, 0.15


def misfit(operator: LinearOperator, measurement: Tensor, noise_energy: float) -> float:
    """The share of the data that least squares leaves unexplained, beyond twice the noise."""
    image = conjugate_gradients(operator.normal, operator.adjoint(measurement), _STEPS)
    residual = operator.forward(image) - measurement
    excess = max(dot(residual, residual) - 2 * noise_energy, 0)
    return (excess / dot(measurement, measurement)) ** 0.5


def fit_doubts(share: float, given_maps: bool, suspects: str, radial: bool = False) -> list[str]:
    if share <= (_MOST_RADIAL_MISFIT if radial else _MOST_MISFIT):
        return []
    if given_maps:
        return [
            "problem.coil_maps does not explain the data, so the image may be wrong. The maps may "
            "be of another slice, flipped, conjugated, or in another order of coils. Check them, "
            "or leave the key out to have them estimated."
        ]
    return [f"No coil maps were found that explain the data, so the image may be wrong. {suspects}"]
