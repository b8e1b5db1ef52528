"""The numbers that an algorithm runs with."""

from dataclasses import dataclass

from lpn_pipeline.solvers.fidelity import Fidelity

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

    def relaxed(self, fidelity: Fidelity) -> tuple[float, float]:
        """η, and λ or γ. The automatic one is η/w; where that would exceed 1, η is lowered."""
        step = (PAPER_ETA if self.eta is None else self.eta) / fidelity.lipschitz
        if self.relaxation is not None:
            return step, self.relaxation
        return (min(step, self.weight) if self.eta is None else step), min(step / self.weight, 1.0)

    def step(self, fidelity: Fidelity) -> float:
        return self.relaxed(fidelity)[0]
