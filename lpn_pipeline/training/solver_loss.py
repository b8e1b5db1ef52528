"""Training through the solver: the loss is the error of the reconstruction itself.

At a minimiser x of E = fid/noise_std² + g/k, the gradient of a loss ℓ(x) in the weights is that
of ⟨∇E(x), p⟩, where p solves ∇²E p = −∇ℓ. The same L-BFGS finds p, as the shift of the
minimiser under a small push, so no iteration has to be stored or differentiated. Pushing both
ways cancels the drift of a solve that had not quite converged; one way alone trains badly.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.problems import PAPER_PROBLEMS, CTProblem, Problem
from lpn_pipeline.solvers.envelope import EnvelopeObjective
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.lbfgs import LBFGS, Objective, Point
from lpn_pipeline.solvers.solve import Method, solve
from lpn_pipeline.solvers.weight import descriptors
from lpn_pipeline.tensors import dot, norm
from lpn_pipeline.training.losses import Loss
from lpn_pipeline.training.stand_in import simulate_on_crops

#: The push moves pixels by about this share of their error: above rounding, and nearly linear.
PUSH = 0.01
#: Keeps the logarithm from chasing crops of empty air.
ERROR_FLOOR = 2e-5


@dataclass
class ThroughSolver(Loss):
    """Each batch meets one of the modality's two problems, at a random noise level."""

    trains_weight_law = True

    modality: str
    iterations: int = 30
    pushed_iterations: int = 12
    #: The noise varies by up to this factor either way.
    noise_spread: float = 4.0
    #: For CT crops. Without it, a crop is projected as if it were a whole slice.
    stand_in: bool = True

    def __call__(self, lpn: LPN, clean: Tensor, seeds: list[int], progress: float) -> Tensor:
        acquisition = self._random_acquisition(clean, seeds[0])
        fidelity = Fidelity(acquisition.operator, acquisition.measurement)
        factor = lpn.weight_factor(descriptors(fidelity, acquisition.noise_std))
        with torch.no_grad():
            objective = EnvelopeObjective(lpn, fidelity, factor.item() / acquisition.noise_std**2)
            optimiser = LBFGS(objective.preconditioner())
            solution = optimiser.descend(objective, objective(fidelity.start), self.iterations)
            error = solution.image - clean
            mean_square = error.square().mean().item() + ERROR_FLOOR
            slope = 2 * error / (error.numel() * mean_square)
            push = PUSH * norm(error) / max(norm(optimiser.direction(slope)), 1e-30)
            ahead, behind = (
                self._pushed(objective, optimiser.fork(), solution, sign * push * slope)
                for sign in (1, -1)
            )
        # The objective is k·E, so the shift is p/k.
        shift = (ahead - behind) / (2 * push)
        surrogate = (lpn.evaluate((ahead + behind) / 2)[1] * shift).sum() * factor.detach() / factor
        return math.log(mean_square) + surrogate - surrogate.detach()

    def _pushed(
        self, objective: Objective, optimiser: LBFGS, start: Point, force: Tensor
    ) -> Tensor:
        def add_force(point: Point) -> Point:
            work = dot(force, point.image - start.image)
            return Point(point.image, point.value + work, point.gradient + force)

        return optimiser.descend(
            lambda image: add_force(objective(image)), add_force(start), self.pushed_iterations
        ).image

    def _random_acquisition(self, clean: Tensor, seed: int) -> Acquisition:
        random = np.random.default_rng([seed, 1])
        problem = self._problem(int(random.integers(2)))
        problem = problem.noisier(self.noise_spread ** random.triangular(-1, 0, 1))
        if isinstance(problem, CTProblem) and self.stand_in:
            angles = round(problem.angles * random.uniform(0.8, 1.25))
            return simulate_on_crops(replace(problem, angles=angles), clean, seed)
        return problem.simulate(clean, seed)

    def _problem(self, index: int) -> Problem:
        return list(PAPER_PROBLEMS[self.modality].values())[index % 2]

    def restore(self, lpn: LPN, clean: Tensor, seed: int) -> tuple[Tensor, Tensor]:
        acquisition = self._problem(seed).simulate(clean, seed)
        fidelity = Fidelity(acquisition.operator, acquisition.measurement)
        return fidelity.start, solve(lpn, fidelity, acquisition.noise_std, Method()).image

    def set_weight_law(self, lpn: LPN) -> None:
        """The law was trained along with the weights."""


