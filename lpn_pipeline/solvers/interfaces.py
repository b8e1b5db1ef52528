"""All that a solver may ask of a prior and of a forward model."""

from typing import NamedTuple, Protocol

from torch import Tensor


class Prior(Protocol):
    """The envelope g = ½‖x‖² − Ψ of a proximal operator f = ∇Ψ."""

    @property
    def differentiable(self) -> bool:
        """Whether ∇g is continuous."""

    def evaluate(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """g of each image in the batch, and ∇g = x − f(x)."""

    def curvature(self, like: Tensor) -> Tensor:
        """Roughly the largest ∇²g at each frequency of `fft2(like)`."""


class TrainedPrior(Prior, Protocol):
    """A prior that also knows its own weight. Every `LPN` is one."""

    def weight_factor(self, descriptors: Tensor) -> Tensor:
        """k of the automatic weight k / noise_std², from a problem's descriptors."""

    def frozen(self) -> "TrainedPrior":
        """The same prior for as long as its weights stay as they are, which may be quicker."""


class Operator(Protocol):
    """A linear map A. `operators.base.LinearOperator` describes each member, and has defaults."""

    def forward(self, image: Tensor) -> Tensor: ...

    def adjoint(self, measurement: Tensor) -> Tensor: ...

    def normal(self, image: Tensor) -> Tensor: ...

    def start(self, measurement: Tensor) -> Tensor: ...

    @property
    def starts_from_adjoint(self) -> bool: ...

    def weighting(self, like: Tensor) -> "Weighting | None": ...


class Weighting(NamedTuple):
    """An operator √W·A, taken apart."""

    #: A, without the weights.
    operator: Operator
    #: The variance of a typical sample, as a multiple of that of a weighted one.
    variance: float
    #: The mean weight of the samples that see each pixel.
    pixel_weights: Tensor


def envelope_at(prior: Prior, image: Tensor) -> tuple[float, Tensor]:
    """g of the whole batch, and ∇g."""
    values, gradient = prior.evaluate(image)
    return values.sum().item(), gradient
