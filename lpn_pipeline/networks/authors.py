"""Import a run folder written by the code of the paper's authors."""

import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import torch
from torch import Tensor

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.files import read_text, with_either_suffix_case
from lpn_pipeline.networks.icnn import PaperCT, PaperMRI
from lpn_pipeline.networks.lpn import LPN

WEIGHTS_FILE = "model.pt"
PARAMETERS_FILE = "training_parameters.txt"
_ACTIVATIONS = {"huberizedrelu": "huberized_relu", "relu": "relu", "softplus": "softplus"}
#: Spaces and quotes, and what those of a legacy code page are decoded to.
_PADDING = " \t\xa0'\"‘’“”\ufffd"


def read_run(weights_path: Path) -> tuple[LPN, dict[str, Tensor]]:
    """The network that the run describes, and its weights under our names."""
    parameters = _Parameters(with_either_suffix_case(weights_path.with_name(PARAMETERS_FILE)))
    weights = _renamed(_read_tensors(weights_path))
    require(
        all(
            weights.get(key, torch.empty(0)).ndim == 4 for key in ("first.weight", "skips.1.weight")
        ),
        f"{weights_path} lacks the filters lin.0 and res.1. Give a {WEIGHTS_FILE} of the authors.",
    )
    activation = parameters.activation()
    if activation == "softplus":
        delta = 1 / parameters.positive("BETA")
    else:
        delta = parameters.positive("HUBER_DELTA") if activation == "huberized_relu" else 0.1
    is_ct = weights["skips.1.weight"].shape[-1] == 4
    lpn = (PaperCT if is_ct else PaperMRI)(
        len(weights["first.weight"]), parameters.positive("ALPHA", below=1), activation, delta
    )
    lpn.modality = "ct" if is_ct else "mri"
    lpn.assume_denoiser(parameters.positive("SIGMA"))
    return lpn, weights | {"weight_law": lpn.weight_law.detach()}


def _read_tensors(path: Path) -> dict[str, Tensor]:
    try:
        stored = torch.load(path, map_location="cpu", weights_only=True)
        weights = stored.get("model_state_dict", stored)
        return {str(key): torch.as_tensor(value) for key, value in weights.items()}
    except Exception:  # torch raises many kinds for damaged and for unsafe files
        raise InputError(
            f"{path} is damaged, or holds objects other than tensors, which are never unpickled. "
            "Save it again with torch.save(model.state_dict(), ...)."
        ) from None


def _renamed(weights: dict[str, Tensor]) -> dict[str, Tensor]:
    renamed = {}
    for key, weight in weights.items():
        # DataParallel and torch.compile each add a prefix.
        match [part for part in key.split(".") if part not in ("module", "_orig_mod")]:
            case ["lin", "0", kind]:
                renamed[f"first.{kind}"] = weight
            case ["lin", layer, "weight"] if layer.isdigit():
                renamed[f"hidden.{int(layer) - 1}"] = weight
            case ["res", layer, kind]:
                renamed[f"skips.{layer}.{kind}"] = weight
            case ["lin_final", "weight"]:
                renamed["output"] = weight.flatten()
            case ["lin_final", "bias"]:
                pass  # a constant in the potential
            case _:
                renamed[key] = weight
    return renamed


class _Parameters:
    """A file of `NAME = literal` lines. Only those that are asked for have to make sense."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.texts: dict[str, set[str]] = defaultdict(set)
        for line in read_text(path).splitlines():
            name, _, text = line.partition("#")[0].partition("=")
            self.texts[name.strip(_PADDING).upper()].add(text.strip(_PADDING))

    def positive(self, name: str, below: float = 1e6) -> float:
        text = self._text(name)
        with suppress(ValueError):
            if 1e-12 < float(text) < below:
                return float(text)
        raise InputError(
            f"{self.path} has {name} = {text}. Write a number between 0 and {below:g}, such as 0.1."
        )

    def activation(self) -> str:
        text = self._text("ACTIVATION")
        name = re.sub("[^a-z]", "", text.lower())
        require(
            name in _ACTIVATIONS,
            f"{self.path} has ACTIVATION = {text}. Use one of {', '.join(_ACTIVATIONS)}.",
        )
        return _ACTIVATIONS[name]

    def _text(self, name: str) -> str:
        texts = sorted(self.texts[name])
        require(texts, f"{self.path} has no line '{name} = ...'. Add the run's value.")
        require(len(texts) == 1, f"{self.path} sets {name} to {' and '.join(texts)}. Keep one.")
        return texts[0]
