"""Convex, non-decreasing activations. Each returns its value and its slope at t.

`delta` is the width of the rounded corner.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional


def huberized_relu(t: Tensor, delta: float) -> tuple[Tensor, Tensor]:
    """0 for t ≤ 0, then t²/2δ up to δ, and then t − δ/2."""
    return _FusedHuberizedReLU.apply(t, delta)


def softplus(t: Tensor, delta: float) -> tuple[Tensor, Tensor]:
    return functional.softplus(t, beta=1 / delta, threshold=40), torch.sigmoid(t / delta)


def relu(t: Tensor, delta: float) -> tuple[Tensor, Tensor]:
    return torch.relu(t), (t > 0).to(t.dtype)


ACTIVATIONS = {"huberized_relu": huberized_relu, "relu": relu, "softplus": softplus}


class _FusedHuberizedReLU(torch.autograd.Function):
    """The value and the slope together. To save memory, the backward pass needs only the slope."""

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
