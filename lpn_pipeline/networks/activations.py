"""Convex, non-decreasing activations, each with its slope."""

from abc import ABC, abstractmethod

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


class HuberizedReLU(Activation):
    def value(self, t: Tensor) -> Tensor:
        ramp = self.slope(t)
        return ramp * torch.add(t, ramp, alpha=-self.delta / 2)

    def slope(self, t: Tensor) -> Tensor:
        return functional.hardtanh(t / self.delta, 0, 1)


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
