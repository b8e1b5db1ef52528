"""The paper's two input-convex networks."""

from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.grad import conv2d_input

from lpn_pipeline.errors import require
from lpn_pipeline.networks.activations import (
    ACTIVATIONS,
    Activation,
    ValueAndSlope,
    is_differentiable,
    require_convex,
)
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.subclasses import full_name, subclass_named
from lpn_pipeline.tensors import widest

#: The kernel and the stride of each of the paper's convolutions.
LAYERS = ((4, 2), (3, 1), (4, 2), (3, 1), (4, 2), (4, 2), (3, 1))
SMALLEST_SIDE = 16  # four halvings
GREY_RANGE = 1.25
#: Random detail in the first filters, which makes the channels differ.
FIRST_DETAIL = 0.05


class ICNN(LPN):
    """The paper's input-convex network: Ψ = ψ + α/2 ‖x‖², at any image size.

    ψ is convex because all weights between layers are non-negative. ∇ψ is written out, so f needs
    no autograd, and training needs no second derivative.

    Args:
        width: The channels of each layer.
        alpha: α, the strong convexity of Ψ, in (0, 1).
        activation: "huberized_relu", "softplus", "relu", or an `Activation` of your own.
        delta: The width of a named activation's bend.
        depth: The number of convolutions. Those past the paper's seven are 3 × 3, with no stride.
    """

    #: The side of the images on which ψ is the plain mean of the top layer.
    reference_size: ClassVar[int] = 512
    #: Skips either copy their layer's kernel and stride, or are 3×3 at its output's size.
    strided_skips: ClassVar[bool] = True

    def __init__(
        self,
        width: int = 256,
        alpha: float = 0.8,
        activation: str | Activation | dict[str, Any] = "huberized_relu",
        delta: float = 0.1,
        depth: int = len(LAYERS),
    ) -> None:
        self.activation, stored, self.delta = _resolved(activation, delta)
        super().__init__(alpha, width=width, activation=stored, delta=self.delta)
        if depth != len(LAYERS):  # the paper's own networks keep their released fingerprints
            self.settings["depth"] = depth
        require(width >= 1, f"architecture.width={width} is too small. Use 1 or more.")
        require(depth >= 2, f"architecture.depth={depth} is too small. Use 2 or more.")
        self.differentiable = is_differentiable(self.activation)
        shapes = [*LAYERS, *[(3, 1)] * depth][:depth]
        self.strides = [stride for _, stride in shapes]
        self.first = nn.Conv2d(1, width, *shapes[0], padding=1)
        self.hidden = nn.ParameterList(
            torch.empty(width, width, kernel, kernel) for kernel, _ in shapes[1:]
        )
        self.skips = nn.ModuleList(
            nn.Conv2d(1, width, *(shape if self.strided_skips else (3, 1)), padding=1)
            for shape in shapes[1:-1]
        )
        # The output has no bias: it would not change f, and so never get a gradient.
        self.output = nn.Parameter(torch.full((width,), self.reference_size**2 / (256 * width)))
        self._start_as_a_smoother()

    @torch.no_grad()
    def _start_as_a_smoother(self) -> None:
        """Begin at f(x) ≈ αx + (1 − α)·blur(x), which leaves a flat image as it is.

        From weights of the usual size ∇ψ is near 0, so f darkens every image by the factor α. That
        hardly shows in a denoising loss next to the noise, but an iteration compounds it.
        """
        width, delta = len(self.output), self.delta
        # Together, the first layer's slopes rise evenly over the range of grey.
        if self.settings["activation"] == "huberized_relu":
            scale, thresholds = delta / GREY_RANGE, torch.zeros(width)
        else:
            scale, thresholds = 1.0, GREY_RANGE * (torch.arange(width) + 0.5) / width
        taps = torch.tensor([1.0, 3.0, 3.0, 1.0]) / 8
        detail = FIRST_DETAIL * torch.randn_like(self.first.weight)
        self.first.weight.copy_(scale * (taps.outer(taps) + detail - detail.mean((2, 3), True)))
        self.first.bias.copy_(-scale * thresholds)  # type: ignore[union-attr]

        # The later layers only amplify, from just past their bend. One top unit serves 16² pixels.
        steepest = self.activation(torch.tensor(1e6, dtype=torch.float64))[1].item()
        total = 16**2 * (1 - self.alpha) * GREY_RANGE / (scale * steepest)
        gain = total ** (1 / len(self.hidden)) / steepest
        for weight in self.hidden:
            weight.uniform_(0.8, 1.2).mul_(gain / weight.sum((1, 2, 3), keepdim=True))
        for skip in self.skips:
            assert isinstance(skip, nn.Conv2d) and skip.bias is not None
            skip.weight.mul_(1e-4)
            skip.bias.fill_(delta)

    def non_negative_weights(self) -> list[Tensor]:
        return [*self.hidden, self.output]

    def evaluate_planes(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        height, width = planes.shape[-2:]
        margins = (0, max(SMALLEST_SIDE - width, 0), 0, max(SMALLEST_SIDE - height, 0))
        psi, psi_gradient = self._psi(functional.pad(planes, margins))
        quadratic = (1 - self.alpha) / 2 * planes.square().sum((1, 2, 3), dtype=widest(planes))
        return quadratic - psi, (1 - self.alpha) * planes - psi_gradient[..., :height, :width]

    def _psi(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """The input-convex network ψ, and its gradient."""
        *hidden, output = (weight.clamp(min=0) for weight in self.non_negative_weights())
        skips = dict(enumerate(self.skips, start=1))

        below, slope = self.activation(self.first(image))
        slopes, skip_inputs = [slope], {}
        for layer, weight in enumerate(hidden, start=1):
            mixed = functional.conv2d(below, weight, stride=self.strides[layer], padding=1)
            if layer in skips:
                size = (below if self.strided_skips else mixed).shape[-2:]
                skip_inputs[layer] = functional.interpolate(image, size, mode="bilinear")
                mixed = mixed + skips[layer](skip_inputs[layer])
            below, slope = self.activation(mixed)
            slopes.append(slope)

        # Scaling the average by the area keeps the prior's strength per pixel at any size.
        area = image[0].numel() / self.reference_size**2
        above = (output * area / below[0, 0].numel()).view(1, -1, 1, 1)
        psi = (below * above).sum((1, 2, 3), dtype=widest(image))

        gradient = torch.zeros_like(image)
        for layer in range(len(hidden), 0, -1):
            above = above * slopes[layer]
            if layer in skips:
                resized = _transposed(skips[layer], above, skip_inputs[layer])
                gradient = gradient + _resize_adjoint(resized, image)
            above = conv2d_input(
                slopes[layer - 1].shape, hidden[layer - 1], above, self.strides[layer], padding=1
            )
        above = above * slopes[0]
        return psi, gradient + _transposed(self.first, above, image)


class PaperCT(ICNN):
    native_size = 512


class PaperMRI(ICNN):
    native_size = reference_size = 320
    strided_skips = False


def _resolved(activation: Any, delta: float) -> tuple[ValueAndSlope, Any, float]:
    """The activation as a function, as a model file names it, and the width of its bend."""
    if isinstance(activation, dict):
        arguments = dict(activation)
        activation = subclass_named(arguments.pop("class"), Activation, "activation")(**arguments)
    delta = activation.delta if isinstance(activation, Activation) else delta
    require(delta > 0, f"activation.delta={delta} would not be convex. Use a positive number.")
    if isinstance(activation, Activation):
        require_convex(activation)
        return activation, {"class": full_name(type(activation)), **activation.settings}, delta
    require(
        isinstance(activation, str) and activation in ACTIVATIONS,
        f"activation={activation} is unknown. Use {', '.join(ACTIVATIONS)}, or an instance of a "
        "subclass of lpn_pipeline.Activation.",
    )
    return partial(ACTIVATIONS[activation], delta=delta), activation, delta


def _transposed(convolution: nn.Module, above: Tensor, like: Tensor) -> Tensor:
    return conv2d_input(like.shape, convolution.weight, above, convolution.stride, 1)


def _resize_adjoint(resized: Tensor, like: Tensor) -> Tensor:
    return torch.ops.aten.upsample_bilinear2d_backward(
        resized, resized.shape[-2:], like.shape, False
    )
