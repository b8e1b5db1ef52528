"""Which algorithm and which prior a reconstruction gets."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from lpn_pipeline.errors import require
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.storage import load_lpn
from lpn_pipeline.networks.unconstrained import SIGMA, OutsideDenoiser
from lpn_pipeline.pipeline.across import Across
from lpn_pipeline.pipeline.classical import ClassicalMethod
from lpn_pipeline.pipeline.guided import GuidedMethod
from lpn_pipeline.solvers.algorithms import ALGORITHMS
from lpn_pipeline.solvers.proximal import require_differentiable
from lpn_pipeline.solvers.solve import Method

#: Every value of the key `algorithm` but `auto` and `classical`.
ALGORITHM_NAMES = tuple(dict.fromkeys(["envelope", "guided", *ALGORITHMS]))
#: Those that take no prior of the user's.
BASELINES = ("classical", "tv", "wavelet")
FOR_ANY_DENOISER = tuple(name for name, entry in ALGORITHMS.items() if entry.takes_any_denoiser)
#: The bundled prior, with {} for the modality. Any other algorithm gets "{}_denoiser".
_BUNDLED = {"auto": "{}", "envelope": "{}", "guided": "{}", "tv": "tv_{}", "wavelet": "wavelet_{}"}

log = logging.getLogger(__name__)


def implied_algorithm(algorithm: str, lambda_: object, gamma: object) -> str:
    """Replace `auto` by the algorithm that reads λ or γ, if either was given."""
    if algorithm != "auto" or (gamma is None and lambda_ is None):
        return algorithm
    return "averaged" if gamma is None else "scaled"


def choose(
    method: Method,
    prior: LPN | str | Path | None,
    modality: str,
    suits_guide: bool = True,
    needs_law: bool = True,
    is_complex: bool = False,
) -> tuple[Method, LPN]:
    """Settle `algorithm=auto`, load the prior, and warn of what makes it unfit."""
    name = implied_algorithm(method.algorithm, method.lambda_, method.gamma)
    if name == "classical":
        require(prior is None, "algorithm=classical uses no prior. Leave checkpoint or lpn out.")
        # The solve takes a prior, and this one has no weights to load.
        return ClassicalMethod(**vars(method)), load_lpn(f"tv_{modality}")
    require(
        name in ("auto", *ALGORITHM_NAMES),
        f"algorithm={name} is unknown. Use {', '.join(ALGORITHM_NAMES)}, classical.",
    )
    require(
        prior is None or name not in BASELINES, f"algorithm={name!r} uses no LPN. Leave lpn out."
    )
    require(
        isinstance(prior, LPN | str | Path | None),
        f"The prior is a {type(prior).__name__}, not an LPN. Give an LPN, a name or a path. "
        "Any other denoiser goes to reconstruct, as denoiser=.",
    )
    if not isinstance(prior, LPN):
        prior = load_lpn(prior or bundled_name(modality, is_complex, name))
    if name == "auto":
        name = _best_for(prior, suits_guide)
    require(
        name != "guided" or prior.guide is not None,
        "algorithm=guided needs a prior with a guide, and this one has none. "
        "Use algorithm=envelope, or train one with experiment=guide.",
    )
    require(
        prior.guaranteed or name in FOR_ANY_DENOISER,
        f"algorithm={name} needs an LPN, and this denoiser is unconstrained. "
        f"Use {', '.join(FOR_ANY_DENOISER)}.",
    )
    settings = vars(replace(method, algorithm=name))
    method = GuidedMethod(**settings) if name == "guided" else Method(**settings)
    if method.entry().needs_continuity:
        require_differentiable(prior, name)
    _warn_if_unfit(prior, needs_law and method.uses_weight())
    return method, prior


def bundled_name(modality: str, is_complex: bool, algorithm: str = "auto") -> str:
    name = _BUNDLED.get(algorithm, "{}_denoiser").format(modality)
    return "mri_complex" if name == "mri" and is_complex else name


def choose_across(across: bool | str, method: Method, prior: LPN) -> bool | str:
    """The key `across`, or False where the algorithm or the prior rules the coupling out."""
    require(
        across == "auto" or isinstance(across, bool),
        f"across={across} is not valid. Use auto, true or false.",
    )
    if across == "auto":
        return across if method.algorithm in ("envelope", "guided") else False
    if across and (method.algorithm == "classical" or not prior.guaranteed):
        log.warning("across=true needs an LPN, so each slice is reconstructed on its own.")
        return False
    return across


def across_for(prior: LPN, method: Method, modality: str, kind: str) -> Across:
    """The bundled prior draws the sketch where the user's would take too many iterations."""
    searches = method.entry().searches
    if searches and (kind == "slices" or kind in prior.couplings):
        return Across(prior, kind)
    return Across(prior, kind, load_lpn(modality).to(prior.weight_law), keeps_start=not searches)


def as_prior(denoiser: Any, sigma: float = SIGMA) -> LPN:
    """Any denoiser in the form that solvers take. One of ours is in it already."""
    return denoiser if isinstance(denoiser, LPN) else OutsideDenoiser(denoiser, sigma)


def _warn_if_unfit(prior: LPN, needs_law: bool) -> None:
    if not prior.guaranteed:
        log.warning(
            "This denoiser is unconstrained, so there is no guarantee of convergence. "
            "The trace's objective is the data term alone."
        )
    if negative := sum(int((weight < 0).sum()) for weight in prior.non_negative_weights()):
        log.warning(
            "The network breaks its sign constraints in %d weights, so convergence may not be "
            "guaranteed. Call its project() after each step of the optimiser.",
            negative,
        )
    if needs_law and not prior.has_weight_law():
        log.warning(
            "The network has no weight law, so its automatic weight is arbitrary, and the image "
            "may be far too smooth or noisy. Train it with `train`; or, if it learned to remove "
            "noise of level s, call its assume_denoiser(s)."
        )


def _best_for(prior: LPN, suits_guide: bool) -> str:
    if not (prior.differentiable and prior.guaranteed):
        return "averaged"
    return "guided" if suits_guide and prior.guide is not None else "envelope"
