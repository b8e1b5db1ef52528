"""All that a solver sees of a network and of a forward model."""

from typing import Protocol

from torch import Tensor


class Prior(Protocol):
    differentiable: bool

    def evaluate(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """The envelope g of each image, and ∇g = x − f(x)."""

    def curvature(self, like: Tensor) -> Tensor: ...

    def weight_factor(self, descriptors: Tensor) -> Tensor: ...


class Operator(Protocol):
    """A linear map. It may also offer `normal` (a faster A*A) and `start` (a first image)."""

    def forward(self, image: Tensor) -> Tensor: ...

    def adjoint(self, measurement: Tensor) -> Tensor: ...


def envelope_at(prior: Prior, image: Tensor) -> tuple[float, Tensor]:
    values, gradient = prior.evaluate(image)
    return values.sum().item(), gradient


def frozen(prior: Prior) -> Prior:
    """The prior for as long as its weights stay as they are, which may be quicker."""
    return prior.frozen() if hasattr(prior, "frozen") else prior
