"""Muon (Jordan et al. 2024): momentum, with each weight matrix's step made nearly orthogonal."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.optim import Adam

MOMENTUM = 0.95
#: A quintic that takes any singular value in (0, 1] to about 1 within five rounds.
QUINTIC, ROUNDS = (3.4445, -4.7750, 2.0315), 5
#: The size of a typical step of Adam's, so that both take the same learning rate.
STEP_RMS = 0.2


class Muon(Adam):
    """An optimiser whose groups marked `orthogonal` take Muon's step, and the rest Adam's.

    torch has its own only from 2.9, for matrices alone, and in bfloat16, which is slow on CPUs.
    """

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        for group in self.param_groups:
            for weight in group["params"] if group["orthogonal"] else []:
                self._orthogonal_step(weight, group["lr"], group["decay"])
        super().step()
        return loss

    @torch.no_grad()
    def _orthogonal_step(self, weight: Tensor, rate: float, decay: float) -> None:
        gradient, state = weight.grad, self.state[weight]
        assert gradient is not None
        weight.grad = None  # which makes Adam pass it over
        if not state:
            state |= {"step": torch.zeros(()), "momentum": torch.zeros_like(weight)}
        momentum = state["momentum"].lerp_(gradient, 1 - MOMENTUM)
        matrix = _orthogonalised(gradient.lerp(momentum, MOMENTUM).flatten(1))
        size = rate * STEP_RMS * max(matrix.shape) ** 0.5
        weight.mul_(1 - rate * decay).sub_(matrix.view(weight.shape), alpha=size)


def _orthogonalised(matrix: Tensor) -> Tensor:
    if len(matrix) > len(matrix.T):
        return _orthogonalised(matrix.T).T.contiguous()
    matrix, (linear, cubic, quintic) = matrix / (matrix.norm() + 1e-12), QUINTIC
    for _ in range(ROUNDS):
        gram = matrix @ matrix.T
        matrix = matrix.addmm(
            gram.addmm(gram, gram, beta=cubic, alpha=quintic), matrix, beta=linear
        )
    return matrix
