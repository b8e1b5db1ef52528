"""Model files: safetensors, with the architecture and a format version as metadata."""

import hashlib
import json
import logging
from contextlib import suppress
from pathlib import Path

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from lpn_pipeline.errors import InputError, require, require_readable
from lpn_pipeline.files import atomic_path
from lpn_pipeline.networks import authors
from lpn_pipeline.networks.coupling import Coupling
from lpn_pipeline.networks.energy import EnergyNetwork
from lpn_pipeline.networks.guide import Guide
from lpn_pipeline.networks.icnn import ICNN, PaperCT, PaperMRI
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.own_random import OwnRandom
from lpn_pipeline.networks.subclasses import full_name, subclass_named
from lpn_pipeline.networks.total_variation import TotalVariation
from lpn_pipeline.networks.unconstrained import CNN
from lpn_pipeline.networks.wavelet import WaveletSparsity

#: Version 2 adds a guide, and 3 couplings and priors of complex images. A model is written in the
#: lowest that holds it.
FORMAT_VERSION = 3
MODEL_FILE = "model.safetensors"
BUNDLED_FOLDER = Path(__file__).parents[1] / "weights"
ARCHITECTURES: dict[str, type[LPN]] = {
    "cnn": CNN,
    "energy": EnergyNetwork,
    "icnn": ICNN,
    "paper_ct": PaperCT,
    "paper_mri": PaperMRI,
    "total_variation": TotalVariation,
    "wavelet": WaveletSparsity,
}

log = logging.getLogger(__name__)


def save_lpn(lpn: LPN, path: str | Path) -> None:
    """Write a network, with its guide and couplings, to the `.safetensors` file `path`."""
    names = {network: name for name, network in ARCHITECTURES.items()}
    metadata = {
        "format_version": str(
            3 if lpn.couplings or lpn.complex_images else 1 if lpn.guide is None else 2
        ),
        "architecture": names.get(type(lpn), full_name(type(lpn))),
        "settings": json.dumps(lpn.settings),
        "modality": lpn.modality or "",
    }
    if lpn.guide is not None:
        metadata["guide"] = json.dumps(lpn.guide.settings)
    if lpn.couplings:
        settings = {kind: coupling.settings for kind, coupling in lpn.couplings.items()}
        metadata["couplings"] = json.dumps(settings)
    write_tensors(Path(path), lpn.state_dict(), metadata)


def write_tensors(path: Path, tensors: dict[str, Tensor], metadata: dict[str, str]) -> None:
    # Copies, since safetensors refuses tensors that share memory.
    copies = {name: tensor.cpu().contiguous().clone() for name, tensor in tensors.items()}
    with atomic_path(path) as partial:
        partial.write_bytes(save(copies, metadata))  # its `save_file` would make the file private


def fingerprint(lpn: LPN) -> str:
    """A SHA-256 of the settings and weights, whatever file they came from."""
    digest = hashlib.sha256(json.dumps(lpn.settings, sort_keys=True).encode())
    for name, weight in sorted(lpn.state_dict().items()):
        digest.update(name.encode() + weight.float().numpy(force=True).tobytes())
    return digest.hexdigest()


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED_FOLDER.glob("*.safetensors"))


def load_lpn(name_or_path: str | Path) -> LPN:
    """Load a network, on the CPU, in float32 and with no gradients.

    Args:
        name_or_path: A bundled prior such as "ct" or "mri", a model file, a training run's folder,
            or a folder of the paper's authors.
    """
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
    with OwnRandom():  # building draws weights, which must not move the caller's stream
        lpn, weights = (authors.read_run if path.suffix in (".pt", ".pth") else _read_model)(path)
    try:
        lpn.load_state_dict(weights)
    except RuntimeError:
        raise InputError(
            f"{path} holds weights that do not fit the architecture it names. Copy it again."
        ) from None
    return lpn.float().eval().requires_grad_(False)  # whatever torch's default dtype is


def _locate(name: str) -> Path:
    bundled = {each: BUNDLED_FOLDER / f"{each}.safetensors" for each in bundled_names()}
    with suppress(OSError, RuntimeError):  # an unreadable folder, or an unknown ~user
        given = Path(name).expanduser()
        for path in (bundled.get(name, given), given / MODEL_FILE, given / authors.WEIGHTS_FILE):
            if path.is_file():
                return path
    raise InputError(
        f"checkpoint={name} is not a model. Give a run folder that holds {MODEL_FILE}, a model "
        f"file, a folder of the paper's authors, or a bundled name ({', '.join(bundled)})."
    )


def read_tensors(path: Path, latest_version: int) -> tuple[dict[str, Tensor], dict[str, str]]:
    """The tensors and the metadata of a safetensors file that states its format's version."""
    with safe_open(path, "pt") as file:
        metadata = file.metadata() or {}
        require_readable(path.name, int(metadata["format_version"]), latest_version)
        # Copies, since a file that is mapped cannot be replaced on Windows.
        return {key: file.get_tensor(key).clone() for key in file.keys()}, metadata  # noqa: SIM118


def _read_model(path: Path) -> tuple[LPN, dict[str, Tensor]]:
    try:
        weights, metadata = read_tensors(path, FORMAT_VERSION)
        lpn = _architecture(metadata["architecture"])(**json.loads(metadata["settings"]))
        if "guide" in metadata:
            lpn.guide = Guide(**json.loads(metadata["guide"]))
        for kind, settings in dict(json.loads(metadata.get("couplings", "{}"))).items():
            lpn.couplings[kind] = Coupling(**settings)
    except InputError as error:
        raise InputError(f"{path} cannot be loaded. {error}") from None
    except (SafetensorError, OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path} is damaged, or not a model of lpn-pipeline ({error}). Give the "
            f"{MODEL_FILE} of a training run."
        ) from None
    lpn.modality = metadata.get("modality") or None
    return lpn, weights


def _architecture(name: str) -> type[LPN]:
    """The class of that name: ours, or one that the user has imported. No file causes an import."""
    if name in ARCHITECTURES:
        return ARCHITECTURES[name]
    require("." in name, f"Its network, {name}, is unknown to this release. Upgrade lpn-pipeline.")
    return subclass_named(name, LPN, "network")
