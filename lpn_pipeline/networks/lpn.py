"""The learned proximal network: f = ∇Ψ for a strongly convex Ψ, so f is exactly a prox."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from lpn_pipeline.errors import require
from lpn_pipeline.networks.guide import Guide
from lpn_pipeline.precision import full_precision
from lpn_pipeline.tensors import squared_magnitude, widest


class LPN(nn.Module, ABC):
    """A denoiser f(x) = x − ∇g(x), where g = ½‖x‖² − Ψ and Ψ is α-strongly convex.

    A subclass defines the envelope g, and guarantees ∇²g ⪯ (1 − α)I. Images are (..., height,
    width), real or complex, with values in about [0, 1]. Every 2-D plane is an image of its own.

    Args:
        alpha: α, in (0, 1).
        **settings: The subclass's other arguments, from which a model file rebuilds it.
    """

    #: Whether f is a proximal operator. Only the unconstrained baselines are not.
    guaranteed = True
    #: Whether f is continuous, which `scaled` and `envelope` need.
    differentiable = True
    #: Whether it is a prior of complex MR images, and so trains on such.
    complex_images = False
    #: Only a prior that couples the slices of a volume has any.
    modes: Tensor | None = None
    #: The side of the images that the network was designed for, if it matters.
    native_size: int | None = None
    #: Factors on the learning rate, by the last part of a parameter's name.
    learning_rate_factors: ClassVar[dict[str, float]] = {}
    #: The law of the automatic weight, before any training sets it.
    first_weight_law: ClassVar[tuple[float, ...]] = (0.0, 0.0, 0.0, 0.0)

    def __init__(self, alpha: float, **settings: Any) -> None:
        super().__init__()
        require(0 < alpha < 1, f"architecture.alpha={alpha} gives no guarantee. Use 0 < alpha < 1.")
        self.alpha = alpha
        self.settings = {"alpha": alpha, **settings}
        #: "ct" or "mri" once trained on either.
        self.modality: str | None = None
        #: A network that proposes a better image from a first one, for `algorithm=guided`.
        self.guide: Guide | None = None
        #: A `Coupling` for "slices" and one for "frames", where they have been trained.
        self.couplings = nn.ModuleDict()
        self.weight_law = nn.Parameter(torch.tensor(self.first_weight_law), requires_grad=False)

    @abstractmethod
    def evaluate_planes(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        """g, of shape (n,), and ∇g, for real planes of shape (n, 1, height, width).

        g is in float64 where the device has it.
        """

    def evaluate_complex_planes(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        """g and ∇g of complex planes. By default g is the sum over both parts."""
        values, gradients = self.evaluate_planes(torch.cat([planes.real, planes.imag]))
        return values.view(2, -1).sum(0), torch.complex(*gradients.chunk(2))

    @full_precision()
    def evaluate(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """g of each image in the batch, and ∇g."""
        evaluate = self.evaluate_complex_planes if image.is_complex() else self.evaluate_planes
        values, gradient = evaluate(image.reshape(-1, 1, *image.shape[-2:]))
        return _per_image(values, image), gradient.reshape(image.shape)

    def forward(self, image: Tensor) -> Tensor:
        """f(x), shaped like the image."""
        return image - self.evaluate(image)[1]

    def envelope(self, image: Tensor) -> Tensor:
        """g of each image, (batch,)."""
        return self.evaluate(image)[0]

    def potential(self, image: Tensor) -> Tensor:
        """Ψ of each image, (batch,)."""
        squares = squared_magnitude(image).to(widest(image))
        return _per_image(squares, image) / 2 - self.envelope(image)

    def curvature(self, like: Tensor) -> Tensor:
        """Roughly the largest ∇²g at each frequency of `fft2(like)`. It only preconditions."""
        return self.weight_law.new_full(like.shape[-2:], 1 - self.alpha)

    def largest_curvature(self, like: Tensor) -> Tensor:
        """`curvature` with no allowance for what is rare, as steps of a fixed length need."""
        return self.curvature(like)

    def gradient_map(self) -> Callable[[Tensor], Tensor]:
        """∇g at the present weights, for a training step that applies it often."""
        return lambda planes: self.evaluate(planes)[1]

    def frozen(self) -> "LPN":
        """The network for a caller that will not change its weights, and wants no gradients."""
        return self

    def normaliser(self) -> Tensor:
        """What the raw energy was divided by to give g."""
        return self.weight_law.new_ones(())

    def weight_factor(self, descriptors: Tensor) -> Tensor:
        """k of the automatic weight k / noise_std², from a problem's (..., 4) descriptors."""
        return (descriptors.to(self.weight_law) @ self.weight_law).exp() / self.normaliser()

    def has_weight_law(self) -> bool:
        """Whether training, or `assume_denoiser`, has set the automatic weight."""
        return not self.weight_law.float().cpu().equal(torch.tensor(self.first_weight_law))

    @torch.no_grad()
    def assume_denoiser(self, noise_std: float) -> None:
        """Set k to noise_std², as for a MAP denoiser, whose φ is noise_std² · (−log prior)."""
        self.weight_law.zero_()
        self.weight_law[0] = math.log(noise_std**2 * self.normaliser().item())

    def filters(self) -> list[Tensor]:
        """The 2-D filters that meet the image, for the figure of `lpn-verify`."""
        banks = (bank for bank in self.parameters() if bank.ndim == 4 and bank.shape[1] == 1)
        return list(next(banks, torch.empty(0, 1))[:, 0].detach())

    def non_negative_weights(self) -> list[Tensor]:
        """The weights that convexity forbids to be negative."""
        return []

    @torch.no_grad()
    def project(self) -> None:
        """Clip weights back to their constraint, where they still receive gradients."""
        for weight in self.non_negative_weights():
            weight.clamp_(min=0)

    def growth(self) -> float:
        """The β < 1 with Ψ(x) ≤ β/2 ‖x‖² + L‖x‖ + K. A Lipschitz ψ gives α."""
        return self.alpha


def _per_image(values: Tensor, image: Tensor) -> Tensor:
    return values.reshape(len(image) if image.ndim > 2 else 1, -1).sum(1)
