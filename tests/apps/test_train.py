"""Training through the command, and reconstructing with the result."""

import json
from itertools import pairwise

import pytest
import torch
from safetensors.torch import load_file
from torch.testing import assert_close

from lpn_pipeline import load_lpn
from lpn_pipeline.networks.storage import fingerprint
from tests.apps.trainings import ENERGY, PAPER, blank_figures, status, trace, weights  # noqa: F401
from tests.reporting.wandb_files import read_offline_runs

pytestmark = pytest.mark.usefixtures("blank_figures", "no_figures")


def test_a_run_writes_its_files_and_logs_them_to_wandb(run, small_scans):
    outcome = run(f"train {small_scans} {PAPER} wandb.mode=offline")
    folder, rows = outcome.folder, trace(outcome.folder)
    assert status(folder) == "finished" and (folder / "figure.png").exists()
    assert [row["step"] for row in rows if row["val_psnr"]] == [5, 6]
    assert json.loads((folder / "metrics.json").read_text())["val_psnr"] == rows[-1]["val_psnr"]
    assert f"validation PSNR {rows[-1]['val_psnr']:.2f} dB" in outcome.out
    (logged,) = read_offline_runs(folder)
    assert logged.config["architecture"] == {"name": "paper", "width": 2, "depth": 7, "alpha": 0.8}
    assert [row["loss"] for row in logged.history if "loss" in row] == [row["loss"] for row in rows]
    assert [row["step"] for row in logged.history if "validation.path" in row] == [5, 6]
    assert logged.summary["prior_sha256"] == fingerprint(load_lpn(folder))
    assert logged.artifacts == [("model", ["best.safetensors", "model.safetensors"])]


@pytest.mark.parametrize("loss", ["mse", "l1", "proximal_matching", "solver"])
def test_every_loss_improves_the_validation_score(run, small_scans, loss):
    network = ENERGY if loss == "solver" else f"{PAPER} learning_rate=1e-4"  # the paper's own
    keys = f"{network} loss={loss} steps=12 validate_every=1 validation_images=1"
    scores = [row["val_psnr"] for row in trace(run(f"train {small_scans} {keys}").folder)]
    assert scores[-1] > scores[0]


@pytest.mark.parametrize("activation", ["huberized_relu", "relu", "softplus"])
def test_the_stored_weights_keep_their_signs_under_large_steps(run, small_scans, activation):
    folder = run(f"train {small_scans} {PAPER} activation={activation} learning_rate=1").folder
    stored = load_file(folder / "checkpoint.safetensors")
    constrained = [stored[key] for key in stored if key.startswith("weights/hidden")]
    assert len(constrained) == 6 and min(weight.min() for weight in constrained) == 0


def test_accumulation_gives_the_weights_of_the_whole_batch(run, small_scans):
    accumulated, whole = (
        run(f"train {small_scans} {PAPER} micro_batch_size={size}").folder for size in (1, 4)
    )
    assert_close(weights(accumulated), weights(whole), rtol=1e-4, atol=1e-5)


def test_the_seed_decides_the_weights(run, small_scans):
    first, again, other = (
        weights(run(f"train {small_scans} {PAPER} steps=2 seed={seed}").folder)
        for seed in (0, 0, 1)
    )
    assert_close(first, again, rtol=0, atol=0)
    assert not torch.equal(first["output"], other["output"])


def test_fine_tuning_starts_from_the_bundled_prior(run, small_scans):
    keys = "steps=1 warmup_steps=0 learning_rate=1e-4 crop=[16,16] validation_images=0"
    tuned = load_lpn(run(f"train {small_scans} checkpoint=ct {keys}").folder)
    before, after = (
        torch.nn.utils.parameters_to_vector(lpn.parameters()) for lpn in (load_lpn("ct_v1"), tuned)
    )
    assert 0 < (after - before).abs().max() < 1e-3


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("stepz=2", "stepz"),
        ("steps=-1", "steps=-1"),
        ("loss=huber", "loss=huber"),
        ("noise_std=0.1", "loss=mse"),
        ("architecture.width=12", "multiple of 8"),
        ("activation=relu", "has no activation"),
        ("architecture=paper_ct activation=relu loss=solver", "differentiable"),
        ("checkpoint=ct architecture.width=8", "already fixes"),
        ("checkpoint=nowhere", "nowhere"),
    ],
)
def test_a_refused_run_leaves_nothing(run, small_scans, tmp_path, keys, cause):
    assert cause in run(f"train {small_scans} {keys}", cwd=tmp_path, check=False).refusal
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("modality", "dataset", "problem"), [("ct", "mayo", "ct_low_dose"), ("mri", "folder", "mri_r4")]
)
def test_the_papers_pipeline_runs_on_real_scans(run, shared_data, modality, dataset, problem):
    root = shared_data / modality
    model = run(
        f"train dataset={dataset} dataset.root={root} architecture=paper_{modality} "
        "architecture.width=4 steps=2 batch_size=2 validation_images=1"
    ).folder
    result = run(
        f"reconstruct dataset=folder dataset.root={root}/test slices=1 problem={problem} "
        f"checkpoint={model} algorithm=pgd iterations=5"
    ).folder
    objectives = [row["objective"] for row in trace(result)]
    assert len(objectives) == 5 and all(after < before for before, after in pairwise(objectives))
