"""The examples of a coupling's guide: slices of first passes through whole stacks."""

from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.storage import write_tensors
from lpn_pipeline.pipeline.across import Across, Posed
from lpn_pipeline.pipeline.evidence import evidence
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method, solve
from lpn_pipeline.solvers.weight import automatic_weight
from lpn_pipeline.training.across.examples import Stacks, with_deep_blobs
from lpn_pipeline.training.augmentation import log_uniform
from lpn_pipeline.training.guide.examples import TOLERANCES, GuideExamples, as_example
from lpn_pipeline.training.guide.problems import NOISE_SPREAD, blobs_between, varied
from lpn_pipeline.training.guide.wider_problems import wider_ct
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
        plain = clean = varied(self.stacks.draw(random), self.modality, random)
        clean = with_deep_blobs(clean, self.modality, random) if random.random() < 0.7 else clean
        seeds = random.integers(2**31, size=len(clean)).tolist()
        if self.modality == "ct" and stack % 2:
            scan = wider_ct(clean, seeds[0], random)
            parts = [replace(scan, measurement=each) for each in scan.measurement.split(1)]
            plain = clean = cast(Tensor, scan.truth)
        else:
            problem = nth_problem(self.modality, stack // 2)
            problem = problem.noisier(NOISE_SPREAD ** random.triangular(-1, 0, 1))
            parts = list(map(problem.simulate, clean[:, None, None], seeds))
        blobs = blobs_between(clean, plain, self.modality)
        slices = [Posed(self.lpn, Fidelity(p.operator, p.measurement), p.noise_std) for p in parts]
        for run, posed in Across(self.lpn, self.stacks.kind).of_slices(slices):
            method = Method(tolerance=log_uniform(random, *TOLERANCES))
            image, weight = solve(*posed, method).image, automatic_weight(*posed, 1.0)
            seen = evidence(posed.prior, posed.fidelity, weight, posed.noise_std, image)
            seen = seen.with_neighbours(posed.prior)
            for k, index in enumerate(run):
                example = as_example(seen.planes[k], seen.numbers[k], clean[index])
                write_tensors(
                    self.path(number - place + index), example | {"blobs": blobs[index]}, {}
                )
