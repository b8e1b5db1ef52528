"""From the keys of `lpn-reconstruct` to a solver's method and its prior."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from lpn_pipeline.apps.reconstruct_settings import ReconstructSettings
from lpn_pipeline.apps.targets import build_callable
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.storage import load_lpn
from lpn_pipeline.pipeline.choice import (
    BASELINES,
    FOR_ANY_DENOISER,
    as_prior,
    choose,
    implied_algorithm,
)
from lpn_pipeline.pipeline.paper import PAPER_RELAXATION, paper_method
from lpn_pipeline.pipeline.source import Source
from lpn_pipeline.solvers.solve import Method


def method_and_prior(
    settings: ReconstructSettings, source: Source, pass_over: Callable[[str], None]
) -> tuple[Method, LPN, list[str]]:
    """Settle both, and list the keys that took no part. `pass_over` hears why, and may refuse."""
    method, unused = _method_of(settings, source.modality), []

    def leave_out(key: str, reason: str) -> None:
        pass_over(reason)
        unused.append(key)

    name, checkpoint = method.algorithm, settings.checkpoint
    has_denoiser = bool(settings.denoiser["_target_"])
    if has_denoiser and name not in ("auto", *FOR_ANY_DENOISER):
        users = ", ".join(FOR_ANY_DENOISER)
        leave_out("denoiser", f"algorithm={name} uses no outside denoiser, as {users} do.")
        has_denoiser = False
    if checkpoint and (has_denoiser or name in BASELINES):
        user = "An outside denoiser" if has_denoiser else f"algorithm={name}"
        leave_out("checkpoint", f"{user} uses no checkpoint.")
        checkpoint = None

    prior = load_lpn(checkpoint) if checkpoint else None
    if has_denoiser:
        arguments = dict(settings.denoiser)
        sigma = arguments.pop("sigma")
        prior = as_prior(build_callable("denoiser", arguments, sigma=sigma), sigma)
    if prior and not prior.guaranteed and name not in ("auto", *FOR_ANY_DENOISER):
        reason = f"algorithm={name} needs an LPN. An unconstrained network gets algorithm=averaged."
        leave_out("algorithm", reason)
        method = replace(method, algorithm="averaged")
    chosen = choose(
        method, prior, source.modality, source.suits_guide, is_complex=source.is_complex
    )
    return *chosen, unused


def idle_keys(settings: ReconstructSettings, method: Method) -> list[str]:
    """A line on each number that was set, and that this algorithm may not read."""
    from_paper = [key for key in ("lambda_", "gamma") if getattr(settings, key) == "paper"]
    # relaxation=paper sets all three, for whichever algorithm reads them.
    unasked = [key for key in (*from_paper, "eta") if key.rstrip("_") in method.unread()]
    cleared: dict[str, Any] = dict.fromkeys(unasked if from_paper else [])
    return replace(method, **cleared).ignored()


def _method_of(settings: ReconstructSettings, modality: str) -> Method:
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
