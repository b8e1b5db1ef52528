"""A run that records its objective, step and gradient norm, against the bare iteration."""

from collections.abc import Callable, Iterator
from functools import partial

import torch
from torch import Tensor

from lpn_pipeline.networks.storage import load_lpn
from lpn_pipeline.solvers.algorithms import PAPER_ETA
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.interfaces import TrainedPrior
from lpn_pipeline.solvers.solve import Method, solve
from lpn_pipeline.solvers.weight import automatic_weight
from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.slices import MODALITIES, acquire
from scripts.benchmarks.speed.timing import Stopwatch

SIDE, ITERATIONS = 256, 40
ALLOWED_OVERHEAD = 0.05

Solver = Callable[[TrainedPrior, Fidelity, float], Tensor]


def pairs(shrink: int) -> Iterator[Pair]:
    side = SIDE // shrink
    for problem in ("ct_low_dose", "mri_r4"):
        yield Pair(
            f"`averaged` with its trace, `{problem}`, {side}²",
            "the bare iteration",
            partial(iterating, logged, problem, side),
            partial(iterating, bare, problem, side),
            repeats=21,
            target=1 / (1 + ALLOWED_OVERHEAD),
        )


def iterating(solver: Solver, problem: str, side: int, watch: Stopwatch) -> None:
    scan, prior = acquire(problem, side), load_lpn(MODALITIES[problem])
    # Kept, so that the start and ‖A‖ do not dilute the cost of logging.
    fidelity = Fidelity(scan.operator, scan.measurement)
    solve(prior, fidelity, scan.noise_std, Method("pgd", iterations=1))
    while True:
        watch.lap()
        solver(prior, fidelity, scan.noise_std)


def logged(prior: TrainedPrior, fidelity: Fidelity, noise_std: float) -> Tensor:
    return solve(prior, fidelity, noise_std, Method("averaged", ITERATIONS, tolerance=0)).image


@torch.no_grad()
def bare(prior: TrainedPrior, fidelity: Fidelity, noise_std: float) -> Tensor:
    weight = automatic_weight(prior, fidelity, noise_std, strength=1)
    step = min(PAPER_ETA / fidelity.lipschitz, weight)
    x, at_start = fidelity.start, fidelity(fidelity.start)[1]
    for k in range(ITERATIONS):
        gradient = at_start + fidelity.normal(x - fidelity.start) if k else at_start
        u = torch.sub(x, gradient, alpha=step)
        x = torch.sub(u, prior.evaluate(u)[1], alpha=step / weight)
    return x
