"""Training through the solver: the loss is the error of the reconstruction itself.

L-BFGS runs for a random number of iterations without gradients, and momentum steps on the same
objective follow with them. Differentiating real steps, not an assumed minimiser, also teaches
the prior to be quick to solve with: without that it grows ever stiffer.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.pipeline.problems import PAPER_PROBLEMS, Problem, Simulable
from lpn_pipeline.solvers.envelope import EnvelopeObjective
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.lbfgs import LBFGS
from lpn_pipeline.solvers.solve import Method, solve
from lpn_pipeline.solvers.spectra import Basis
from lpn_pipeline.solvers.weight import descriptors
from lpn_pipeline.tensors import norm
from lpn_pipeline.training.crop_problems import simulate_on_crops
from lpn_pipeline.training.losses import Criterion, Loss, log_error, scored

MOMENTUM = 0.82
#: In units of 1/curvature. Momentum steps are stable up to 2(1 + MOMENTUM).
PRIOR_STEP = 3.0
#: The same for the data term, whose curvature a few power iterations underestimate.
DATA_STEP, POWER_ITERATIONS = 2.2, 6


@dataclass
class ThroughSolver(Loss):
    """The log of the solver's squared error, on a problem at a random noise."""

    trains_weight_law = True

    modality: str
    #: At most this many iterations of L-BFGS come before the differentiated steps.
    iterations: int = 30
    unrolled_steps: int = 12
    #: The noise varies by up to this factor either way.
    noise_spread: float = 4.0
    #: Whether CT crops go through a convolution, or are projected as if they were whole slices.
    convolves_crops: bool = True
    #: The factor on log L in the loss. The steps of the paper's algorithms shrink as L grows.
    stiffness_penalty: float = 0.0
    #: In place of the paper's two problems, and of the log of the squared error.
    problem: Simulable | None = None
    criterion: Criterion | None = None

    def __call__(self, lpn: LPN, clean: Tensor, seeds: list[int], progress: float) -> Tensor:
        random = np.random.default_rng([seeds[0], 1])
        acquisition = self._random_acquisition(clean, random)
        image = solved_with_gradients(
            lpn, acquisition, self.iterations, self.unrolled_steps, random
        )
        error = scored(self.criterion or log_error, image, clean)
        return error + self.stiffness_penalty * lpn.normaliser().log()

    def _random_acquisition(self, clean: Tensor, random: np.random.Generator) -> Acquisition:
        seed = int(random.integers(2**31))
        problem = self.problem or nth_problem(self.modality, int(random.integers(2)))
        problem = problem.noisier(self.noise_spread ** random.triangular(-1, 0, 1))
        if isinstance(problem, CTProblem) and self.convolves_crops and not problem.photons:
            angles = round(problem.angles * random.uniform(0.8, 1.25))
            return simulate_on_crops(replace(problem, angles=angles), clean, seed)
        return problem.simulate(clean, seed)

    def restore(self, lpn: LPN, clean: Tensor, seed: int) -> tuple[Tensor, Tensor]:
        return reconstructed(lpn, self.modality, Method(), clean, seed, self.problem)


def nth_problem(modality: str, index: int) -> Problem:
    """The modality's two problems in turn."""
    return list(PAPER_PROBLEMS[modality].values())[index % 2]


def reconstructed(
    lpn: LPN,
    modality: str,
    method: Method,
    clean: Tensor,
    seed: int,
    problem: Simulable | None = None,
) -> tuple[Tensor, Tensor]:
    """The start and the result of a solve, on the problem, or else on one that the seed picks."""
    acquisition = (problem or nth_problem(modality, seed)).simulate(clean, seed)
    fidelity = Fidelity(acquisition.operator, acquisition.measurement)
    start, result = fidelity.start, solve(lpn, fidelity, acquisition.noise_std, method).image
    return (start.abs(), result.abs()) if start.is_complex() else (start, result)


def solved_with_gradients(
    lpn: LPN,
    problem: Acquisition,
    most: int,
    steps: int,
    random: np.random.Generator,
    weight: Tensor | None = None,
) -> Tensor:
    """`differentiable_solve` after up to `most` iterations, by default at the automatic weight."""
    fidelity = Fidelity(problem.operator, problem.measurement)
    weight = differentiable_weight(lpn, fidelity, problem.noise_std) if weight is None else weight
    return differentiable_solve(lpn, fidelity, weight, round(most * random.uniform(0.2, 1)), steps)


def differentiable_weight(lpn: LPN, fidelity: Fidelity, noise_std: float) -> Tensor:
    return lpn.weight_factor(descriptors(fidelity, noise_std)) / noise_std**2


def differentiable_solve(
    lpn: LPN, fidelity: Fidelity, weight: Tensor, iterations: int, steps: int
) -> Tensor:
    """So many iterations of L-BFGS, and then so many momentum steps that autograd can follow."""
    with torch.no_grad():
        objective = EnvelopeObjective(lpn.frozen(), fidelity, weight.item())
        optimiser = LBFGS(objective.preconditioner)
        image = optimiser.descend(objective, objective(fidelity.start), iterations).image
    basis = Basis(lpn, fidelity)
    gain = 1 / (weight * basis.data_spectrum + lpn.largest_curvature(image) / PRIOR_STEP)
    gain = gain / _overshoot(fidelity, basis, (weight * gain).detach())
    prior_gradient, velocity = lpn.gradient_map(), torch.zeros_like(image)
    for _ in range(steps):
        gradient = weight * FidelityGradient.apply(fidelity, image) + prior_gradient(image)
        velocity = MOMENTUM * velocity - basis.filtered(gradient, gain)
        image = image + velocity
    return image


def _overshoot(fidelity: Fidelity, basis: Basis, gain: Tensor) -> float:
    """The factor by which steps must shrink to be stable, since A*A is not quite a convolution."""
    vector = fidelity.white_noise()
    for _ in range(POWER_ITERATIONS):
        vector = basis.filtered(fidelity.normal(vector / vector.norm()), gain)
    return max(norm(vector) / DATA_STEP, 1)


class FidelityGradient(torch.autograd.Function):
    """∇fid, with A*A as its derivative, so that no operator has to support autograd."""

    @staticmethod
    def forward(context: Any, fidelity: Fidelity, image: Tensor) -> Tensor:
        context.fidelity = fidelity
        return fidelity.gradient(image.detach())

    @staticmethod
    def backward(context: Any, incoming: Tensor) -> tuple[None, Tensor]:
        return None, context.fidelity.normal(incoming)
