"""Preconditioned L-BFGS with a backtracking search, one step at a time."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from lpn_pipeline.tensors import real_vector

MEMORY = 8
ARMIJO = 1e-4
BACKTRACKS = 12
#: A direction must gain at least this share of what the preconditioned gradient promises.
SUFFICIENT_DESCENT = 1e-6


class Point(NamedTuple):
    image: Tensor
    value: float
    gradient: Tensor


Objective = Callable[[Tensor], Point]


class LBFGS:
    """Its memory of curvature carries over to any objective that differs by a linear term.

    With `convex`, a step also counts if it shrinks the gradient. That reaches residuals
    whose effect on the value is lost in rounding.
    """

    def __init__(
        self, precondition: Callable[[Tensor], Tensor] = lambda v: v, convex: bool = False
    ) -> None:
        self.precondition, self.convex = precondition, convex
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
        lengths = (_dot(gradient, gradient) * _dot(direction, direction)) ** 0.5
        if self._pairs and not -_dot(gradient, direction) > SUFFICIENT_DESCENT * lengths:
            self._pairs.clear()
            return self.direction(gradient)
        return direction

    def _search(self, objective: Objective, point: Point, direction: Tensor) -> Point:
        slope, length = _dot(point.gradient, direction), 1.0
        for _ in range(BACKTRACKS if slope < 0 else 0):
            trial = objective(torch.add(point.image, direction, alpha=length))
            rise = trial.value - point.value
            if rise <= ARMIJO * length * slope or (self.convex and _nearer_rest(trial, point)):
                return trial
            # The minimum of the parabola through both values, kept within safe limits.
            length *= min(0.5, max(0.1, -slope * length / (2 * (rise - slope * length))))
        return point


def _nearer_rest(trial: Point, point: Point) -> bool:
    return _dot(trial.gradient, trial.gradient) < 0.9 * _dot(point.gradient, point.gradient)


def _dot(first: Tensor, second: Tensor) -> float:
    """Directions need no float64."""
    return torch.dot(real_vector(first), real_vector(second)).item()
