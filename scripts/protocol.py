"""The settings with which the paper runs its three algorithms."""

from lpn_pipeline.solvers.solve import PAPER_ETA, Method

ALGORITHMS = {"pgd": "LPN-PGD", "averaged": "averaged LPN-PGD", "scaled": "scaled LPN-PGD"}
RELAXATION = {"ct": 0.15, "mri": 0.3}


def paper_method(algorithm: str, modality: str) -> Method:
    iterations = 10 if (algorithm, modality) == ("pgd", "ct") else 100
    relaxation = RELAXATION[modality]
    return Method(
        algorithm, iterations, tolerance=0, eta=PAPER_ETA, lambda_=relaxation, gamma=relaxation
    )
