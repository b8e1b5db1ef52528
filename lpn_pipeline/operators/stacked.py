"""One operator for each image of a batch."""

from collections.abc import Callable, Sequence
from statistics import fmean

import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.operators.base import LinearOperator, Weighting


class Stacked(LinearOperator):
    """Applies operator k to entry k of the batch. Their measurements have one shape."""

    def __init__(self, operators: Sequence[LinearOperator]) -> None:
        self.operators = operators

    def forward(self, image: Tensor) -> Tensor:
        return self._each(image, lambda operator: operator.forward)

    def adjoint(self, measurement: Tensor) -> Tensor:
        return self._each(measurement, lambda operator: operator.adjoint)

    def normal(self, image: Tensor) -> Tensor:
        return self._each(image, lambda operator: operator.normal)

    def start(self, measurement: Tensor) -> Tensor:
        return self._each(measurement, lambda operator: operator.start)

    def weighting(self, like: Tensor) -> Weighting | None:
        parts = [part for each in self.operators if (part := each.weighting(like[:1]))]
        if not parts:
            return None
        operators, variances, pixel_weights = zip(*parts, strict=True)
        return Weighting(Stacked(operators), fmean(variances), torch.cat(pixel_weights))

    def _each(self, batch: Tensor, method: Callable[[LinearOperator], Callable]) -> Tensor:
        require(
            len(batch) == len(self.operators),
            f"This operator measures a batch of {len(self.operators)} images, not {len(batch)}. "
            "For image k alone, use problem[k].operator.",
        )
        return torch.cat([method(each)(batch[[k]]) for k, each in enumerate(self.operators)])
