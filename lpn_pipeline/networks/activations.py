"""Convex, non-decreasing activations, each with its slope."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.errors import require


class Activation(NamedTuple):
    value: Callable[[Tensor], Tensor]
    slope: Callable[[Tensor], Tensor]
    differentiable: bool = True


def huberized_relu(delta: float) -> Activation:
    def slope(t: Tensor) -> Tensor:
        return functional.hardtanh(t / delta, 0, 1)

    def value(t: Tensor) -> Tensor:
        ramp = slope(t)
        return ramp * torch.add(t, ramp, alpha=-delta / 2)

    return Activation(value, slope)


def softplus(delta: float) -> Activation:
    return Activation(
        lambda t: functional.softplus(t, beta=1 / delta, threshold=40),
        lambda t: torch.sigmoid(t / delta),
    )


def relu(delta: float) -> Activation:
    return Activation(torch.relu, lambda t: (t > 0).to(t.dtype), differentiable=False)


_ACTIVATIONS = {make.__name__: make for make in (huberized_relu, relu, softplus)}


def make_activation(name: str, delta: float) -> Activation:
    """`delta` is the width of the rounded corner."""
    require(name in _ACTIVATIONS, f"activation={name} is unknown. Use {', '.join(_ACTIVATIONS)}.")
    require(delta > 0, f"activation.delta={delta} would not be convex. Use a positive number.")
    return _ACTIVATIONS[name](delta)
