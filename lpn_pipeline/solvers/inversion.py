"""Solving γw + (1 − γ)f(w) = u, a strongly convex problem.

For 0 < γ ≤ 1, f(w) is then the prox of γφ at u. For γ = 0, w is the inverse of f.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from lpn_pipeline.precision import full_precision
from lpn_pipeline.solvers.interfaces import Prior, TrainedPrior, envelope_at
from lpn_pipeline.solvers.lbfgs import LBFGS, Point
from lpn_pipeline.tensors import dot, norm

MOST_STEPS = 1000


class ProxPoint(NamedTuple):
    """A point x = f(w), with φ(x) = g(w) − ½‖w − x‖² and ∇φ(x) = w − x."""

    image: Tensor
    phi: float
    phi_gradient: Tensor

    @classmethod
    def of(cls, w: Tensor, envelope: float, gradient: Tensor) -> "ProxPoint":
        return cls(w - gradient, envelope - dot(gradient, gradient) / 2, gradient)


class Inversion:
    """Solves γw + (1 − γ)f(w) = u by L-BFGS, each time from the last w and its curvature."""

    def __init__(self, prior: Prior, gamma: float) -> None:
        self.prior, self.gamma = prior, gamma
        self.evaluations = 0
        self._optimiser = LBFGS(convex=True)
        self._last: Point | None = None

    def solve(self, u: Tensor, residual: float) -> tuple[ProxPoint, Point]:
        """f(w), and w with its residual as the gradient. Rounding sets the lowest residual."""

        def objective(w: Tensor) -> Point:
            envelope, offset, share = self._envelope(w), w - u, 1 - self.gamma
            value = dot(offset, offset) / 2 - share * envelope.value
            return Point(w, value, offset - share * envelope.gradient)

        start = objective(u if self._last is None else self._last.image)
        reachable = max(residual, torch.finfo(u.dtype).eps * norm(u))
        found = self._optimiser.descend(objective, start, MOST_STEPS, reachable)
        return ProxPoint.of(*self._envelope(found.image)), found

    def _envelope(self, w: Tensor) -> Point:
        if self._last is None or self._last.image is not w:
            self._last = Point(w, *envelope_at(self.prior, w))
            self.evaluations += 1
        return self._last


@torch.no_grad()
@full_precision()
def regulariser(lpn: TrainedPrior, image: Tensor) -> Tensor:
    """φ(x) = Ψ*(x) − ½‖x‖², the function whose proximal operator the network is.

    Args:
        lpn: The network.
        image: (height, width) or (batch, ..., height, width), with values in about [0, 1].

    Returns:
        φ of each image, (batch,) in float64. It takes an inner solve, and has no gradient.
    """
    # φ(x) = max_w g(w) − ½‖w − x‖², so an error in w enters only squared.
    batch = image if image.ndim > 2 else image[None]
    lpn = lpn.frozen()
    solves = (Inversion(lpn, gamma=0).solve(one[None], residual=0)[1] for one in batch)
    return torch.tensor([-found.value for found in solves], dtype=torch.float64)
