"""`scaled`, against the same iteration with an inner solve that starts afresh at every step."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.networks.storage import load_lpn
from lpn_pipeline.pipeline.paper import paper_method
from lpn_pipeline.reporting.scores import psnr
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.interfaces import Prior, envelope_at
from lpn_pipeline.solvers.inversion import MOST_STEPS, Inversion
from lpn_pipeline.solvers.solve import Method, solve
from lpn_pipeline.tensors import dot, norm
from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.slices import MODALITIES, acquire
from scripts.benchmarks.speed.timing import Stopwatch

PROBLEM, SIDE = "ct_sparse_view", 128
#: The authors' published settings: L-BFGS's memory, and its steps between looks at the residual.
AUTHORS_MEMORY, AUTHORS_ROUND = 10, 20

#: From γ, u and the residual allowed, to the prox of γφ at u and the evaluations spent on it.
InnerSolve = Callable[[Prior, float, Tensor, float], tuple[Tensor, int]]


def pairs(shrink: int) -> Iterator[Pair]:
    side = SIDE // shrink
    for against, inner, target in [
        ("cold L-BFGS, as the authors run it", as_the_authors, 5),
        ("cold L-BFGS, stopped at once", stopping_at_once, None),
    ]:
        yield Pair(
            f"`scaled`, `{PROBLEM}`, {side}²",
            against,
            partial(counting, None, side),
            partial(counting, inner, side),
            repeats=1,
            target=target,
            counted="evaluations",
        )


def counting(cold_solve: InnerSolve | None, side: int, watch: Stopwatch) -> None:
    scan, prior = acquire(PROBLEM, side), load_lpn(MODALITIES[PROBLEM])
    method = paper_method("scaled", MODALITIES[PROBLEM])
    fidelity = Fidelity(scan.operator, scan.measurement)
    solve(prior, fidelity, scan.noise_std, Method("pgd", iterations=1))  # the kernels, and ‖A‖
    watch.lap()
    while True:
        if cold_solve:
            image, evaluations = restarting(cold_solve, prior, fidelity, method)
        else:
            image, trace = solve(prior, fidelity, scan.noise_std, method)
            evaluations = trace[-1].evaluations
        watch.lap(evaluations=evaluations, psnr=psnr(image[0, 0].numpy(), np.asarray(scan.truth)))


@torch.no_grad()
def restarting(
    inner: InnerSolve, prior: Prior, fidelity: Fidelity, method: Method
) -> tuple[Tensor, int]:
    assert method.eta and method.gamma and method.iterations
    x, step, total = fidelity.start, method.eta / fidelity.lipschitz, 0
    c, p = method.residuals
    for k in range(method.iterations):
        x, evaluations = inner(prior, method.gamma, x - step * fidelity(x)[1], c / (k + 1) ** p)
        total += evaluations
    return x, total


def stopping_at_once(prior: Prior, gamma: float, u: Tensor, residual: float) -> tuple[Tensor, int]:
    """The product's own solve, so this differs from the product only in remembering nothing."""
    inversion = Inversion(prior, gamma)
    return inversion.solve(u, residual)[0].image, inversion.evaluations


def as_the_authors(prior: Prior, gamma: float, u: Tensor, residual: float) -> tuple[Tensor, int]:
    """torch's L-BFGS from w = u, with a strong Wolfe search, in whole rounds."""
    w, shifts = u.clone(), list[Tensor]()

    def objective() -> float:
        envelope, shift = envelope_at(prior, w)
        shifts.append(shift)
        w.grad = w - u - (1 - gamma) * shift
        return dot(w - u, w - u) / 2 - (1 - gamma) * envelope

    optimiser = torch.optim.LBFGS(
        [w],
        max_iter=AUTHORS_ROUND,
        tolerance_grad=0,
        tolerance_change=0,
        history_size=AUTHORS_MEMORY,
        line_search_fn="strong_wolfe",
    )
    for _ in range(MOST_STEPS // AUTHORS_ROUND):
        objective()
        if norm(w - u - (1 - gamma) * shifts[-1]) <= residual:
            return w - shifts[-1], len(shifts)
        optimiser.step(objective)
    raise ArithmeticError(f"torch's L-BFGS did not reach a residual of {residual:.3g}.")
