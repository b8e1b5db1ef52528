"""The paper's two input-convex networks."""

from typing import ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.grad import conv2d_input

from lpn_pipeline.errors import require
from lpn_pipeline.networks.activations import ACTIVATIONS
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.tensors import widest

KERNELS = (4, 3, 4, 3, 4, 4, 3)
STRIDES = (2, 1, 2, 1, 2, 2, 1)
SKIPPED_LAYERS = range(1, 6)
SMALLEST_SIDE = 16  # four halvings
GREY_RANGE = 1.25
#: Random detail in the first filters, which makes the channels differ.
FIRST_DETAIL = 0.05


class _PaperNetwork(LPN):
    """Ψ = ψ + α/2 ‖x‖², where ψ is convex because all weights between layers are non-negative.

    ∇ψ is written out, so f needs no autograd, and training needs no second derivative.
    """

    native_size: int
    #: Skips either copy their layer's kernel and stride, or are 3×3 at its output's size.
    strided_skips: ClassVar[bool]

    def __init__(
        self,
        width: int = 256,
        alpha: float = 0.8,
        activation: str = "huberized_relu",
        delta: float = 0.1,
    ) -> None:
        super().__init__(alpha, width=width, activation=activation, delta=delta)
        require(width >= 1, f"architecture.width={width} is too small. Use 1 or more.")
        known = ", ".join(ACTIVATIONS)
        require(activation in ACTIVATIONS, f"activation={activation} is unknown. Use {known}.")
        require(delta > 0, f"activation.delta={delta} would not be convex. Use a positive number.")
        self.activation, self.delta = ACTIVATIONS[activation], delta
        self.differentiable = activation != "relu"
        shapes = list(zip(KERNELS, STRIDES, strict=True))
        self.first = nn.Conv2d(1, width, *shapes[0], padding=1)
        self.hidden = nn.ParameterList(
            torch.empty(width, width, kernel, kernel) for kernel in KERNELS[1:]
        )
        self.skips = nn.ModuleList(
            nn.Conv2d(1, width, *(shapes[layer] if self.strided_skips else (3, 1)), padding=1)
            for layer in SKIPPED_LAYERS
        )
        # The output has no bias: it would not change f, and so never get a gradient.
        self.output = nn.Parameter(torch.full((width,), self.native_size**2 / (256 * width)))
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
        gain = (16**2 * (1 - self.alpha) * GREY_RANGE / scale) ** (1 / len(self.hidden))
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
        skips = dict(zip(SKIPPED_LAYERS, self.skips, strict=True))

        below, slope = self.activation(self.first(image), self.delta)
        slopes, skip_inputs = [slope], {}
        for layer, weight in enumerate(hidden, start=1):
            mixed = functional.conv2d(below, weight, stride=STRIDES[layer], padding=1)
            if layer in skips:
                size = (below if self.strided_skips else mixed).shape[-2:]
                skip_inputs[layer] = functional.interpolate(image, size, mode="bilinear")
                mixed = mixed + skips[layer](skip_inputs[layer])
            below, slope = self.activation(mixed, self.delta)
            slopes.append(slope)

        # Scaling the average by the area keeps the prior's strength per pixel at any size.
        area = image[0].numel() / self.native_size**2
        above = (output * area / below[0, 0].numel()).view(1, -1, 1, 1)
        psi = (below * above).sum((1, 2, 3), dtype=widest(image))

        gradient = torch.zeros_like(image)
        for layer in range(len(hidden), 0, -1):
            above = above * slopes[layer]
            if layer in skips:
                resized = _transposed(skips[layer], above, skip_inputs[layer])
                gradient = gradient + _resize_adjoint(resized, image)
            above = conv2d_input(
                slopes[layer - 1].shape, hidden[layer - 1], above, STRIDES[layer], padding=1
            )
        above = above * slopes[0]
        return psi, gradient + _transposed(self.first, above, image)


class PaperCT(_PaperNetwork):
    native_size = 512
    strided_skips = True


class PaperMRI(_PaperNetwork):
    native_size = 320
    strided_skips = False


def _transposed(convolution: nn.Module, above: Tensor, like: Tensor) -> Tensor:
    return conv2d_input(like.shape, convolution.weight, above, convolution.stride, 1)


def _resize_adjoint(resized: Tensor, like: Tensor) -> Tensor:
    return torch.ops.aten.upsample_bilinear2d_backward(
        resized, resized.shape[-2:], like.shape, False
    )
