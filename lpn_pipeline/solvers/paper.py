"""The settings with which the paper runs its algorithms."""

#: The step, in units of 1/‖A‖².
PAPER_ETA = 0.99
#: λ of `averaged`, and γ of `scaled`.
PAPER_RELAXATION = {"ct": 0.15, "mri": 0.3}


def paper_iterations(algorithm: str, modality: str) -> int:
    return 10 if (algorithm, modality) == ("pgd", "ct") else 100
