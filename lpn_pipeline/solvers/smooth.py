"""Minimising w·D(x) + g(x) for any smooth data term D."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.solvers.algorithms import Tuning
from lpn_pipeline.solvers.fidelity import DataTerm
from lpn_pipeline.solvers.interfaces import TrainedPrior
from lpn_pipeline.solvers.record import Reconstruction, Record
from lpn_pipeline.solvers.solve import Callback, Method, NotFinite, run_to_stop
from lpn_pipeline.solvers.weight import automatic_weight
from lpn_pipeline.tensors import norm, totals

#: The most that a pixel moves in a finite difference, on images of about [0, 1].
NUDGE = 1e-2
POWER_STEPS, MOST_HALVINGS = 20, 30
#: A rise of the objective by this share of its size is no rounding.
LARGEST_ROUNDING = 1e-5


class SmoothTerm(DataTerm):
    """A user's function of the image. Its Hessian at the start takes the place of A*A.

    The function returns a scalar that autograd can follow, or that scalar and its gradient.
    """

    def __init__(self, function: Callable[[Tensor], Any], start: Tensor) -> None:
        super().__init__(start)
        self._function = function
        value, self._start_gradient = self(start)
        require(
            math.isfinite(value) and self._start_gradient.isfinite().all(),
            "The data term or its gradient is not finite at the start. Start where both are.",
        )
        #: The ‖∇²D‖ from which steps of a fixed length follow.
        self.curvature_bound = 1.0

    def evaluate_with_sums(self, image: Tensor, *others: Tensor) -> tuple[Any, ...]:
        with torch.enable_grad():
            image = image.detach().requires_grad_()
            result = self._function(image)
            value, gradient = result if isinstance(result, tuple) else (result, None)
            value = value if isinstance(value, Tensor) else torch.tensor(float(value))
            require(
                value.numel() == 1 and not value.is_complex(),
                f"The data term returns {value.dtype} of shape {tuple(value.shape)}. "
                "Sum it to one real number.",
            )
            if gradient is None and value.requires_grad:
                (gradient,) = torch.autograd.grad(value, image, allow_unused=True)
        if not (isinstance(gradient, Tensor) and gradient.shape == image.shape):
            raise InputError(
                "The data term has no gradient of the image's shape. Compute it from the image "
                "with torch, or return (value, gradient)."
            )
        number, *sums = totals(value.detach().to(image.device), *others)
        return number, gradient.detach().to(image), *sums

    def normal(self, image: Tensor) -> Tensor:
        """A finite difference of the gradient, which is 0 where the term is not defined."""
        step = NUDGE / image.abs().max().clamp(min=1e-20)
        change = self(self.start + step * image)[1] - self._start_gradient
        return (change / step).nan_to_num(0, 0, 0)

    @property
    def lipschitz(self) -> float:
        return self.curvature_bound

    def largest_curvature(self) -> float:
        """‖∇²D‖ at the start, by the power iteration. The Hessian may be indefinite, or zero."""
        vector = 1 + 0.1 * self.white_noise()
        for _ in range(POWER_STEPS):
            vector = self.normal(vector / (norm(vector) or 1))
        return norm(vector)


class _StepTooLong(Exception):
    pass


def minimise_smooth(
    prior: TrainedPrior, term: SmoothTerm, weight: float | None, method: Method, callback: Callback
) -> Reconstruction:
    """Run `envelope`, `pgd` or `averaged`. With no weight, D counts as a negative log-likelihood.

    The last two need a step below 1/‖∇²D‖ wherever they go. So if their objective rises, they
    start again with half the step, and the trace that is returned has one objective.
    """
    weight = automatic_weight(prior, term, 1.0, 1.0) if weight is None else weight
    tuning = Tuning(weight, method.eta, method.relaxation())

    def run(watch: Callback) -> Reconstruction:
        iterates = method.entry().iterates(prior, term, tuning)
        return run_to_stop(iterates, term.start, *method.stopping(), watch)

    if method.entry().searches:
        return run(callback)
    term.curvature_bound = term.largest_curvature() or 1 / weight
    for _ in range(MOST_HALVINGS):
        try:
            return run(_stopping_on_a_rise(callback))
        except (_StepTooLong, NotFinite):
            term.curvature_bound *= 2
    raise InputError(
        f"No step is short enough for algorithm={method.algorithm} to descend. Check that the data "
        "term is smooth and finite for every image, and that its gradient is right."
    )


def _stopping_on_a_rise(callback: Callback) -> Callback:
    objectives: list[float] = []

    def watch(image: Tensor, record: Record) -> None:
        objectives.append(record.objective)
        size = abs(objectives[0]) + abs(record.objective)
        if record.objective > min(objectives) + LARGEST_ROUNDING * size:
            raise _StepTooLong
        callback(image, record)

    return watch
