"""The examples of a coupling's guide: slices of first passes through whole stacks."""

from pathlib import Path

import numpy as np
import torch

from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.storage import write_tensors
from lpn_pipeline.pipeline.across import Across, Posed
from lpn_pipeline.pipeline.evidence import evidence
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method, solve
from lpn_pipeline.solvers.weight import automatic_weight
from lpn_pipeline.training.across.examples import Stacks, with_deep_blobs
from lpn_pipeline.training.guide.examples import GuideExamples, as_example
from lpn_pipeline.training.guide.problems import NOISE_SPREAD, varied
from lpn_pipeline.training.plan import Plan
from lpn_pipeline.training.solver_loss import nth_problem


class StackGuideExamples(GuideExamples):
    def __init__(self, stacks: Stacks, plan: Plan, lpn: LPN, count: int, run_folder: Path) -> None:
        super().__init__(stacks.slices, plan, lpn, count, run_folder)
        self.stacks = stacks

    @torch.no_grad()
    def store(self, number: int) -> None:
        """Solve the stack that holds that first pass, and keep all of its slices."""
        stack, place = divmod(number, self.stacks.depth)
        random = np.random.default_rng([self.plan.seed, stack, 2])
        clean = varied(self.stacks.draw(random), self.modality, random)
        clean = with_deep_blobs(clean, self.modality, random) if random.random() < 0.7 else clean
        problem = nth_problem(self.modality, stack)
        problem = problem.noisier(NOISE_SPREAD ** random.triangular(-1, 0, 1))
        parts = [problem.simulate(each[None, None], int(random.integers(2**31))) for each in clean]
        slices = [Posed(self.lpn, Fidelity(p.operator, p.measurement), p.noise_std) for p in parts]
        for run, posed in Across(self.lpn, self.stacks.kind).of_slices(slices):
            image, weight = solve(*posed, Method()).image, automatic_weight(*posed, 1.0)
            seen = evidence(posed.prior, posed.fidelity, weight, posed.noise_std, image)
            seen = seen.with_neighbours(posed.prior)
            for k, index in enumerate(run):
                example = as_example(seen.planes[k], seen.numbers[k], clean[index])
                write_tensors(self.path(number - place + index), example, {})
