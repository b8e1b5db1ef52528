"""Preconditioned L-BFGS with a backtracking search, one step at a time."""

import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import torch
from torch import Tensor

from lpn_pipeline.solvers.inverse_hessian import InverseHessian
from lpn_pipeline.tensors import real_vector, totals

ARMIJO = 1e-4
BACKTRACKS = 12
#: A failed step is cut to between these shares of its length.
SHORTEST_CUT, LONGEST_CUT = 0.1, 0.5
#: A direction must gain at least this share of what the preconditioned gradient promises.
SUFFICIENT_DESCENT = 1e-6


class Point(NamedTuple):
    image: Tensor
    value: float
    gradient: Tensor


Objective = Callable[[Tensor], Point]


class Safeguard(NamedTuple):
    """The constants c₁ and c₂ of docs/method.md, which are fixed for a whole solve."""

    least_descent: float
    greatest_length: float

    def admits(self, slope: float, gradient_squared: float, direction_squared: float) -> bool:
        """Whether c₁‖∇J‖² ≤ −⟨∇J, d⟩ and ‖d‖ ≤ c₂‖∇J‖."""
        descends = self.least_descent * gradient_squared <= -slope
        return descends and direction_squared <= self.greatest_length**2 * gradient_squared

    def sufficient_decrease(self) -> float:
        """The a of the paper's S1: a step lowers J by at least a‖Δx‖²."""
        return ARMIJO * self.least_descent / self.greatest_length**2

    def relative_error(self, lipschitz: float) -> float:
        """The b of its S2, ‖∇J‖ ≤ b‖Δx‖ after a step, from the Lipschitz constant of ∇J."""
        c1, c2 = self
        shortest = min(1, 2 * SHORTEST_CUT * (1 - ARMIJO) * c1 / (lipschitz * c2**2))
        return lipschitz + 1 / (shortest * c1)


class LBFGS:
    """x ← x − tH∇J, where H is an inverse Hessian that is learned from the earlier steps.

    H carries over to any objective that differs by a linear term. With `convex`, a step also
    counts if it shrinks the gradient. That reaches residuals whose effect on the value is lost in
    rounding. A `safeguard` must admit the preconditioned gradient, which replaces any direction
    that it refuses.
    """

    def __init__(
        self,
        precondition: Callable[[Tensor], Tensor] = lambda v: v,
        convex: bool = False,
        safeguard: Safeguard | None = None,
    ) -> None:
        self.precondition, self.convex, self.safeguard = precondition, convex, safeguard
        self._memory: InverseHessian | None = None
        #: The newest pair's curvature and scale, until the next direction shows them positive.
        self._on_trial: tuple[Tensor, ...] = ()
        self._scale = 1.0

    def step(self, objective: Objective, point: Point) -> Point:
        """The next point, or the same one where rounding hides all further descent."""
        memory = self._memory_for(point.gradient)
        found = self._search(objective, point, *self.direction(point.gradient))
        if found is point and memory.count:
            memory.forget_all()
            found = self._search(objective, point, *self.direction(point.gradient))
        if found is not point:
            self._on_trial = memory.learn(found.image - point.image, point.gradient, found.gradient)
        return found

    def descend(self, objective: Objective, point: Point, steps: int, residual: float = 0) -> Point:
        """Take one step, and then more until the gradient's norm is within `residual`."""
        for _ in range(steps):
            previous, point = point, self.step(objective, point)
            if point is previous or (residual and _squares(point.gradient)[0] <= residual**2):
                break
        return point

    def direction(self, gradient: Tensor) -> tuple[Tensor, float]:
        """A direction and the slope along it, for one wait on the device."""
        memory, newest, self._on_trial = self._memory_for(gradient), self._on_trial, ()
        direction = memory.times(gradient, newest[-1] if newest else self._scale).neg_()
        pairs = (gradient, direction), (gradient, gradient), (direction, direction)
        slope, gradient_squared, direction_squared, *learnt = totals(
            *(_dot(*pair) for pair in pairs), *newest
        )
        if not all(0 < number < math.inf for number in learnt):
            memory.forget_last()
            return self.direction(gradient)
        if learnt:
            self._scale = learnt[-1]
        steep = -slope > SUFFICIENT_DESCENT * (gradient_squared * direction_squared) ** 0.5
        safe = not self.safeguard or self.safeguard.admits(
            slope, gradient_squared, direction_squared
        )
        if memory.count and not (steep and safe):
            memory.forget_all()
            return self.direction(gradient)
        if safe:
            return direction, slope
        direction = -self.precondition(gradient)
        return direction, _dot(gradient, direction).item()

    def _memory_for(self, like: Tensor) -> InverseHessian:
        self._memory = self._memory or InverseHessian(self.precondition, like)
        return self._memory

    def _search(self, objective: Objective, point: Point, direction: Tensor, slope: float) -> Point:
        length = 1.0
        if not -math.inf < slope < 0:
            return point
        for tried in count():
            # The theorem needs a search that goes on for as long as the image can still move.
            if tried >= BACKTRACKS and not (self.safeguard and _moves(point, length * direction)):
                break
            trial = objective(torch.add(point.image, direction, alpha=length))
            rise = trial.value - point.value
            if rise <= ARMIJO * length * slope or (self.convex and _shrinks_gradient(trial, point)):
                return trial
            # The minimum of the parabola through both values, kept within safe limits.
            length *= min(
                LONGEST_CUT, max(SHORTEST_CUT, -slope * length / (2 * (rise - slope * length)))
            )
        return point


def _moves(point: Point, move: Tensor) -> bool:
    move_squared, image_squared = _squares(move, point.image)
    return move_squared > torch.finfo(move.dtype).eps ** 2 * image_squared


def _shrinks_gradient(trial: Point, point: Point) -> bool:
    after, before = _squares(trial.gradient, point.gradient)
    return after < 0.9 * before


def _squares(*tensors: Tensor) -> list[float]:
    return totals(*(_dot(tensor, tensor) for tensor in tensors))


def _dot(first: Tensor, second: Tensor) -> Tensor:
    """The real inner product in the tensors' own precision, which is enough for a direction."""
    return torch.dot(real_vector(first), real_vector(second))
