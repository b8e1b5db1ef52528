"""Training runs that take a fraction of a second, and what they leave."""

import json

import pytest
from safetensors.torch import load_file

from lpn_pipeline.reporting import panels
from lpn_pipeline.reporting.tables import read_trace

_SMALL = (
    "steps=6 batch_size=4 micro_batch_size=1 crop=[16,16] warmup_steps=1 checkpoint_every=2 "
    "validate_every=5 validation_images=2 calibration_images=0"
)
PAPER = f"architecture=paper architecture.width=2 learning_rate=1e-2 {_SMALL}"
ENERGY = (
    "architecture=energy architecture.width=8 architecture.kernel_size=5 architecture.scales=1 "
    f"loss=solver solver_loss.iterations=2 solver_loss.unrolled_steps=2 {_SMALL}"
)


@pytest.fixture(scope="module")
def blank_figures():
    """Drawing takes longer than a small training."""

    def save_blank(figure, path):
        panels.save_preview(path, panels.np.eye(2), (0, 1))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(panels, "save_figure", save_blank)
        yield


def weights(folder):
    return load_file(folder / "model.safetensors")


def trace(folder):
    return list(read_trace(folder))


def status(folder):
    return json.loads((folder / "run.json").read_text())["status"]
