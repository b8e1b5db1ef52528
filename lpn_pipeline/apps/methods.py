"""From the keys of `lpn-reconstruct` to a solver's method."""

from collections.abc import Iterator
from typing import Any

from lpn_pipeline.apps.reconstruct_settings import ReconstructSettings
from lpn_pipeline.solvers.solve import Method

PAPER_RELAXATION = {"ct": 0.15, "mri": 0.3}


def method_of(settings: ReconstructSettings, modality: str) -> Method:
    def number(value: Any, paper: float | None = None) -> Any:
        return {"auto": None, "paper": paper}.get(value, value)

    algorithm = settings.algorithm
    paper_iterations = 10 if (algorithm.name, modality) == ("pgd", "ct") else 100
    return Method(
        algorithm=algorithm.name,
        iterations=number(settings.iterations, paper_iterations),
        tolerance=number(settings.tolerance),
        strength=settings.strength,
        eta=number(settings.eta),
        lambda_=number(settings.lambda_, PAPER_RELAXATION[modality]),
        gamma=number(settings.gamma, PAPER_RELAXATION[modality]),
        residuals=(algorithm.residual_scale, algorithm.residual_power),
    )


def weighs_automatically(method: Method) -> bool:
    """Otherwise the step size and the relaxation fix the prior's weight."""
    relaxations = {"envelope": None, "tv": None, "averaged": method.lambda_, "scaled": method.gamma}
    return relaxations.get(method.algorithm, 1) is None


def idle_keys(settings: ReconstructSettings, method: Method) -> Iterator[str]:
    """A line on each number that was set, and that this algorithm does not read."""
    relaxations = ("lambda", settings.lambda_, "averaged"), ("gamma", settings.gamma, "scaled")
    for key, value, reader in relaxations:
        if isinstance(value, int | float) and method.algorithm != reader:
            yield f"algorithm={method.algorithm} ignores {key}. algorithm={reader} uses it."
    if method.strength != 1 and not weighs_automatically(method):
        yield "strength scales only the automatic weight, which this algorithm does not follow."
