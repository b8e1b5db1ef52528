"""All that a solver may ask of a prior. For a forward model, that is `LinearOperator`."""

from typing import Protocol

from torch import Tensor


class Prior(Protocol):
    """The envelope g = ½‖x‖² − Ψ of a proximal operator f = ∇Ψ."""

    @property
    def guaranteed(self) -> bool:
        """Whether g exists. If not, f is only some denoiser, and φ counts as 0."""

    @property
    def differentiable(self) -> bool:
        """Whether ∇g is continuous."""

    @property
    def modes(self) -> Tensor | None:
        """If it couples slices: orthonormal rows along the depth, which ∇²g hardly mixes."""

    def evaluate(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """g of each image in the batch, and ∇g = x − f(x)."""

    def curvature(self, like: Tensor) -> Tensor:
        """Roughly the largest ∇²g at each frequency of `fft2(like)`, and first by mode, if any."""


class TrainedPrior(Prior, Protocol):
    """A prior that also knows its own weight. Every `LPN` is one."""

    def weight_factor(self, descriptors: Tensor) -> Tensor:
        """k of the automatic weight k / noise_std², from a problem's descriptors."""

    def frozen(self) -> "TrainedPrior":
        """The same prior for as long as its weights stay as they are, which may be quicker."""


def envelope_at(prior: Prior, image: Tensor) -> tuple[float, Tensor]:
    """g of the whole batch, and ∇g."""
    values, gradient = prior.evaluate(image)
    return values.sum().item(), gradient
