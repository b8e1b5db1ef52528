"""L-BFGS's inverse Hessian, in the compact form of Byrd, Nocedal and Schnabel (1994).

With the steps s and the changes of gradient y as the rows of S and Y, and γP to begin from,

    Hg = γPg + Sᵀu − γ(YP)ᵀt,    t = R⁻¹Sg,    u = R⁻ᵀ((D + γYPYᵀ)t − γYPg)

R holds sᵢ·yⱼ for each step i that is no later than j, and D is its diagonal. Only S and YP are
stored, so an iteration applies P once, and reads them twice. No number leaves the device.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from lpn_pipeline.tensors import real_vector

MEMORY = 8


class _Seen(NamedTuple):
    gradient: Tensor
    preconditioned: Tensor
    #: (MEMORY, 2): with each s, and with each Py.
    products: Tensor


class InverseHessian:
    def __init__(self, precondition: Callable[[Tensor], Tensor], like: Tensor) -> None:
        self._precondition, vector = precondition, real_vector(like)
        self._vectors = vector.new_empty(MEMORY, 2, len(vector))
        self._inverse, self._gram = vector.new_zeros(2, MEMORY, MEMORY)
        self._curvatures = vector.new_zeros(MEMORY)
        #: How many pairs were learned. Each takes the place of the oldest.
        self.count = 0
        self._last: _Seen | None = None

    def times(self, gradient: Tensor, scale: Tensor | float) -> Tensor:
        """Hg, for γ = `scale`."""
        _, preconditioned, products = self._seen(gradient)
        result = (scale * preconditioned).contiguous()
        if self.count:
            t = self._inverse @ products[:, 0]
            u = self._inverse.T @ (self._curvatures * t + scale * (self._gram @ t - products[:, 1]))
            rows = self._rows()
            shares = torch.stack([u, -scale * t], 1).flatten()[: len(rows)]
            real_vector(result).addmv_(rows.T, shares)
        return result

    def learn(self, move: Tensor, before: Tensor, after: Tensor) -> tuple[Tensor, Tensor]:
        """Adds a step between two gradients. Returns s·y and s·y / y·Py, which must be positive."""
        old, new, slot = self._seen(before), self._seen(after), self.count % MEMORY
        self._clear(slot)
        self.count += 1
        pair = self._vectors[slot]
        pair[0] = real_vector(move)
        torch.sub(real_vector(new.preconditioned), real_vector(old.preconditioned), out=pair[1])
        changes = new.products - old.products
        changes[slot] = pair @ real_vector(after - before)
        new.products[slot] = pair @ real_vector(after)
        curvature, length = changes[slot]
        column = self._inverse @ changes[:, 0]
        column[slot] = -1
        self._inverse[:, slot], self._curvatures[slot] = -column / curvature, curvature
        self._gram[slot] = self._gram[:, slot] = changes[:, 1]
        return curvature, curvature / length

    def forget_last(self) -> None:
        self._clear(slot := (self.count - 1) % MEMORY)
        self._vectors[slot], self._last = 0, None

    def forget_all(self) -> None:
        for numbers in (self._inverse, self._gram, self._curvatures):
            numbers.zero_()
        self.count, self._last = 0, None

    def _clear(self, slot: int) -> None:
        """Without its first or its last row and column, R⁻¹ is the inverse of the rest of R."""
        for matrix in (self._inverse, self._gram):
            matrix[slot] = matrix[:, slot] = 0
        self._curvatures[slot] = 0

    def _rows(self) -> Tensor:
        return self._vectors[: self.count].flatten(0, 1)

    def _seen(self, gradient: Tensor) -> _Seen:
        if self._last is None or self._last.gradient is not gradient:
            rows, products = self._rows(), self._gram.new_zeros(2 * MEMORY)
            products[: len(rows)] = rows @ real_vector(gradient)
            self._last = _Seen(gradient, self._precondition(gradient), products.view(-1, 2))
        return self._last
