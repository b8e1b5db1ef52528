"""An algorithm's settings, and running it to its stopping rule."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import torch
from torch import Tensor

from lpn_pipeline.checks import Checks
from lpn_pipeline.errors import InputError, require
from lpn_pipeline.precision import full_precision
from lpn_pipeline.solvers.algorithms import ALGORITHMS, Algorithm, Tuning
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.interfaces import TrainedPrior
from lpn_pipeline.solvers.record import Iterate, Reconstruction, Record
from lpn_pipeline.solvers.start import quietened
from lpn_pipeline.solvers.weight import automatic_weight
from lpn_pipeline.tensors import norm, norms

USUAL_ITERATIONS = 35

Callback = Callable[[Tensor, Record], None]


class NotFinite(InputError):
    """An iterate's objective is NaN or infinite."""


@dataclass(frozen=True)
class Method(Checks):
    """An algorithm and its settings, which `reconstruct` describes. None means automatic."""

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
        self.above(0, "strength")
        self.at_least(1, "iterations")
        self.require_that("tolerance", lambda tolerance: tolerance >= 0, "0 or more")

    def entry(self) -> Algorithm:
        """The algorithm's row of the table."""
        require(self.algorithm in ALGORITHMS, f"algorithm={self.algorithm} is not a solver.")
        return ALGORITHMS[self.algorithm]

    def stopping(self) -> tuple[int, float]:
        """The most iterations, and the tolerance."""
        return (
            self.entry().iterations if self.iterations is None else self.iterations,
            self.entry().tolerance if self.tolerance is None else self.tolerance,
        )

    def usual_iterations(self) -> int:
        """What to expect, for the time left before a first solve is done."""
        most, tolerance = self.stopping()
        return min(USUAL_ITERATIONS, most) if tolerance and self.entry().searches else most

    def relaxation(self) -> float | None:
        """The λ or γ that was given, if the algorithm reads it."""
        return {"lambda": self.lambda_, "gamma": self.gamma, None: None}[self.entry().relaxation]

    def weighs_automatically(self) -> bool:
        """Whether the automatic weight holds. Otherwise the step and the relaxation fix it."""
        return self.entry().follows_weight and self.relaxation() is None

    def uses_weight(self) -> bool:
        """Whether the automatic weight enters at all: as the data's, or as a limit on the step."""
        return self.weighs_automatically() or (
            self.eta is None and self.entry().step_follows_weight
        )

    def unread(self) -> list[str]:
        """The keys that have no effect on this solve."""
        entry = self.entry()
        is_read = {key: entry.relaxation == key for key in ("lambda", "gamma")}
        is_read |= {"eta": entry.has_step, "strength": self.uses_weight()}
        return [key for key, read in is_read.items() if not read]

    def ignored(self) -> list[str]:
        """A line on each setting that was given, and that this algorithm may not read."""
        name, given = f"algorithm={self.algorithm}", vars(self) | {"lambda": self.lambda_}
        readers = {"lambda": "averaged", "gamma": "scaled", "eta": "pgd"}
        lines = [
            f"{name} ignores {key}. algorithm={reader} uses it."
            for key, reader in readers.items()
            if given[key] is not None and key in self.unread()
        ]
        if self.strength != 1 and not self.weighs_automatically():
            use = "does not follow with these settings"
            if self.uses_weight():
                use = "uses where it is below the step. algorithm=averaged always uses it"
            lines.append(f"strength scales only the automatic weight, which {name} {use}.")
        return lines

    def run(
        self, prior: TrainedPrior, fidelity: Fidelity, noise_std: float, callback: Callback
    ) -> Reconstruction:
        """Choose the weight and iterate. Call it through `solve`, which sets torch's modes."""
        weight = automatic_weight(prior, fidelity, noise_std, self.strength)
        tuning = Tuning(weight, self.eta, self.relaxation(), self.residuals)
        start, watched = fidelity.start, fidelity.operator.watched
        if self.entry().quietens_start:
            fidelity = quietened(prior, fidelity, weight, noise_std)
        iterates = self.entry().iterates(prior, fidelity, tuning)
        return run_to_stop(iterates, start, *self.stopping(), callback, watched)

    def has_converged(self, image: Tensor, trace: list[Record]) -> bool | None:
        """Whether the trace ends by the stopping rule. None where the tolerance is 0."""
        _, tolerance = self.stopping()
        return _has_settled(trace, tolerance * norm(image)) if tolerance else None

    def shortfall(self, subject: str) -> str:
        """The message for a solve that did not converge."""
        iterations, tolerance = self.stopping()
        return (
            f"{subject} did not converge to tolerance={tolerance:g} within "
            f"iterations={iterations}. Raise iterations to go on."
        )


@torch.no_grad()
@full_precision()
def solve(
    prior: TrainedPrior,
    fidelity: Fidelity,
    noise_std: float,
    method: Method,
    callback: Callback | None = None,
) -> Reconstruction:
    """Minimise w·fid + prior from `fidelity.start`, with w set by the noise of the measurement."""
    return method.run(prior.frozen(), fidelity, noise_std, callback or (lambda image, record: None))


def run_to_stop(
    iterates: Iterator[Iterate],
    image: Tensor,
    most: int,
    tolerance: float,
    callback: Callback,
    watched: Tensor | None = None,
) -> Reconstruction:
    """Record the iterates that follow `image`, until they settle or there are `most` of them.

    With a mask, a step is measured on the `watched` pixels alone.
    """
    trace: list[Record] = []
    for number, iterate in enumerate(islice(iterates, most), start=1):
        if not math.isfinite(iterate.objective):
            raise NotFinite(
                "The objective is not finite. Check the measurement and the operator for NaNs."
            )
        if watched is None:
            # The first step is from `image`, wherever the algorithm itself began.
            known = iterate.move if trace else None
            length, image_norm = known or norms(iterate.image - image, iterate.image)
        else:
            length, image_norm = norms(
                (iterate.image - image).mul_(watched), iterate.image * watched
            )
        image, objective, gradient_norm, evaluations, _ = iterate
        trace.append(Record(number, objective, length, gradient_norm, evaluations))
        callback(image, trace[-1])
        if tolerance and _has_settled(trace, tolerance * image_norm):
            break
    return Reconstruction(image, trace)


def _has_settled(trace: list[Record], limit: float) -> bool:
    """The stopping rule: the last two steps were no longer than the limit."""
    return len(trace) > 1 and max(record.step_length for record in trace[-2:]) <= limit
