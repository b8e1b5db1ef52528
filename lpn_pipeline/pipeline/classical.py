"""`algorithm=classical`: the image from which every solver starts."""

from dataclasses import dataclass

from lpn_pipeline.solvers.algorithms import Algorithm
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.interfaces import TrainedPrior
from lpn_pipeline.solvers.record import Reconstruction, Record
from lpn_pipeline.solvers.solve import Callback, Method
from lpn_pipeline.tensors import norm


@dataclass(frozen=True)
class ClassicalMethod(Method):
    """FBP, zero filling or gridding. Its one record, of iteration 0, holds the data term."""

    algorithm: str = "classical"

    def entry(self) -> Algorithm:
        return Algorithm(lambda prior, data, tuning: iter(()), has_step=False)

    def stopping(self) -> tuple[int, float]:
        return 1, 0

    def run(
        self, prior: TrainedPrior, fidelity: Fidelity, noise_std: float, callback: Callback
    ) -> Reconstruction:
        objective, gradient = fidelity(fidelity.start)
        record = Record(0, objective, step_length=0.0, gradient_norm=norm(gradient), evaluations=0)
        callback(fidelity.start, record)
        return Reconstruction(fidelity.start, [record])
