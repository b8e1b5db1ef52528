"""Which algorithm and which prior a reconstruction gets."""

from dataclasses import replace
from pathlib import Path

from lpn_pipeline.errors import require
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.storage import load_lpn
from lpn_pipeline.solvers.algorithms import algorithm_named
from lpn_pipeline.solvers.guided import required_guide
from lpn_pipeline.solvers.proximal import require_differentiable
from lpn_pipeline.solvers.solve import Method


def default_prior(modality: str, algorithm: str) -> str:
    return algorithm_named(algorithm).prior.format(modality)


def implied_algorithm(algorithm: str, lambda_: object, gamma: object) -> str:
    """A relaxation that was given names the algorithm that reads it. Else the prior decides."""
    if algorithm != "auto" or (gamma is None and lambda_ is None):
        return algorithm
    return "averaged" if gamma is None else "scaled"


def choose(
    method: Method, prior: LPN | str | Path | None, modality: str, suits_guide: bool = True
) -> tuple[Method, LPN]:
    """Settle `algorithm=auto`, and load the prior."""
    name = implied_algorithm(method.algorithm, method.lambda_, method.gamma)
    if not isinstance(prior, LPN):
        prior = load_lpn(prior or (modality if name == "auto" else default_prior(modality, name)))
    if name == "auto":
        name = _best_for(prior, suits_guide)
    if algorithm_named(name).needs_guide:
        required_guide(prior)
    if algorithm_named(name).needs_continuity:
        require_differentiable(prior, name)
    return replace(method, algorithm=name), prior


def _best_for(prior: LPN, suits_guide: bool) -> str:
    if not prior.differentiable:
        return "averaged"
    return "guided" if suits_guide and prior.guide is not None else "envelope"


def refuse_idle_prior(algorithm: str, prior: object) -> None:
    require(prior is None or algorithm != "tv", "algorithm='tv' uses no LPN. Leave lpn out.")
