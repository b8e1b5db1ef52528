"""A user's own operator: giving it all that a solver may ask, and testing its adjoint."""

from typing import Any

import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.operators.base import LinearOperator
from lpn_pipeline.tensors import dot, norm

#: Loose enough for a projector that interpolates in low precision.
TOLERANCE = 0.01


def as_operator(given: Any, subject: str = "operator") -> LinearOperator:
    """Wrap an object with `forward` and `adjoint`. `subject` names it in the refusal."""
    require(
        all(callable(getattr(given, name, None)) for name in ("forward", "adjoint")),
        f"{subject} is no operator. Give it the methods forward and adjoint.",
    )
    return given if isinstance(given, LinearOperator) else Wrapped(given)


def is_users(operator: LinearOperator) -> bool:
    """Whether any of its code is from outside the package, whose own adjoints are tested."""
    package = type(operator).__module__.partition(".")[0]
    return isinstance(operator, Wrapped) or package != "lpn_pipeline"


class Wrapped(LinearOperator):
    """A user's operator. Its own `normal` and `start` replace the defaults, if it has them."""

    #: If it takes volumes, it may well mix their slices.
    axes = 3

    def __init__(self, given: Any) -> None:
        self.given = given
        for name in "normal", "start":
            if hasattr(given, name):
                setattr(self, name, getattr(given, name))

    def forward(self, image: Tensor) -> Tensor:
        return self.given.forward(image)

    def adjoint(self, measurement: Tensor) -> Tensor:
        return self.given.adjoint(measurement)

    def start(self, measurement: Tensor) -> Tensor:
        """The multiple of A*y that fits the data best."""
        image = self.adjoint(measurement)
        return image * (norm(image) / (norm(self.forward(image)) or 1)) ** 2


@torch.no_grad()
def require_adjoint(operator: LinearOperator, like: Tensor) -> None:
    """Refuse an operator unless ⟨Ax, Ax⟩ = ⟨x, A*Ax⟩. No trace would show a wrong adjoint."""
    generator = torch.Generator().manual_seed(0)
    image = torch.randn(like.shape, generator=generator, dtype=like.dtype).to(like.device)
    measurement = operator.forward(image)
    back = operator.adjoint(measurement)
    name = type(operator.given if isinstance(operator, Wrapped) else operator).__name__
    require(
        back.shape == image.shape,
        f"{name}.adjoint returns shape {tuple(back.shape)} for images of shape "
        f"{tuple(image.shape)}. Make it return the image's shape.",
    )
    energy, through_adjoint = dot(measurement, measurement), dot(image.to(back.dtype), back)
    require(
        abs(through_adjoint - energy) <= TOLERANCE * energy,
        f"{name}.adjoint is not the adjoint of its forward: ⟨x, A*Ax⟩ is {through_adjoint:.4g}, "
        f"but ‖Ax‖² is {energy:.4g}. Make it the exact transpose, with no filter or scaling.",
    )
