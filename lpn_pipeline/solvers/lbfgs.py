"""Preconditioned L-BFGS with a backtracking search, one step at a time."""

import math
from collections import deque
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import torch
from torch import Tensor

from lpn_pipeline.tensors import real_vector

MEMORY = 8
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
    """Its memory of curvature carries over to any objective that differs by a linear term.

    With `convex`, a step also counts if it shrinks the gradient. That reaches residuals
    whose effect on the value is lost in rounding. A `safeguard` must admit the preconditioned
    gradient, which replaces any direction that it refuses.
    """

    def __init__(
        self,
        precondition: Callable[[Tensor], Tensor] = lambda v: v,
        convex: bool = False,
        safeguard: Safeguard | None = None,
    ) -> None:
        self.precondition, self.convex, self.safeguard = precondition, convex, safeguard
        self._pairs: deque[tuple[Tensor, Tensor, float]] = deque(maxlen=MEMORY)
        self._scale = 1.0

    def step(self, objective: Objective, point: Point) -> Point:
        """The next point, or the same one where rounding hides all further descent."""
        found = self._search(objective, point, self.direction(point.gradient))
        if found is point and self._pairs:
            self._pairs.clear()
            found = self._search(objective, point, self.direction(point.gradient))
        move, change = found.image - point.image, found.gradient - point.gradient
        if (curvature := _dot(move, change)) > 0:
            self._pairs.append((move, change, curvature))
            self._scale = curvature / _dot(change, self.precondition(change))
        return found

    def descend(self, objective: Objective, point: Point, steps: int, residual: float = 0) -> Point:
        """Take one step, and then more until the gradient's norm is within `residual`."""
        for _ in range(steps):
            previous, point = point, self.step(objective, point)
            if point is previous or _dot(point.gradient, point.gradient) <= residual**2:
                break
        return point

    def direction(self, gradient: Tensor) -> Tensor:
        direction, shares = -gradient, []
        for move, change, curvature in reversed(self._pairs):
            shares.append(_dot(move, direction) / curvature)
            direction.sub_(change, alpha=shares[-1])
        direction = self._scale * self.precondition(direction)
        for move, change, curvature in self._pairs:
            direction.add_(move, alpha=shares.pop() - _dot(change, direction) / curvature)
        slope, squares = _dot(gradient, direction), (_dot(v, v) for v in (gradient, direction))
        gradient_squared, direction_squared = squares
        steep = -slope > SUFFICIENT_DESCENT * (gradient_squared * direction_squared) ** 0.5
        safe = not self.safeguard or self.safeguard.admits(
            slope, gradient_squared, direction_squared
        )
        if self._pairs and not (steep and safe):
            self._pairs.clear()
            return self.direction(gradient)
        return direction if safe else -self.precondition(gradient)

    def _search(self, objective: Objective, point: Point, direction: Tensor) -> Point:
        slope, length = _dot(point.gradient, direction), 1.0
        if not -math.inf < slope < 0:
            return point
        for tried in count():
            # The theorem needs a search that goes on for as long as the image can still move.
            if tried >= BACKTRACKS and not (self.safeguard and _moves(point, length * direction)):
                break
            trial = objective(torch.add(point.image, direction, alpha=length))
            rise = trial.value - point.value
            if rise <= ARMIJO * length * slope or (self.convex and _nearer_rest(trial, point)):
                return trial
            # The minimum of the parabola through both values, kept within safe limits.
            length *= min(
                LONGEST_CUT, max(SHORTEST_CUT, -slope * length / (2 * (rise - slope * length)))
            )
        return point


def _moves(point: Point, move: Tensor) -> bool:
    rounding = torch.finfo(move.dtype).eps ** 2 * _dot(point.image, point.image)
    return _dot(move, move) > rounding


def _nearer_rest(trial: Point, point: Point) -> bool:
    return _dot(trial.gradient, trial.gradient) < 0.9 * _dot(point.gradient, point.gradient)


def _dot(first: Tensor, second: Tensor) -> float:
    """Directions need no float64."""
    return torch.dot(real_vector(first), real_vector(second)).item()
