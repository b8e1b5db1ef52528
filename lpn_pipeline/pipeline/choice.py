"""Which algorithm and which prior a reconstruction gets."""

from dataclasses import replace
from pathlib import Path

from lpn_pipeline.errors import require
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.storage import load_lpn
from lpn_pipeline.pipeline.classical import ClassicalMethod
from lpn_pipeline.pipeline.guided import GuidedMethod
from lpn_pipeline.solvers.algorithms import ALGORITHMS
from lpn_pipeline.solvers.proximal import require_differentiable
from lpn_pipeline.solvers.solve import Method

#: Every value of the key `algorithm` but `auto` and `classical`.
ALGORITHM_NAMES = tuple(dict.fromkeys(["envelope", "guided", *ALGORITHMS]))
#: The bundled prior, with {} for the modality. Any other algorithm gets "{}_denoiser".
_BUNDLED = {"auto": "{}", "envelope": "{}", "guided": "{}", "tv": "tv_{}"}


def implied_algorithm(algorithm: str, lambda_: object, gamma: object) -> str:
    """Replace `auto` by the algorithm that reads λ or γ, if either was given."""
    if algorithm != "auto" or (gamma is None and lambda_ is None):
        return algorithm
    return "averaged" if gamma is None else "scaled"


def choose(
    method: Method, prior: LPN | str | Path | None, modality: str, suits_guide: bool = True
) -> tuple[Method, LPN]:
    """Settle `algorithm=auto`, and load the prior."""
    name = implied_algorithm(method.algorithm, method.lambda_, method.gamma)
    if name == "classical":
        require(prior is None, "algorithm=classical uses no prior. Leave checkpoint or lpn out.")
        # The solve takes a prior, and this one has no weights to load.
        return ClassicalMethod(**vars(method)), load_lpn(f"tv_{modality}")
    require(
        name in ("auto", *ALGORITHM_NAMES),
        f"algorithm={name} is unknown. Use {', '.join(ALGORITHM_NAMES)}, classical.",
    )
    require(prior is None or name != "tv", "algorithm='tv' uses no LPN. Leave lpn out.")
    if not isinstance(prior, LPN):
        prior = load_lpn(prior or _BUNDLED.get(name, "{}_denoiser").format(modality))
    if name == "auto":
        name = _best_for(prior, suits_guide)
    require(
        name != "guided" or prior.guide is not None,
        "algorithm=guided needs a prior with a guide, and this one has none. "
        "Use algorithm=envelope, or train one with experiment=guide.",
    )
    settings = vars(replace(method, algorithm=name))
    method = GuidedMethod(**settings) if name == "guided" else Method(**settings)
    if method.entry().needs_continuity:
        require_differentiable(prior, name)
    return method, prior


def _best_for(prior: LPN, suits_guide: bool) -> str:
    if not prior.differentiable:
        return "averaged"
    return "guided" if suits_guide and prior.guide is not None else "envelope"
