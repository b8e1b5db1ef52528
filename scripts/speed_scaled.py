"""`scaled`, beside the same iteration with an inner solve that starts afresh at every step."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.networks.storage import load_lpn
from lpn_pipeline.reporting.scores import psnr
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.interfaces import Prior
from lpn_pipeline.solvers.inversion import Inversion
from lpn_pipeline.solvers.solve import Method, solve
from scripts.protocol import paper_method
from scripts.speed_pairs import Pair
from scripts.speed_slices import MODALITIES, acquire
from scripts.speed_timing import Stopwatch

SIDE = 256

#: Gives the last iterate, and the number of network evaluations.
Solver = Callable[[Prior, Fidelity, float, Method], tuple[Tensor, int]]


def pairs(shrink: int) -> Iterator[Pair]:
    side = SIDE // shrink
    for problem in ("ct_sparse_view", "mri_r4"):
        yield Pair(
            f"`scaled`, `{problem}`, {side}²",
            "cold L-BFGS",
            partial(counting, warm, problem, side),
            partial(counting, cold, problem, side),
            repeats=1,
            target=5,
            counted="evaluations",
        )


def counting(solver: Solver, problem: str, side: int, watch: Stopwatch) -> None:
    scan, prior = acquire(problem, side), load_lpn(MODALITIES[problem])
    method = paper_method("scaled", MODALITIES[problem])
    fidelity = Fidelity(scan.operator, scan.measurement)
    solve(prior, fidelity, scan.noise_std, Method("pgd", iterations=1))  # the kernels, and ‖A‖
    watch.lap()
    while True:
        image, evaluations = solver(prior, fidelity, scan.noise_std, method)
        watch.lap(evaluations=evaluations, psnr=psnr(image[0, 0].numpy(), np.asarray(scan.truth)))


def warm(prior: Prior, fidelity: Fidelity, noise_std: float, method: Method) -> tuple[Tensor, int]:
    image, trace = solve(prior, fidelity, noise_std, method)
    return image, trace[-1].evaluations


@torch.no_grad()
def cold(prior: Prior, fidelity: Fidelity, noise_std: float, method: Method) -> tuple[Tensor, int]:
    """The product's own L-BFGS, so the two sides differ in nothing but what they remember."""
    assert method.eta and method.gamma and method.iterations
    x, step, evaluations = fidelity.start, method.eta / fidelity.lipschitz, 0
    c, p = method.residuals
    for k in range(method.iterations):
        inversion = Inversion(prior, method.gamma)
        x = inversion.solve(x - step * fidelity(x)[1], c / (k + 1) ** p)[0].image
        evaluations += inversion.evaluations
    return x, evaluations
