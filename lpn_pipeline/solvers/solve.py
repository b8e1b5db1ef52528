"""Choosing an algorithm and its weights, and running it to its stopping rule."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.solvers import proximal
from lpn_pipeline.solvers.envelope import envelope
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.interfaces import Prior
from lpn_pipeline.solvers.paper import PAPER_ETA, PAPER_RELAXATION, paper_iterations
from lpn_pipeline.solvers.record import Iterate, Reconstruction, Record
from lpn_pipeline.solvers.weight import automatic_weight
from lpn_pipeline.tensors import norm

#: Iterations and tolerance. The paper's steps are far shorter than those of L-BFGS.
STOPPING = {"envelope": (100, 4e-4), "tv": (150, 1e-5)} | dict.fromkeys(
    ("pgd", "averaged", "scaled", "admm", "ppm"), (100, 1e-6)
)

Callback = Callable[[Tensor, Record], None]


@dataclass(frozen=True)
class Method:
    """An algorithm and its settings. None means automatic."""

    algorithm: str = "envelope"
    iterations: int | None = None
    tolerance: float | None = None
    strength: float = 1.0
    eta: float | None = None
    lambda_: float | None = None
    gamma: float | None = None
    #: C and p of the residuals C/(k + 1)^p that `scaled` allows.
    residuals: tuple[float, float] = (1.0, 1.6)

    def __post_init__(self) -> None:
        known = ", ".join(STOPPING)
        require(self.algorithm in STOPPING, f"algorithm={self.algorithm} is unknown. Use {known}.")
        require(
            0 < self.strength < math.inf,
            f"strength={self.strength} is out of range. Use a finite number above 0.",
        )
        iterations, tolerance = self.stopping()
        require(iterations >= 1, f"iterations={iterations} is too few. Use 1 or more.")
        require(tolerance >= 0, f"tolerance={tolerance} is out of range. Use 0 or more.")

    def stopping(self) -> tuple[int, float]:
        iterations, tolerance = STOPPING[self.algorithm]
        return (
            iterations if self.iterations is None else self.iterations,
            tolerance if self.tolerance is None else self.tolerance,
        )


def paper_method(algorithm: str, modality: str) -> Method:
    iterations, relaxation = paper_iterations(algorithm, modality), PAPER_RELAXATION[modality]
    return Method(algorithm, iterations, 0, eta=PAPER_ETA, lambda_=relaxation, gamma=relaxation)


def solve(
    prior: Prior,
    fidelity: Fidelity,
    noise_std: float,
    method: Method,
    callback: Callback | None = None,
) -> Reconstruction:
    """Stop once two steps in a row move the image by less than the tolerance times its norm."""
    iterations, tolerance = method.stopping()
    image, trace = fidelity.start, list[Record]()
    with torch.no_grad(), _without_tf32():
        weight = automatic_weight(prior, fidelity, noise_std, method.strength)
        for iterate in islice(_iterates(prior, fidelity, weight, method), iterations):
            require(
                math.isfinite(iterate.objective),
                "The objective is not finite. Check the measurement and the operator for NaNs.",
            )
            trace.append(
                Record(len(trace) + 1, iterate.objective, norm(iterate.image - image), *iterate[2:])
            )
            image = iterate.image
            if callback:
                callback(image, trace[-1])
            longest = max(record.step_length for record in trace[-2:])
            if tolerance and len(trace) > 1 and longest <= tolerance * norm(image):
                break
    return Reconstruction(image, trace)


def _iterates(prior: Prior, fidelity: Fidelity, weight: float, method: Method) -> Iterator[Iterate]:
    def relaxed(given: float | None) -> tuple[float, float]:
        """η, and λ or γ. The automatic one is η/w; where that would exceed 1, η is lowered."""
        step = (PAPER_ETA if method.eta is None else method.eta) / fidelity.lipschitz
        if given is not None:
            return step, given
        return (min(step, weight) if method.eta is None else step), min(step / weight, 1.0)

    match method.algorithm:
        case "pgd":
            return proximal.pgd(prior, fidelity, relaxed(None)[0])
        case "averaged":
            return proximal.averaged(prior, fidelity, *relaxed(method.lambda_))
        case "scaled":
            return proximal.scaled(prior, fidelity, *relaxed(method.gamma), *method.residuals)
        case "admm":
            return proximal.admm(prior, fidelity, relaxed(None)[0])
        case "ppm":
            return proximal.ppm(prior, fidelity.start)
        case _:
            return envelope(prior, fidelity, weight)


@contextmanager
def _without_tf32() -> Iterator[None]:
    """In TF32, f is no longer an exact gradient."""
    convolution, matmul = torch.backends.cudnn, torch.backends.cuda.matmul
    before = convolution.allow_tf32, matmul.allow_tf32
    convolution.allow_tf32 = matmul.allow_tf32 = False
    try:
        yield
    finally:
        convolution.allow_tf32, matmul.allow_tf32 = before
