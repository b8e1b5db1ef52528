"""Everything that a run needs to continue, in one safetensors file that is replaced whole."""

import json
from dataclasses import dataclass, field
from pathlib import Path

from safetensors import SafetensorError
from torch import Tensor

from lpn_pipeline.errors import InputError
from lpn_pipeline.networks.storage import read_tensors, write_tensors
from lpn_pipeline.reporting.training_log import TrainingRow

CHECKPOINT_FILE = "checkpoint.safetensors"
#: The model of the step with the best validation score.
BEST_FILE = "best.safetensors"
FORMAT_VERSION = 1


@dataclass
class Checkpoint:
    weights: dict[str, Tensor] = field(default_factory=dict)
    #: Adam's state, by the index of the parameter.
    moments: dict[int, dict[str, Tensor]] = field(default_factory=dict)
    #: One row for each finished step.
    history: list[TrainingRow] = field(default_factory=list)


def write_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    tensors = {f"weights/{name}": weight for name, weight in checkpoint.weights.items()}
    for index, state in checkpoint.moments.items():
        tensors |= {f"moments/{index}/{name}": moment for name, moment in state.items()}
    metadata = {"format_version": str(FORMAT_VERSION), "history": json.dumps(checkpoint.history)}
    for leftover in folder.glob(".partial-*.safetensors"):  # of a run killed while it wrote
        leftover.unlink()
    write_tensors(folder / CHECKPOINT_FILE, tensors, metadata)


def read_checkpoint(folder: Path) -> Checkpoint:
    """The folder's checkpoint, or an empty one if the run was killed before its first."""
    path, checkpoint = folder / CHECKPOINT_FILE, Checkpoint()
    if not path.exists():
        return checkpoint
    try:
        tensors, metadata = read_tensors(path, FORMAT_VERSION)
        checkpoint.history = [TrainingRow(*row) for row in json.loads(metadata["history"])]
    except InputError:
        raise
    except (SafetensorError, OSError, KeyError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Copy it again, or start anew.") from None
    for key, tensor in tensors.items():
        match key.split("/"):
            case ["weights", name]:
                checkpoint.weights[name] = tensor
            case ["moments", index, name]:
                checkpoint.moments.setdefault(int(index), {})[name] = tensor
    return checkpoint
