"""A user's own configs, operators and networks, from their working folder."""

import json
import re
import sys

import numpy as np
import pytest
import torch
from safetensors.torch import save_file

from lpn_pipeline.reporting.tables import read_trace
from tests.formats.layouts import phantom

pytestmark = pytest.mark.usefixtures("no_figures")

OPERATORS = """
import torch

class Blur:
    def forward(self, image):
        return sum(image.roll(shift, axis) for shift in (-1, 0, 1) for axis in (-2, -1)) / 6
    adjoint = forward

class Gains:
    def __init__(self, shape, lowest):
        self.gains = lowest + torch.rand(shape)
    def forward(self, image):
        return self.gains * image
    adjoint = forward

class Shift:
    def forward(self, image):
        return image.roll(1, -1)
    adjoint = forward
"""
NETWORK = """
from lpn_pipeline import LPN

class Shrink(LPN):
    def evaluate_planes(self, planes):
        share = 1 - self.alpha
        return share / 2 * planes.double().square().sum((1, 2, 3)), share * planes
"""
IMAGES = "dataset=folder dataset.root=images.npy problem=ct"


@pytest.fixture
def home(tmp_path):
    (tmp_path / "my_operators.py").write_text(OPERATORS)
    np.save(tmp_path / "images.npy", phantom())
    yield tmp_path
    sys.modules.pop("my_operators", None)


def result(outcome):
    return np.load(outcome.folder / "reconstruction.npy")


def test_a_config_folder_adds_a_problem_and_an_experiment(run, home, monkeypatch):
    monkeypatch.setattr("lpn_pipeline.progress.LINE_SECONDS", 1e-9)
    files = {
        "problem/gains.yaml": "name: gains\nmodality: ct\nnoise_std: 0.02\n"
        "operator: {_target_: my_operators.Gains, lowest: 0.5}",
        "experiment/mine.yaml": "# @package _global_\ndefaults: [override /problem: gains]\n"
        "iterations: 12\ntolerance: 0",
    }
    for name, text in files.items():
        (home / "configs" / name).parent.mkdir(parents=True)
        (home / "configs" / name).write_text(text)
    line = "reconstruct --config-dir configs dataset=folder dataset.root=images.npy experiment=mine"
    first, second = (run(f"{line} algorithm=tv", cwd=home) for _ in range(2))
    scores = json.loads((first.folder / "metrics.json").read_text())
    assert scores["psnr"] > scores["start_psnr"] + 6
    assert len(list(read_trace(first.folder))) == 12 and "gains, tv" in first.err
    np.testing.assert_array_equal(result(first), result(second))


def test_an_operator_of_ones_own_gets_no_guide(run, home):
    keys = "+problem.operator._target_=my_operators.Blur problem.noise_std=0.01 iterations=2"
    stored = json.loads(
        (run(f"reconstruct {IMAGES} {keys}", cwd=home).folder / "run.json").read_text()
    )
    assert stored["resolved"]["algorithm"] == "envelope"


def test_an_operator_reconstructs_measured_data_in_their_own_units(run, home):
    clean = 100 * phantom()
    blurred = sum(np.roll(clean, shift, axis) for shift in (-1, 0, 1) for axis in (1, 2)) / 6
    np.save(home / "blurred.npy", blurred)
    outcome = run(
        "reconstruct measurement=blurred.npy +problem.operator._target_=my_operators.Blur "
        "problem.noise_std=0.5 scan.scale=100 algorithm=tv iterations=20",
        cwd=home,
    )
    assert np.linalg.norm(result(outcome) - clean) < 0.3 * np.linalg.norm(blurred - clean)


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        ("{_target_:my_operators.Shift}", "Shift.adjoint is not the adjoint"),
        ("{_target_:my_operators.Gains}", "Gains cannot be built.*lowest"),
        ("{_target_:my_operator.Blur}", "my_operator.Blur cannot be built"),
        ("{_target_:fractions.Fraction}", "no operator.*forward and adjoint"),
        ("{lowest:1}", "names no class"),
    ],
)
def test_a_faulty_operator_is_refused(run, home, operator, message):
    line = f"reconstruct {IMAGES} problem.noise_std=0.1 problem.operator={operator}"
    assert re.search(message, run(line, cwd=home, check=False).refusal)


def test_a_model_of_ones_own_network_needs_its_plugin(run, home):
    (home / "my_shrinking.py").write_text(NETWORK)
    metadata = {"format_version": "1", "architecture": "my_shrinking.Shrink"}
    metadata["settings"] = '{"alpha": 0.5}'
    save_file({"weight_law": torch.zeros(4)}, home / "model.safetensors", metadata)
    line = f"reconstruct {IMAGES} checkpoint=. algorithm=ppm iterations=2"
    assert "plugins=[my_shrinking]" in run(line, cwd=home, check=False).refusal
    assert "my_shrinking" not in sys.modules
    outcome = run(f"{line} plugins=[my_shrinking]", cwd=home)
    assert result(outcome).mean() == pytest.approx(phantom()[1].mean() / 4, rel=0.02)
