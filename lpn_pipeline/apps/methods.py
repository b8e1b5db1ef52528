"""From the keys of `lpn-reconstruct` to a solver's method."""

from collections.abc import Iterator
from typing import Any

from lpn_pipeline.apps.reconstruct_settings import ReconstructSettings
from lpn_pipeline.pipeline.choice import implied_algorithm
from lpn_pipeline.pipeline.paper import PAPER_RELAXATION, paper_method
from lpn_pipeline.solvers.algorithms import ALGORITHMS
from lpn_pipeline.solvers.solve import Method


def method_of(settings: ReconstructSettings, modality: str) -> Method:
    def number(value: Any, paper: float | None = None) -> Any:
        return {"auto": None, "paper": paper}.get(value, value)

    algorithm = settings.algorithm
    lambda_, gamma = (
        number(value, PAPER_RELAXATION[modality]) for value in (settings.lambda_, settings.gamma)
    )
    name = implied_algorithm(algorithm.name, lambda_, gamma)
    return Method(
        algorithm=name,
        iterations=number(settings.iterations, paper_method(name, modality).iterations),
        tolerance=number(settings.tolerance),
        strength=settings.strength,
        eta=number(settings.eta),
        lambda_=lambda_,
        gamma=gamma,
        residuals=(algorithm.residual_scale, algorithm.residual_power),
    )


def idle_keys(settings: ReconstructSettings, method: Method) -> Iterator[str]:
    """A line on each number that was set, and that this algorithm may not read."""
    given = {"lambda": settings.lambda_, "gamma": settings.gamma}
    for reader, algorithm in ALGORITHMS.items():
        key = algorithm.relaxation
        if key and isinstance(given[key], int | float) and method.algorithm != reader:
            yield f"algorithm={method.algorithm} ignores {key}. algorithm={reader} uses it."
    if method.strength != 1 and not method.weighs_automatically():
        if method.eta is None and method.entry().step_follows_weight:
            use = "uses where it is below the step. algorithm=averaged always uses it"
        else:
            use = "does not follow with these settings"
        name = method.algorithm
        yield f"strength scales only the automatic weight, which algorithm={name} {use}."
