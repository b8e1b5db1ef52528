"""The table of algorithms. The commands, the API, the certificate and the figures all read it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from lpn_pipeline.solvers.envelope import envelope
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.interfaces import Prior
from lpn_pipeline.solvers.proximal import admm, averaged, pgd, ppm, scaled
from lpn_pipeline.solvers.record import Iterate
from lpn_pipeline.solvers.tuning import Tuning


@dataclass(frozen=True)
class Algorithm:
    """A generator of iterates and its traits. The defaults are those of the paper's `pgd`."""

    iterates: Callable[[Prior, Fidelity, Tuning], Iterator[Iterate]]
    iterations: int = 100
    tolerance: float = 1e-6
    #: The key that relaxes it, if any: "lambda" or "gamma".
    relaxation: str | None = None
    #: Whether the automatic weight is the data's, unless a relaxation is given.
    follows_weight: bool = False
    #: Whether its automatic step is lowered to that weight, where the weight is below it.
    step_follows_weight: bool = False
    needs_continuity: bool = False
    #: From η‖A‖², the a of its guarantee: each step lowers the objective by a‖Δx‖².
    decrease: Callable[[float], float] = lambda eta: (1 - eta) / 2
    #: Whether it searches along lines, so that a wrong gradient makes it stall and not rise.
    searches: bool = False


_ENVELOPE = Algorithm(
    lambda prior, data, tuning: envelope(prior, data, tuning.weight),
    tolerance=4e-4,
    follows_weight=True,
    needs_continuity=True,
    decrease=lambda eta: 0,
    searches=True,
)

ALGORITHMS = {
    "envelope": _ENVELOPE,
    "pgd": Algorithm(
        lambda prior, data, tuning: pgd(prior, data, tuning.step(data)), step_follows_weight=True
    ),
    "averaged": Algorithm(
        lambda prior, data, tuning: averaged(prior, data, *tuning.relaxed(data)),
        relaxation="lambda",
        follows_weight=True,
    ),
    "scaled": Algorithm(
        lambda prior, data, tuning: scaled(prior, data, *tuning.relaxed(data), *tuning.residuals),
        relaxation="gamma",
        follows_weight=True,
        needs_continuity=True,
    ),
    "admm": Algorithm(
        lambda prior, data, tuning: admm(prior, data, tuning.step(data)), step_follows_weight=True
    ),
    "ppm": Algorithm(lambda prior, data, tuning: ppm(prior, data.start), decrease=lambda eta: 0.5),
    "tv": replace(_ENVELOPE, iterations=150, tolerance=1e-5),
}
