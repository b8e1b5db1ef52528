"""The Lightning module and the loss that train a coupling, and leave its prior as it is."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.pipeline.across import Across, Posed
from lpn_pipeline.pipeline.guided import GuidedMethod
from lpn_pipeline.pipeline.problems import Simulable
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method, solve
from lpn_pipeline.solvers.weight import descriptors
from lpn_pipeline.training.across.problems import crops_of_ct, frames_of_mri, slices_of_mri
from lpn_pipeline.training.checkpoints import Checkpoint
from lpn_pipeline.training.guide.module import GuideError
from lpn_pipeline.training.losses import Loss, log_error, scored
from lpn_pipeline.training.module import LPNModule
from lpn_pipeline.training.plan import Plan
from lpn_pipeline.training.solver_loss import differentiable_solve, nth_problem

#: Too weak a prior loses far more than too strong a one, and noise levels are only estimates.
WEIGHT_SPREAD = 1.3


@dataclass
class ThroughCoupledSolver(Loss):
    """`ThroughSolver` on stacks, (batch, 1, depth, height, width)."""

    modality: str
    kind: str
    iterations: int = 30
    unrolled_steps: int = 12
    noise_spread: float = 4.0
    #: In place of the problems of `training.across.problems`.
    problem: Simulable | None = None
    #: That of the validation.
    method: Method = field(default_factory=Method)

    def __call__(self, lpn: LPN, clean: Tensor, seeds: list[int], progress: float) -> Tensor:
        errors = [self._error(lpn, *example) for example in zip(clean, seeds, strict=True)]
        # A stack of slices that are not alike trains nothing, and DDP still wants every gradient.
        idle = sum(0 * weight.sum() for weight in lpn.parameters() if weight.requires_grad)
        return torch.stack(errors).mean() + idle

    def _error(self, lpn: LPN, stack: Tensor, seed: int) -> Tensor:
        random, truth = np.random.default_rng([seed, 1]), stack.transpose(0, 1)
        parts, slices = self._random_problem(truth, random, lpn.complex_images), []
        iterations = round(self.iterations * random.uniform(0.2, 1))
        for prior, fidelity, noise_std in self._posed(lpn, parts):
            weight = prior.weight_factor(descriptors(fidelity, noise_std)) / noise_std**2
            weight = weight * WEIGHT_SPREAD ** random.uniform(-1, 1)
            image = differentiable_solve(prior, fidelity, weight, iterations, self.unrolled_steps)
            slices.append(image.reshape(-1, *truth.shape[1:]))
        return scored(log_error, torch.cat(slices), truth)

    def restore(self, lpn: LPN, clean: Tensor, seed: int) -> tuple[Tensor, Tensor]:
        truth, problem = clean[0].transpose(0, 1), self.problem or nth_problem(self.modality, seed)
        if self.kind == "frames" and not self.problem:
            parts = frames_of_mri(truth, np.random.default_rng(seed), lpn.complex_images)
        else:
            parts = _each(problem, truth, seed)
        starts = torch.cat([part.operator.start(part.measurement) for part in parts])
        solved = [solve(*posed, self.method).image.flatten() for posed in self._posed(lpn, parts)]
        start, result = starts.view(clean.shape), torch.cat(solved).view(clean.shape)
        return (start.abs(), result.abs()) if start.is_complex() else (start, result)

    def _posed(self, lpn: LPN, parts: list[Acquisition]) -> Iterator[Posed]:
        slices = [Posed(lpn, Fidelity(p.operator, p.measurement), p.noise_std) for p in parts]
        return (posed for _, posed in Across(lpn, self.kind).of_slices(slices))

    def _random_problem(
        self, truth: Tensor, random: np.random.Generator, is_complex: bool
    ) -> list[Acquisition]:
        seed, spread = int(random.integers(2**31)), self.noise_spread ** random.triangular(-1, 0, 1)
        if self.problem:
            return _each(self.problem.noisier(spread), truth, seed)
        if self.kind == "frames":
            return frames_of_mri(truth, random, is_complex)
        problem = nth_problem(self.modality, int(random.integers(2))).noisier(spread)
        if isinstance(problem, CTProblem):
            return crops_of_ct(problem, truth, random)
        return slices_of_mri(problem, truth, random, is_complex)


def _each(problem: Simulable, truth: Tensor, seed: int) -> list[Acquisition]:
    return [problem.simulate(image, seed + k) for k, image in enumerate(truth.split(1))]


class CouplingModule(LPNModule):
    loss: ThroughCoupledSolver

    def __init__(
        self, lpn: LPN, loss: ThroughCoupledSolver, plan: Plan, resumed: Checkpoint
    ) -> None:
        super().__init__(lpn, loss, plan, resumed)
        for name, weight in lpn.named_parameters():
            weight.requires_grad_(name.startswith(f"couplings.{loss.kind}."))


@dataclass
class StackGuideError(GuideError):
    """It validates on stacks, through the coupled solver."""

    kind: str = "slices"

    def restore(self, lpn: LPN, clean: Tensor, seed: int) -> tuple[Tensor, Tensor]:
        solver = ThroughCoupledSolver(self.modality, self.kind, method=GuidedMethod())
        return solver.restore(lpn, clean, seed)
