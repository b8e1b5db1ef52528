"""What each release stored opens whole, and a run that it began finishes.

Each release wrote its own folder, from the random discs in 0.1.0/. expected.npz, model.safetensors
and each whole_*.npy are from unbroken runs. The sinograms have a zinger and one coil is noisy,
so a correction would show.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from lpn_pipeline import load_lpn
from lpn_pipeline.networks.storage import fingerprint

STORED = Path(__file__).parent / "0.1.0"
LATEST = STORED.parent / "0.3.0"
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


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}


@pytest.mark.parametrize(
    "name",
    [f"0.1.0/half_{name}" for name in ("ct", "mri", "pgd")]
    + [f"0.2.0/half_{name}" for name in ("ct", "mri", "simulated")],
)
def test_a_half_finished_volume_is_made_again_and_loses_nothing(run, copy, name):
    folder = shutil.copytree(STORED.parent / name, copy / "half")
    before = contents(folder)
    assert "All slices are made again" in run("reconstruct resume=half", cwd=copy).out
    assert contents(folder / "superseded") == before

    record = json.loads((folder / "run.json").read_text())
    overrides = " ".join(record["overrides"])
    algorithm = record["config"]["algorithm"]["name"]
    fresh = run(f"reconstruct {overrides} algorithm={algorithm}", cwd=copy).folder
    np.testing.assert_array_equal(*(np.load(f / "reconstruction.npy") for f in (folder, fresh)))
    assert record["status"] == "finished"


@pytest.mark.parametrize("name", ["simulated", "mri"])
def test_a_run_that_is_treated_as_it_was_keeps_its_slices(run, copy, name):
    folder = shutil.copytree(LATEST / f"half_{name}", copy / "half")
    (first,) = np.load(folder / "reconstruction.npy")
    run("reconstruct resume=half", cwd=copy)
    images, whole = np.load(folder / "reconstruction.npy"), np.load(LATEST / f"whole_{name}.npy")
    np.testing.assert_array_equal(images[0], first)
    np.testing.assert_allclose(images, whole, atol=1e-3 * whole.max())
    assert not (folder / "superseded").exists()


def test_the_replaced_prior_is_there_under_another_name(run, copy):
    """Its guide now also sees a turned copy, which moves the image a little."""
    record = json.loads((STORED.parent / "0.2.0/half_simulated/run.json").read_text())
    assert fingerprint(load_lpn("ct_v2")) == record["resolved"]["prior_sha256"]
    folder = run(f"reconstruct {' '.join(record['overrides'])} checkpoint=ct_v2", cwd=copy).folder
    whole = np.load(STORED.parent / "0.2.0/whole_simulated.npy")
    assert np.linalg.norm(np.load(folder / "reconstruction.npy") - whole) < 0.01 * np.linalg.norm(
        whole
    )


def test_a_model_of_complex_images_has_the_gradient_that_it_had():
    images = torch.tensor(np.load(STORED / "images/test/test.npy"))
    _, gradient = load_lpn(LATEST / "complex.safetensors").evaluate(images + 1j * images.mT)
    expected = np.load(LATEST / "complex_gradient.npy")
    np.testing.assert_allclose(gradient, expected, atol=1e-4 * abs(expected).max())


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
