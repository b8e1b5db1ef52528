"""Giving a user's own operator all that a solver may ask of one."""

from typing import Any

from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.operators.base import LinearOperator
from lpn_pipeline.tensors import norm


def as_operator(given: Any, subject: str = "operator") -> LinearOperator:
    """Wrap an object with `forward` and `adjoint`. `subject` names it in the refusal."""
    require(
        all(callable(getattr(given, name, None)) for name in ("forward", "adjoint")),
        f"{subject} is no operator. Give it the methods forward and adjoint.",
    )
    return given if isinstance(given, LinearOperator) else Wrapped(given)


class Wrapped(LinearOperator):
    """A user's operator. Its own `normal` and `start` are used, if it has them."""

    def __init__(self, given: Any) -> None:
        self.given = given
        self._normal = getattr(given, "normal", super().normal)
        self._start = getattr(given, "start", self._scaled_adjoint)

    def forward(self, image: Tensor) -> Tensor:
        return self.given.forward(image)

    def adjoint(self, measurement: Tensor) -> Tensor:
        return self.given.adjoint(measurement)

    def normal(self, image: Tensor) -> Tensor:
        return self._normal(image)

    def start(self, measurement: Tensor) -> Tensor:
        return self._start(measurement)

    def _scaled_adjoint(self, measurement: Tensor) -> Tensor:
        """The multiple of A*y that fits the data best."""
        image = self.adjoint(measurement)
        return image * (norm(image) / (norm(self.forward(image)) or 1)) ** 2
