"""Import a run folder written by the code of the paper's authors."""

import ast
import re
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.files import read_text
from lpn_pipeline.networks.icnn import PaperCT, PaperMRI
from lpn_pipeline.networks.lpn import LPN

WEIGHTS_FILE = "model.pt"
PARAMETERS_FILE = "training_parameters.txt"
_ACTIVATIONS = {"huberizedrelu": "huberized_relu", "relu": "relu", "softplus": "softplus"}


def read_run(weights_path: Path) -> tuple[LPN, dict[str, Tensor]]:
    """The network that the run describes, and its weights under our names."""
    parameters = _Parameters(weights_path.with_name(PARAMETERS_FILE))
    weights = _renamed(_read_tensors(weights_path))
    require(
        {"first.weight", "skips.1.weight"} <= weights.keys(),
        f"{weights_path} lacks the keys lin.0 and res.1. Give a {WEIGHTS_FILE} of the authors.",
    )
    activation = parameters.activation()
    if activation == "softplus":
        delta = 1 / parameters.positive("BETA")
    else:
        delta = parameters.positive("HUBER_DELTA") if activation == "huberized_relu" else 0.1
    is_ct = weights["skips.1.weight"].shape[-1] == 4
    lpn = (PaperCT if is_ct else PaperMRI)(
        len(weights["first.weight"]), parameters.positive("ALPHA"), activation, delta
    )
    lpn.modality = "ct" if is_ct else "mri"
    lpn.assume_denoiser(parameters.positive("SIGMA"))
    return lpn, weights | {"weight_law": lpn.weight_law.detach()}


def _read_tensors(path: Path) -> dict[str, Tensor]:
    try:
        stored = torch.load(path, map_location="cpu", weights_only=True)
        return {str(key): value for key, value in stored.get("model_state_dict", stored).items()}
    except Exception:  # torch raises many kinds for damaged and for unsafe files
        raise InputError(
            f"{path} is damaged, or holds objects other than tensors, which are never unpickled. "
            "Save it again with torch.save(model.state_dict(), ...)."
        ) from None


def _renamed(weights: dict[str, Tensor]) -> dict[str, Tensor]:
    renamed = {}
    for key, weight in weights.items():
        match key.removeprefix("module.").split("."):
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
    """`NAME = literal` lines. Only those that are asked for have to make sense."""

    def __init__(self, path: Path) -> None:
        self.path = path
        pairs = (line.partition("=") for line in read_text(path).splitlines())
        self.texts = {name.strip().upper(): text.strip() for name, _, text in pairs}

    def positive(self, name: str) -> float:
        value = self._literal(name)
        require(
            isinstance(value, int | float) and value > 0,
            f"{self.path} has {name} = {self.texts[name]}. Write a positive number, such as 0.1.",
        )
        return float(value)

    def activation(self) -> str:
        name = re.sub("[^a-z]", "", str(self._literal("ACTIVATION")).lower())
        require(
            name in _ACTIVATIONS,
            f"{self.path} has ACTIVATION = {name}. Use one of {', '.join(_ACTIVATIONS)}.",
        )
        return _ACTIVATIONS[name]

    def _literal(self, name: str) -> Any:
        require(name in self.texts, f"{self.path} has no line '{name} = ...'. Add the run's value.")
        try:
            return ast.literal_eval(self.texts[name])
        except (SyntaxError, ValueError):
            return self.texts[name]
