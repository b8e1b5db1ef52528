"""Fitting the automatic weight to whole validation slices, through the real operators."""

import math
from collections.abc import Callable
from functools import cache
from itertools import product

import torch
from torch import Tensor

from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.pipeline.problems import PAPER_PROBLEMS, Simulable, real_image
from lpn_pipeline.progress import progress
from lpn_pipeline.reporting.scores import psnr
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method, solve
from lpn_pipeline.solvers.weight import descriptors

#: Multiples of each problem's noise, and how much each counts in the fit.
NOISE_LEVELS = {0.25: 1.0, 1.0: 2.0, 4.0: 1.0}
SPACING = math.log(1.5)
FURTHEST_STEPS = 12
RIDGE = 0.01


@torch.no_grad()
def calibrate(lpn: LPN, images: list[Tensor], own: Simulable | None = None) -> None:
    """Find the best strength of each problem at each noise level, and fold them into the law."""
    rows, targets = [], []
    problems = [own] if own else PAPER_PROBLEMS[str(lpn.modality)].values()
    cases = list(product(problems, NOISE_LEVELS.items()))
    for problem, (level, importance) in progress("Fitting the weight", cases):
        described, log_strength = _best_strength(lpn, problem.noisier(level), images)
        rows.append(importance * described)
        targets.append(-importance * log_strength)
    design = torch.stack(rows)
    normal = design.T @ design + RIDGE * torch.eye(design.shape[1])
    correction = torch.linalg.solve(normal, design.T @ torch.tensor(targets))
    lpn.weight_law.add_(correction.to(lpn.weight_law))


def _best_strength(lpn: LPN, problem: Simulable, images: list[Tensor]) -> tuple[Tensor, float]:
    acquisitions = [problem.simulate(image[None, None], seed) for seed, image in enumerate(images)]
    cases = [(Fidelity(each.operator, each.measurement), each.noise_std) for each in acquisitions]

    algorithm = "envelope" if lpn.differentiable and lpn.guaranteed else "averaged"

    @cache
    def score(step: int) -> float:
        method = Method(algorithm, strength=math.exp(step * SPACING))
        results = (real_image(solve(lpn, *case, method).image).numpy(force=True) for case in cases)
        return sum(map(psnr, results, (image.numpy(force=True) for image in images)))

    described = torch.stack([descriptors(*case) for case in cases]).mean(0)
    return described, SPACING * _peak(score)


def _peak(score: Callable[[int], float]) -> float:
    """Climb to the best whole step, then take the top of the parabola through its neighbours."""
    step, direction = 0, 1 if score(1) > score(0) else -1
    while abs(step) < FURTHEST_STEPS and score(step + direction) > score(step):
        step += direction
    below, top, above = score(step - 1), score(step), score(step + 1)
    if top <= max(below, above):
        return step
    return step + (above - below) / (2 * (2 * top - below - above))
