"""Least squares without a prior, for calibration and for the checks."""

from collections.abc import Callable

import torch
from torch import Tensor

from lpn_pipeline.tensors import dot


def conjugate_gradients(normal: Callable[[Tensor], Tensor], target: Tensor, steps: int) -> Tensor:
    """So many steps from zero towards normal(x) = target."""
    solution, residual, direction = torch.zeros_like(target), target, target
    power = first = dot(target, target)
    for _ in range(steps):
        if power <= 1e-10 * first:
            break
        response = normal(direction)
        length = power / dot(direction, response)
        solution, residual = solution + length * direction, residual - length * response
        power, previous = dot(residual, residual), power
        direction = residual + power / previous * direction
    return solution
