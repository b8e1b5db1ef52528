"""Training a denoiser through the paper's own iteration, at the paper's settings."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.pipeline.paper import PAPER_RELAXATION, paper_method
from lpn_pipeline.pipeline.problems import Simulable
from lpn_pipeline.solvers.algorithms import PAPER_ETA
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method
from lpn_pipeline.training.crop_problems import simulate_on_crops, slice_lipschitz
from lpn_pipeline.training.losses import Criterion, Denoising, log_error, scored
from lpn_pipeline.training.solver_loss import (
    FidelityGradient,
    nth_problem,
    reconstructed,
)

#: The noise varies by up to this factor either way.
NOISE_SPREAD = 1.3
#: The share of batches that meet `pgd`. The rest meet `averaged`, which `scaled` resembles.
PGD_SHARE = 0.3


@dataclass
class ThroughIteration(Denoising):
    """A denoiser's error at the last iterate, with every step differentiated."""

    modality: str
    #: In place of the paper's two problems, and of the log of the squared error.
    problem: Simulable | None = None
    criterion: Criterion | None = None

    def __call__(self, lpn: LPN, clean: Tensor, seeds: list[int], progress: float) -> Tensor:
        random = np.random.default_rng([seeds[0], 1])
        problem = self.problem or nth_problem(self.modality, int(random.integers(2)))
        problem = problem.noisier(NOISE_SPREAD ** random.uniform(-1, 1))
        if isinstance(problem, CTProblem) and not self.problem:
            acquisition = simulate_on_crops(problem, clean, seeds[0], streaks=True)
            lipschitz = slice_lipschitz(problem)
        else:
            acquisition, lipschitz = problem.simulate(clean, seeds[0]), 1.0
        fidelity = Fidelity(acquisition.operator, acquisition.measurement)
        step = PAPER_ETA / (fidelity.lipschitz if self.problem else lipschitz)
        algorithm = "pgd" if random.random() < PGD_SHARE else "averaged"
        relaxation = 1.0 if algorithm == "pgd" else PAPER_RELAXATION[self.modality]

        image, prior_gradient = fidelity.start, lpn.gradient_map()
        iterations, _ = paper_method(algorithm, self.modality).stopping()
        for _ in range(iterations):
            image = image - step * FidelityGradient.apply(fidelity, image)
            image = image - relaxation * prior_gradient(image)
        return scored(self.criterion or log_error, image, clean)

    def restore(self, lpn: LPN, clean: Tensor, seed: int) -> tuple[Tensor, Tensor]:
        method = Method("averaged", lambda_=PAPER_RELAXATION[self.modality])
        return reconstructed(lpn, self.modality, method, clean, seed, self.problem)
