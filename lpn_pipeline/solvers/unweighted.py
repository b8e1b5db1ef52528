"""What a weighted data term is like without its weights, which no convolution can describe."""

from typing import Any, NamedTuple

from torch import Tensor

from lpn_pipeline.solvers.fidelity import Fidelity


class Unweighted(NamedTuple):
    #: Only for what it measures of the operator.
    fidelity: Fidelity
    #: Of a typical sample, as a multiple of that of a weighted one.
    variance: float
    #: The mean weight of the samples that see each pixel. None where there are no weights.
    pixel_weights: Tensor | None


def unweighted(fidelity: Fidelity) -> Unweighted:
    if not hasattr(fidelity.operator, "pixel_weights"):
        return Unweighted(fidelity, 1.0, None)
    return fidelity.measured(_unweighted)


def _unweighted(fidelity: Fidelity) -> Unweighted:
    weighted: Any = fidelity.operator
    plain = Fidelity(weighted.operator, fidelity.measurement, fidelity.start)
    return Unweighted(plain, weighted.typical_variance(), weighted.pixel_weights(plain.measurement))
