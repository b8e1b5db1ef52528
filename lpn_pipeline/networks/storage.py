"""Model files: safetensors, with the architecture and a format version as metadata."""

import json
import logging
from pathlib import Path

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch import Tensor

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.files import atomic_path
from lpn_pipeline.networks import authors
from lpn_pipeline.networks.energy import EnergyNetwork
from lpn_pipeline.networks.icnn import PaperCT, PaperMRI
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.total_variation import TotalVariation

FORMAT_VERSION = 1
MODEL_FILE = "model.safetensors"
BUNDLED_FOLDER = Path(__file__).parents[1] / "weights"
ARCHITECTURES: dict[str, type[LPN]] = {
    "energy": EnergyNetwork,
    "paper_ct": PaperCT,
    "paper_mri": PaperMRI,
    "total_variation": TotalVariation,
}

log = logging.getLogger(__name__)


def save_lpn(lpn: LPN, path: str | Path) -> None:
    names = {network: name for name, network in _known_architectures().items()}
    metadata = {
        "format_version": str(FORMAT_VERSION),
        "architecture": names[type(lpn)],
        "settings": json.dumps(lpn.settings),
        "modality": lpn.modality or "",
    }
    weights = {name: weight.cpu().contiguous() for name, weight in lpn.state_dict().items()}
    with atomic_path(Path(path)) as partial:
        partial.touch()
        permissions = partial.stat().st_mode  # safetensors would make the file private
        save_file(weights, partial, metadata)
        partial.chmod(permissions)


def default_prior(modality: str, algorithm: str) -> str:
    return f"tv_{modality}" if algorithm == "tv" else modality


def load_lpn(name_or_path: str | Path) -> LPN:
    """Load a bundled prior, a model file, a run folder, or a folder of the paper's authors."""
    lpn = load_as_stored(name_or_path)
    require(
        all(weight.isfinite().all() for weight in lpn.parameters()),
        f"checkpoint={name_or_path} has NaN or infinite weights. Use an earlier model, or retrain.",
    )
    if any((weight < 0).any() for weight in lpn.non_negative_weights()):
        log.warning("%s has negative weights where convexity forbids them: set to 0.", name_or_path)
        lpn.project()
    return lpn


@torch.inference_mode(False)
def load_as_stored(name_or_path: str | Path) -> LPN:
    """Load without mending the weights, so that they can be verified."""
    path = _locate(str(name_or_path))
    with torch.random.fork_rng(devices=[]):  # building draws weights; keep the caller's stream
        lpn, weights = authors.read_run(path) if path.suffix == ".pt" else _read_model(path)
    try:
        lpn.load_state_dict(weights)
    except RuntimeError:
        raise InputError(
            f"{path} holds weights that do not fit the architecture it names. Copy it again."
        ) from None
    return lpn.eval().requires_grad_(False)


def _locate(name: str) -> Path:
    bundled = {path.stem: path for path in sorted(BUNDLED_FOLDER.glob("*.safetensors"))}
    given = Path(name).expanduser()
    for path in (bundled.get(name, given), given / MODEL_FILE, given / authors.WEIGHTS_FILE):
        if path.is_file():
            return path
    raise InputError(
        f"checkpoint={name} is not a model. Give a run folder that holds {MODEL_FILE}, a model "
        f"file, a folder of the paper's authors, or a bundled name ({', '.join(bundled)})."
    )


def _read_model(path: Path) -> tuple[LPN, dict[str, Tensor]]:
    try:
        with safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
            version = int(metadata["format_version"])
            require(
                version <= FORMAT_VERSION,
                f"{path} has model format {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade lpn-pipeline.",
            )
            weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        name, known = metadata["architecture"], _known_architectures()
        require(
            name in known,
            f"{path} was made with the network {name}, which is not loaded. Import its module "
            f"first; on the command line, add 'plugins=[{name.rpartition('.')[0]}]'.",
        )
        lpn = known[name](**json.loads(metadata["settings"]))
    except InputError:
        raise
    except (SafetensorError, OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path} is damaged, or not a model of lpn-pipeline ({error}). Give the "
            f"{MODEL_FILE} of a training run."
        ) from None
    lpn.modality = metadata.get("modality") or None
    return lpn, weights


def _known_architectures() -> dict[str, type[LPN]]:
    """Ours, and the subclasses that the user has imported. A file never triggers an import."""
    known, pending = {}, [LPN]
    for network in pending:
        pending += network.__subclasses__()
        if not network.__module__.startswith("lpn_pipeline."):
            known[f"{network.__module__}.{network.__name__}"] = network
    return known | ARCHITECTURES
