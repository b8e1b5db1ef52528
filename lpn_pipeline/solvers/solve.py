"""Choosing an algorithm and its weights, and running it to its stopping rule."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.precision import full_precision
from lpn_pipeline.solvers.algorithms import algorithm_named
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.guided import first_pass_limit
from lpn_pipeline.solvers.interfaces import Prior, frozen
from lpn_pipeline.solvers.paper import PAPER_ETA, PAPER_RELAXATION, paper_iterations
from lpn_pipeline.solvers.record import Move, Reconstruction, Record, has_settled
from lpn_pipeline.solvers.tuning import Tuning
from lpn_pipeline.solvers.weight import automatic_weight
from lpn_pipeline.tensors import norm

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
        if self.algorithm != "auto":
            algorithm_named(self.algorithm)
        require(
            0 < self.strength < math.inf,
            f"strength={self.strength} is out of range. Use a finite number above 0.",
        )
        iterations, tolerance = self.iterations, self.tolerance
        require(
            iterations is None or iterations >= 1,
            f"iterations={iterations} is too few. Use 1 or more.",
        )
        require(
            tolerance is None or tolerance >= 0,
            f"tolerance={tolerance} is out of range. Use 0 or more.",
        )

    def stopping(self) -> tuple[int, float]:
        algorithm = algorithm_named(self.algorithm)
        return (
            algorithm.iterations if self.iterations is None else self.iterations,
            algorithm.tolerance if self.tolerance is None else self.tolerance,
        )

    def relaxation(self) -> float | None:
        """The λ or γ that was given, if the algorithm reads it."""
        given = {"lambda": self.lambda_, "gamma": self.gamma, None: None}
        return given[algorithm_named(self.algorithm).relaxation]

    def weighs_automatically(self) -> bool:
        """Otherwise the step and the relaxation fix the prior's weight."""
        return algorithm_named(self.algorithm).follows_weight and self.relaxation() is None

    def has_converged(self, image: Tensor, trace: list[Record]) -> bool | None:
        """Whether each pass ended on two steps within the tolerance. None where there is none."""
        iterations, tolerance = self.stopping()
        if not tolerance:
            return None
        first = [record for record in trace if record.pass_number == 1]
        # A first pass that stopped short of its limit had settled.
        passes = [first, trace] if len(first) >= first_pass_limit(iterations) else [trace]
        steps, size = ([record.step_length for record in each[-2:]] for each in passes), norm(image)
        return all(has_settled(lengths, size, tolerance) for lengths in steps)

    def shortfall(self, subject: str) -> str:
        iterations, tolerance = self.stopping()
        return (
            f"{subject} did not converge to tolerance={tolerance:g} within "
            f"iterations={iterations}. Raise iterations to go on."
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
    iterates = algorithm_named(method.algorithm).iterates
    image, trace = fidelity.start, list[Record]()
    with torch.no_grad(), full_precision():
        prior = frozen(prior)
        weight = automatic_weight(prior, fidelity, noise_std, method.strength)
        tuning = Tuning(
            weight, method.eta, method.relaxation(), method.residuals, noise_std, *method.stopping()
        )
        for iterate in islice(iterates(prior, fidelity, tuning), tuning.iterations):
            require(
                math.isfinite(iterate.objective),
                "The objective is not finite. Check the measurement and the operator for NaNs.",
            )
            move = iterate.move or Move.between(image, iterate.image)
            trace.append(Record(len(trace) + 1, iterate.objective, move.length, *iterate[2:4]))
            trace[-1].pass_number = iterate.pass_number
            image = iterate.image
            if callback:
                callback(image, trace[-1])
            lengths = [record.step_length for record in trace[-2:]]
            may_stop = iterate.in_last_pass and tuning.tolerance
            if may_stop and has_settled(lengths, move.image_norm, tuning.tolerance):
                break
    return Reconstruction(image, trace)
