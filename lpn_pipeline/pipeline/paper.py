"""The settings with which the paper runs its algorithms."""

from lpn_pipeline.solvers.algorithms import PAPER_ETA
from lpn_pipeline.solvers.solve import Method

#: λ of `averaged`, and γ of `scaled`.
PAPER_RELAXATION = {"ct": 0.15, "mri": 0.3}


def paper_method(algorithm: str, modality: str) -> Method:
    iterations = 10 if (algorithm, modality) == ("pgd", "ct") else 100
    relaxation = PAPER_RELAXATION[modality]
    return Method(algorithm, iterations, 0, eta=PAPER_ETA, lambda_=relaxation, gamma=relaxation)
