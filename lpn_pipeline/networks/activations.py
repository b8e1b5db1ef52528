"""Convex, non-decreasing activations. Each returns its value and its slope at t.

`delta` is the width of the rounded corner.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.errors import require
from lpn_pipeline.networks.subclasses import full_name

ValueAndSlope = Callable[[Tensor], tuple[Tensor, Tensor]]


class Activation(ABC):
    """An activation of your own for `ICNN`, which checks that it is convex and non-decreasing.

    Args:
        delta: About how wide its bend is.
        **settings: The subclass's other arguments, from which a model file rebuilds it.
    """

    def __init__(self, delta: float = 0.1, **settings: Any) -> None:
        self.delta = delta
        self.settings = {"delta": delta, **settings}

    @abstractmethod
    def value(self, t: Tensor) -> Tensor:
        """σ(t), for each element."""

    @abstractmethod
    def slope(self, t: Tensor) -> Tensor:
        """σ′(t), for each element."""

    def __call__(self, t: Tensor) -> tuple[Tensor, Tensor]:
        return self.value(t), self.slope(t)


@torch.no_grad()
def require_convex(activation: Activation) -> None:
    """Refuse an activation unless it is convex, non-decreasing and Lipschitz, on a fine grid."""
    sizes = torch.logspace(-6, 6, 4001, dtype=torch.float64)
    t = torch.cat([-sizes.flip(0), sizes])
    value, slope = activation(t)
    secants = value.diff() / t.diff()
    allowance = 1e-7 + 1e-14 * (1 + value[1:].abs()) / t.diff()
    faults = {
        "is not finite": ~(value + slope)[1:].isfinite(),
        "decreases": secants < -allowance,
        "is not convex": secants.diff() < -(allowance[1:] + allowance[:-1]),
        # Of a convex function, a secant lies between the slopes at its ends.
        "has a `slope` that is not that of its `value`": (secants < slope[:-1] - allowance)
        | (secants > slope[1:] + allowance),
        "has a slope with no bound": (t > 1e5) & (slope > 1.01 * slope[t < 1e5][-1]),
    }
    for fault, places in faults.items():
        require(
            not places.any(),
            f"The activation {full_name(type(activation))} {fault} near t = "
            f"{t[places.int().argmax()]:.3g}, so convergence would not be guaranteed. "
            "Make it convex and non-decreasing, with a bounded slope.",
        )
    require(slope[-1] > 0, "The activation is constant. Make it rise.")


@torch.no_grad()
def is_differentiable(activation: ValueAndSlope) -> bool:
    """Whether the slope has no jump: bisection towards each of many slopes finds values near it."""
    low, high = torch.tensor([-1e6, 1e6], dtype=torch.float64)[:, None].expand(2, 200)
    least, most = activation(low)[1], activation(high)[1]
    wanted = least.lerp(most, torch.linspace(0.001, 0.999, len(low), dtype=torch.float64))
    for _ in range(64):
        middle = (low + high) / 2
        is_below = activation(middle)[1] < wanted
        low, high = middle.where(is_below, low), high.where(is_below, middle)
    return bool((activation(high)[1] - activation(low)[1] <= 1e-4 * most).all())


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
