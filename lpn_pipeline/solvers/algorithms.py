"""The table of algorithms, and the numbers that they run with."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from lpn_pipeline.solvers.envelope import envelope
from lpn_pipeline.solvers.fidelity import DataTerm
from lpn_pipeline.solvers.interfaces import Prior
from lpn_pipeline.solvers.proximal import admm, averaged, pgd, ppm, scaled
from lpn_pipeline.solvers.record import Iterate

#: The default step, in units of 1/‖A‖².
PAPER_ETA = 0.99


@dataclass(frozen=True)
class Tuning:
    #: w, the weight of the data against the prior.
    weight: float
    #: The step, in units of 1/‖A‖². None follows from the weight, as it does for the relaxation.
    eta: float | None = None
    #: λ or γ.
    relaxation: float | None = None
    #: C and p of the residuals C/(k + 1)^p that `scaled` allows.
    residuals: tuple[float, float] = (1.0, 1.6)

    def relaxed(self, fidelity: DataTerm) -> tuple[float, float]:
        """η, and λ or γ. The automatic one is η/w; where that would exceed 1, η is lowered."""
        step = (PAPER_ETA if self.eta is None else self.eta) / fidelity.lipschitz
        if self.relaxation is not None:
            return step, self.relaxation
        return (min(step, self.weight) if self.eta is None else step), min(step / self.weight, 1.0)


@dataclass(frozen=True)
class Algorithm:
    """A generator of iterates and its traits. The defaults are those of the paper's `pgd`."""

    iterates: Callable[[Prior, DataTerm, Tuning], Iterator[Iterate]]
    iterations: int = 100
    tolerance: float = 1e-6
    #: The key that relaxes it, if any: "lambda" or "gamma".
    relaxation: str | None = None
    #: Whether the automatic weight is the data's, unless a relaxation is given.
    follows_weight: bool = False
    #: Whether its automatic step is lowered to that weight, where the weight is below it.
    step_follows_weight: bool = False
    needs_continuity: bool = False
    #: Whether it asks only for f, and so runs with any denoiser.
    takes_any_denoiser: bool = False
    #: Whether `eta` is its step.
    has_step: bool = True
    #: From η‖A‖², the a of its guarantee: each step lowers the objective by a‖Δx‖².
    decrease: Callable[[float], float] = lambda eta: (1 - eta) / 2
    #: Whether it searches along lines, so that a wrong gradient makes it stall and not rise.
    searches: bool = False
    #: Whether it takes the worst of the noise out of a classical start.
    quietens_start: bool = False


_ENVELOPE = Algorithm(
    lambda prior, data, tuning: envelope(prior, data, tuning.weight),
    tolerance=4e-4,
    follows_weight=True,
    needs_continuity=True,
    decrease=lambda eta: 0,
    searches=True,
    has_step=False,
)

ALGORITHMS = {
    "envelope": replace(_ENVELOPE, quietens_start=True),
    "pgd": Algorithm(
        lambda prior, data, tuning: pgd(prior, data, tuning.relaxed(data)[0]),
        step_follows_weight=True,
        takes_any_denoiser=True,
    ),
    "averaged": Algorithm(
        lambda prior, data, tuning: averaged(prior, data, *tuning.relaxed(data)),
        relaxation="lambda",
        follows_weight=True,
        takes_any_denoiser=True,
    ),
    "scaled": Algorithm(
        lambda prior, data, tuning: scaled(prior, data, *tuning.relaxed(data), *tuning.residuals),
        relaxation="gamma",
        follows_weight=True,
        needs_continuity=True,
    ),
    "admm": Algorithm(
        lambda prior, data, tuning: admm(prior, data, tuning.relaxed(data)[0]),
        step_follows_weight=True,
        takes_any_denoiser=True,
    ),
    "ppm": Algorithm(
        lambda prior, data, tuning: ppm(prior, data.start), decrease=lambda eta: 0.5, has_step=False
    ),
    "tv": replace(_ENVELOPE, iterations=150, tolerance=1e-5),
    "wavelet": replace(_ENVELOPE, iterations=150, tolerance=1e-4),
}
