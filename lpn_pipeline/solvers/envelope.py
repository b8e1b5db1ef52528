"""The default solver: minimise w·fid + g directly, so the weight is free of any step size."""

from collections.abc import Iterator
from functools import cached_property
from itertools import repeat

import torch
from torch import Tensor

from lpn_pipeline.solvers.fidelity import DataTerm
from lpn_pipeline.solvers.interfaces import Prior
from lpn_pipeline.solvers.lbfgs import LBFGS, Point, Safeguard
from lpn_pipeline.solvers.preconditioner import Preconditioner
from lpn_pipeline.solvers.proximal import require_differentiable
from lpn_pipeline.solvers.record import Iterate
from lpn_pipeline.tensors import norms

#: How far a direction may stray from the range of the preconditioner. Any finite number would do.
LATITUDE = 1e3


class EnvelopeObjective:
    """J(x) = w·fid(x) + g(x). Calling it gives the value and gradient."""

    def __init__(self, prior: Prior, fidelity: DataTerm, weight: float) -> None:
        self.prior, self.fidelity, self.weight = prior, fidelity, weight
        self.evaluations = 0

    def __call__(self, image: Tensor) -> Point:
        values, gradient = self.prior.evaluate(image)
        fid, fid_gradient, value = self.fidelity.evaluate_with_sums(image, values)
        self.evaluations += 1
        total_gradient = torch.add(gradient, fid_gradient, alpha=self.weight)
        return Point(image, self.weight * fid + value, total_gradient)

    @cached_property
    def preconditioner(self) -> Preconditioner:
        return Preconditioner(self.prior, self.fidelity, self.weight)

    def safeguard(self) -> Safeguard:
        """Limits on a direction, wide enough to admit the preconditioned gradient."""
        lowest, highest = self.preconditioner.eigenvalue_bounds()
        return Safeguard(lowest / LATITUDE, highest * LATITUDE)


def envelope(prior: Prior, fidelity: DataTerm, weight: float) -> Iterator[Iterate]:
    """x ← x + td lowers w·fid + g, with d from safeguarded L-BFGS and t from an Armijo search."""
    require_differentiable(prior, "envelope")
    objective = EnvelopeObjective(prior, fidelity, weight)
    return descent(objective, objective(fidelity.start))


def descent(objective: EnvelopeObjective, point: Point) -> Iterator[Iterate]:
    """The iterates of `envelope` after any first point."""
    optimiser = LBFGS(objective.preconditioner, safeguard=objective.safeguard())
    while True:
        previous, point = point, optimiser.step(objective, point)
        image, value, gradient = point
        gradient_norm, *move = norms(gradient, image - previous.image, image)
        iterate = Iterate(image, value, gradient_norm, objective.evaluations, move)
        yield from repeat(iterate) if point is previous else [iterate]
