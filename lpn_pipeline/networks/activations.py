"""Convex, non-decreasing activations, each with its slope."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.errors import require


class Activation(ABC):
    differentiable = True

    def __init__(self, delta: float) -> None:
        self.delta = delta

    @abstractmethod
    def value(self, t: Tensor) -> Tensor: ...

    @abstractmethod
    def slope(self, t: Tensor) -> Tensor: ...

    def value_and_slope(self, t: Tensor) -> tuple[Tensor, Tensor]:
        return self.value(t), self.slope(t)


class HuberizedReLU(Activation):
    def value(self, t: Tensor) -> Tensor:
        ramp = self.slope(t)
        return ramp * torch.add(t, ramp, alpha=-self.delta / 2)

    def slope(self, t: Tensor) -> Tensor:
        return functional.hardtanh(t / self.delta, 0, 1)

    def value_and_slope(self, t: Tensor) -> tuple[Tensor, Tensor]:
        return _FusedHuberizedReLU.apply(t, self.delta)


class _FusedHuberizedReLU(torch.autograd.Function):
    """Keeps only the slope for the backward pass, which saves memory and passes over it."""

    generate_vmap_rule = True

    @staticmethod
    def forward(t: Tensor, delta: float) -> tuple[Tensor, Tensor]:
        slope = (t / delta).clamp_min_(0).clamp_max_(1)
        return torch.add(t, slope, alpha=-delta / 2).mul_(slope), slope

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor]) -> None:
        ctx.delta = inputs[1]
        ctx.save_for_backward(output[1])

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        (slope,), (of_value, of_slope) = ctx.saved_tensors, gradients
        on_the_ramp = torch.ops.aten.hardtanh_backward(of_slope, slope, 0, 1)
        return torch.add(of_value * slope, on_the_ramp, alpha=1 / ctx.delta), None


class Softplus(Activation):
    def value(self, t: Tensor) -> Tensor:
        return functional.softplus(t, beta=1 / self.delta, threshold=40)

    def slope(self, t: Tensor) -> Tensor:
        return torch.sigmoid(t / self.delta)


class ReLU(Activation):
    differentiable = False

    def value(self, t: Tensor) -> Tensor:
        return torch.relu(t)

    def slope(self, t: Tensor) -> Tensor:
        return (t > 0).to(t.dtype)


_ACTIVATIONS: dict[str, type[Activation]] = {
    "huberized_relu": HuberizedReLU,
    "relu": ReLU,
    "softplus": Softplus,
}


def make_activation(name: str, delta: float) -> Activation:
    """`delta` is the width of the rounded corner."""
    require(name in _ACTIVATIONS, f"activation={name} is unknown. Use {', '.join(_ACTIVATIONS)}.")
    require(delta > 0, f"activation.delta={delta} would not be convex. Use a positive number.")
    return _ACTIVATIONS[name](delta)
