"""What `auto` comes to, that run.json records it, and that a resumed run is held to it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from lpn_pipeline import __version__, load_lpn
from lpn_pipeline.networks.storage import BUNDLED_FOLDER, fingerprint
from lpn_pipeline.reporting import parts
from lpn_pipeline.reporting.tracking import Tracker

pytestmark = pytest.mark.usefixtures("no_figures")

STORED = Path(__file__).parents[1] / "released" / "0.1.0"


@pytest.fixture
def small(small_scans):
    return f"{small_scans} problem.angles=20 problem.bins=48"


def stored(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


@pytest.mark.parametrize(
    ("keys", "algorithm", "prior"),
    [
        ("", "guided", "ct"),
        ("checkpoint=ct_v1", "envelope", "ct_v1"),
        ("algorithm=envelope gamma=0.3", "envelope", "ct"),
        ("gamma=0.3", "scaled", "ct_denoiser"),
        ("lambda=0.3", "averaged", "ct_denoiser"),
        ("experiment=paper", "pgd", "ct_denoiser"),
        ("algorithm=admm checkpoint=ct", "admm", "ct"),
    ],
)
def test_the_algorithm_and_its_prior(run, small, keys, algorithm, prior):
    resolved = stored(run(f"reconstruct {small} iterations=2 {keys}").folder, "run")["resolved"]
    assert (resolved["algorithm"], resolved["version"]) == (algorithm, __version__)
    (used := load_lpn(prior)).couplings.clear()  # these slices have no neighbours
    assert resolved["prior_sha256"] == fingerprint(used)
    assert (resolved["device"], resolved["corrections"]) == ("cpu", [])


def test_measured_k_space_gets_the_complex_prior_and_its_guide(run):
    (used := load_lpn("mri_complex")).couplings.clear()
    for keys, algorithm in {"": "guided", "algorithm=envelope": "envelope"}.items():
        line = f"reconstruct measurement={STORED}/kspace.npy slices=1 iterations=2 {keys}"
        resolved = stored(run(line).folder, "run")["resolved"]
        assert (resolved["algorithm"], resolved["prior_sha256"]) == (algorithm, fingerprint(used))


def test_a_sinogram_of_a_built_in_problem_gets_the_guide(run, tmp_path):
    np.save(tmp_path / "sinogram.npy", np.ones((60, 400), np.float32))
    keys = "problem=ct_sparse_view scan.size=32 iterations=2"
    outcome = run(f"reconstruct measurement={tmp_path}/sinogram.npy {keys}")
    assert stored(outcome.folder, "run")["resolved"]["algorithm"] == "guided"


@pytest.mark.parametrize(("keys", "same"), [("", False), ("algorithm=envelope", True)])
def test_a_sweep_that_changed_nothing_says_so(run, small, keys, same):
    outcome = run(f"reconstruct -m {small} iterations=3 gamma=0.1,1 {keys}")
    assert ("same image" in (outcome.folder / "report.html").read_text()) is same
    assert ("same image" in outcome.err) is same


@pytest.mark.parametrize(
    ("keys", "converged"), [("", True), ("iterations=3", False), ("iterations=3 tolerance=0", None)]
)
def test_an_unmet_tolerance_is_said_and_recorded(run, small, keys, converged):
    outcome = run(f"reconstruct {small} {keys}")
    assert stored(outcome.folder, "metrics")["slices"][0]["converged"] is converged
    assert ("did not converge" in outcome.out) is (converged is False)


def test_each_iteration_is_tracked_before_its_slice_is_finished(run, small, tmp_path, monkeypatch):
    logged = []

    def log_iteration(_, row):
        logged.append((row["slice"], row["iteration"], parts.finished_slices(tmp_path)))

    monkeypatch.setattr(Tracker, "log_iteration", log_iteration)
    run(f"reconstruct {small} slices=[0] iterations=3 hydra.run.dir={tmp_path}")
    assert logged[:3] == [(0, k, set()) for k in (1, 2, 3)]


@pytest.fixture
def half_finished(run, tmp_path, monkeypatch):
    def begin(keys):
        def save_and_stop(*arguments):
            save_slice(*arguments)
            raise KeyboardInterrupt

        save_slice = parts.save_slice
        with monkeypatch.context() as patch:
            patch.setattr(parts, "save_slice", save_and_stop)
            run(f"reconstruct {keys} iterations=3 hydra.run.dir={tmp_path}/run", check=False)
        assert parts.finished_slices(tmp_path / "run") == {0}
        return tmp_path / "run"

    return begin


def test_a_model_that_has_changed_is_refused(run, small, half_finished, tmp_path):
    model = shutil.copy(STORED / "model.safetensors", tmp_path)
    folder = half_finished(f"{small} slices=[0,1] checkpoint={model}")
    shutil.copy(BUNDLED_FOLDER / "ct_v1.safetensors", model)
    assert "has changed" in run(f"reconstruct resume={folder}", check=False).refusal
    assert parts.finished_slices(folder) == {0}


def test_a_measurement_that_has_changed_is_refused(run, half_finished, tmp_path):
    scan = dict(np.load(STORED / "sinograms.npz"))
    np.savez(path := tmp_path / "scan.npz", **scan)
    folder = half_finished(f"measurement={path}")
    np.savez(path, **{k: 1.01 * v if v.ndim == 3 else v for k, v in scan.items()})
    assert "scan.npz has changed" in run(f"reconstruct resume={folder}", check=False).refusal
    np.savez(path, **scan)
    run(f"reconstruct resume={folder}")
    assert not (folder / "superseded").exists()


def test_slices_of_an_earlier_bundled_prior_are_made_again(run, small, half_finished, monkeypatch):
    whole = run(f"reconstruct {small} slices=[0,1] iterations=3").folder
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(
            "lpn_pipeline.pipeline.choice.load_lpn", lambda _: load_lpn("ct_v1")
        )
        folder = half_finished(f"{small} slices=[0,1]")
    assert "bundles another prior" in run(f"reconstruct resume={folder}").out
    assert parts.finished_slices(folder / "superseded") == {0}
    np.testing.assert_array_equal(*(np.load(f / "reconstruction.npy") for f in (folder, whole)))


def test_a_key_that_an_older_run_lacked_cannot_be_set_now(run, tmp_path):
    copy = shutil.copytree(STORED, tmp_path / "stored")
    outcome = run("reconstruct resume=half_ct scan.check=false", cwd=copy, check=False)
    assert "scan.check cannot change" in outcome.refusal
