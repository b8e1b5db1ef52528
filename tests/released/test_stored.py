"""What release 0.1.0 stored opens whole, and finishes as that release would have.

That release wrote everything in 0.1.0/, from random discs. expected.npz and model.safetensors are
its unbroken runs. The sinograms have a zinger and one coil is noisy, so a correction would show.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from lpn_pipeline import load_lpn

STORED = Path(__file__).parent / "0.1.0"
EXPECTED = np.load(STORED / "expected.npz")


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def test_a_model_denoises_as_it_did():
    images = torch.tensor(np.load(STORED / "images/test/test.npy"))
    denoised = load_lpn(STORED / "model.safetensors")(images)
    np.testing.assert_allclose(denoised, EXPECTED["denoised"], atol=1e-6)


def test_a_stopped_training_ends_with_the_weights_of_an_unbroken_one(run, copy):
    run("train resume=stopped_training", cwd=copy)
    resumed, unbroken = load_lpn(copy / "stopped_training"), load_lpn(copy / "model.safetensors")
    torch.testing.assert_close(resumed.state_dict(), unbroken.state_dict(), atol=1e-4, rtol=1e-4)
    assert len((copy / "stopped_training/trace.csv").read_text().splitlines()) == 5


@pytest.mark.parametrize("name", ["half_ct", "half_mri", "half_pgd"])
def test_a_half_finished_volume_keeps_its_treatment(run, copy, name):
    run(f"reconstruct resume={name}", cwd=copy)
    images, expected = np.load(copy / name / "reconstruction.npy"), EXPECTED[name]
    np.testing.assert_array_equal(images[0], expected[0])
    assert np.linalg.norm(images[1] - expected[1]) < 1e-3 * np.linalg.norm(expected[1])
    assert json.loads((copy / name / "run.json").read_text())["status"] == "finished"


def test_a_sweep_gets_its_report_again(run, copy):
    (copy / "sweep/report.csv").unlink()
    run("report sweep", cwd=copy)
    before, after = (
        list(csv.DictReader((root / "sweep/report.csv").read_text().splitlines()))
        for root in (STORED, copy)
    )
    assert len(after) == 2
    assert all(old.items() <= new.items() for old, new in zip(before, after, strict=True))
    assert (copy / "sweep/report.html").read_text().count("data:image/png") == 2
