"""Every command on a fake GPU gives what it gives on the CPU, and seldom waits."""

import json
import threading

import numpy as np
import pytest
import torch

from lpn_pipeline import load_lpn, parallel_beam, reconstruct, regulariser, verify
from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.operators import noise
from lpn_pipeline.pipeline.slab_solver import SlabSolver
from tests.apps.trainings import ENERGY, PAPER, blank_figures, trace  # noqa: F401
from tests.devices.fake_gpu import DEVICE, fake_gpu
from tests.formats import layouts

pytestmark = pytest.mark.usefixtures("blank_figures", "no_figures")
both_kinds = pytest.mark.parametrize("kind", ["cuda", "mps"])
CT = "problem.angles=20 problem.bins=48"
GUIDE = "experiment=guide checkpoint=tv_mri guide.width=8 guide.first_passes=1 crop=[16,16]"


@pytest.fixture(autouse=True)
def fresh_projectors():
    yield
    make_projector.cache_clear()  # they keep matrices on the device


def assert_same_images(run, line, kind):
    expected = np.load(run(f"{line} strategy=cpu").folder / "reconstruction.npy")
    with fake_gpu(kind) as rules:
        outcome = run(f"{line} strategy=gpu")
    assert rules.operations > 100 and "Device: meta" in outcome.out
    images = np.load(outcome.folder / "reconstruction.npy")
    assert np.linalg.norm(images - expected) <= 2e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("cuda", f"{CT} slices=all export=[nifti,dicom]"),
        ("cuda", f"{CT} precision=64"),
        ("cuda", "problem=mri_r4 algorithm=admm"),
        ("mps", f"{CT} slices=all"),
        ("mps", f"{CT} algorithm=scaled gamma=0.3"),
        ("mps", "problem=mri_r4"),
        ("mps", "problem=mri_radial"),
        *(("mps", f"problem=mri_r2 algorithm={name}") for name in ("tv", "pgd", "averaged", "ppm")),
    ],
)
def test_a_simulated_problem(run, small_scans, kind, keys):
    assert_same_images(run, f"reconstruct {small_scans} iterations=4 {keys}", kind)


@both_kinds
def test_measured_ct(run, tmp_path, kind):
    images = torch.tensor(layouts.phantom(2))
    sinograms = parallel_beam((32, 32), 48, 46).forward(images)
    np.save(tmp_path / "scan.npy", sinograms + 0.1 * torch.randn_like(sinograms))
    line = f"reconstruct measurement={tmp_path}/scan.npy iterations=4"
    assert_same_images(run, line, kind)


@both_kinds
def test_measured_mri(run, tmp_path, kind):
    kspace, columns = layouts.coil_kspace(1), np.arange(40) - 20
    kspace += 1e-6 * torch.randn(kspace.shape, dtype=torch.complex64).numpy()
    layouts.write_fastmri(tmp_path / "a.h5", kspace, mask=(columns % 2 == 0) | (abs(columns) < 8))
    line = f"reconstruct measurement={tmp_path}/a.h5 iterations=4 export=complex"
    assert_same_images(run, line, kind)


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("cuda", ENERGY),
        ("mps", PAPER),
        ("mps", f"{GUIDE} dataset.modality=mri"),
    ],
    ids=["solver", "paper", "guide"],
)
def test_training_and_resuming(run, small_scans, kind, keys):
    line = f"train {small_scans} {keys} steps=2 batch_size=1 validation_images=1"
    expected = trace(run(f"{line} strategy=cpu").folder)
    with fake_gpu(kind) as rules:
        folder = run(f"{line} strategy=gpu").folder
        assert rules.operations > 500
        torch.testing.assert_close(trace(folder), expected, rtol=1e-2, atol=0)
        run(f"train resume={folder} steps=3 validation_images=0")
    assert len(trace(folder)) == 3
    assert json.loads((folder / "run.json").read_text())["resolved"]["device"] == "meta"


def test_the_python_interface_needs_no_float64():
    lpn, image = load_lpn("ct"), torch.tensor(layouts.phantom(1, (12, 12)))[None]
    expected = [lpn(image), lpn.potential(image), regulariser(load_lpn("tv_ct"), image)]
    with fake_gpu("mps"):
        lpn, image, tv = lpn.to(DEVICE), image.to(DEVICE), load_lpn("tv_ct").to(DEVICE)
        found = [each.cpu() for each in (lpn(image), lpn.potential(image), regulariser(tv, image))]
        assert verify(tv)
    torch.testing.assert_close(found, expected, check_dtype=False, rtol=1e-4, atol=1e-5)


def test_a_gpu_is_given_several_slices_at_once(run, small_scans, monkeypatch):
    together, solve = threading.Barrier(3, timeout=60), SlabSolver.solve

    def meet_and_solve(*arguments):
        together.wait()
        return solve(*arguments)

    monkeypatch.setattr(SlabSolver, "solve", meet_and_solve)
    with fake_gpu("cuda"):
        folder = run(f"reconstruct {small_scans} {CT} slices=all iterations=1 algorithm=tv").folder
    assert len(np.load(folder / "reconstruction.npy")) == 3


def test_float64_on_mps_is_refused(run, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert "no float64" in run("reconstruct strategy=gpu precision=64", check=False).refusal


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        (lambda tensor, seed: torch.randn(tensor.shape), "same device"),
        (lambda tensor, seed: torch.tensor(tensor.numpy()), "to numpy"),
        (lambda tensor, seed: noise.gaussian_like(tensor.double(), seed).float(), "MPS has no"),
    ],
)
def test_the_fake_gpu_catches_a_planted_fault(run, small_scans, monkeypatch, fault, error):
    monkeypatch.setattr("lpn_pipeline.ct.simulation.gaussian_like", fault)
    line = f"reconstruct {small_scans} {CT} iterations=1 algorithm=tv"
    run(line)
    with fake_gpu("mps"), pytest.raises((RuntimeError, TypeError), match=error):
        run(line)


def test_an_iteration_seldom_waits_for_the_device():
    operator, waits = parallel_beam((32, 32), 20, 48), []
    sinogram = operator.forward(torch.tensor(layouts.phantom(1))[None])
    with fake_gpu("cuda") as rules:
        keys = {"noise_std": 1, "iterations": 20, "tolerance": 1e-9}
        reconstruct(
            sinogram.to(DEVICE), operator, callback=lambda *_: waits.append(rules.waits), **keys
        )
    assert len(waits) == 20 and np.diff(waits).mean() <= 4


def test_a_training_step_seldom_waits_for_the_device(run, small_scans):
    """At the default iterations, unrolled steps and micro-batches, and with the run's set-up."""
    network = "architecture.width=8 architecture.kernel_size=5 architecture.scales=1 crop=[16,16]"
    with fake_gpu("cuda") as rules:
        run(f"train {small_scans} {network} steps=1 validation_images=0")
    assert rules.operations > 10_000 and rules.waits <= 190
