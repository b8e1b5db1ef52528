"""A folder holds one run, of one input, wherever it is resumed from and however it is named."""

import json
import os
import resource
import shlex
import shutil
import signal

import numpy as np
import pytest

from lpn_pipeline.apps.folder import claimed
from lpn_pipeline.reporting import parts
from tests.apps.processes import apart, fault
from tests.apps.trainings import PAPER, blank_figures  # noqa: F401
from tests.ct.scans import discs

pytestmark = pytest.mark.usefixtures("no_figures")

DEGREES = np.arange(0, 180, 10.0)
SINOGRAMS = np.stack([discs(DEGREES, 39.5, 80, 0.002, seed) for seed in range(40)])
QUICK = "algorithm=classical scan.check=false scan.arc=180 scan.slice_axis=0"


@pytest.fixture
def stopped(run, tmp_path, monkeypatch):
    """Begin a run in tmp_path/run, and act once its first slice is saved. By default, stop."""

    def interrupt():
        raise KeyboardInterrupt

    def begin(keys, act=interrupt):
        def save_and_act(*arguments, save=parts.save_slice):
            save(*arguments)
            act()

        with monkeypatch.context() as patch:
            patch.setattr(parts, "save_slice", save_and_act)
            return run(f"reconstruct {keys} hydra.run.dir=run", cwd=tmp_path, check=False)

    np.save(tmp_path / "scan.npy", SINOGRAMS)
    return begin


def files_in(folder):
    found = (path.relative_to(folder) for path in folder.glob("*/**/*") if path.is_file())
    return sorted(path.as_posix() for path in found if path.parts[0] != ".hydra")


def test_a_change_in_one_finished_slice_is_refused_by_name(run, stopped, tmp_path):
    stopped(f"measurement=scan.npy {QUICK} slices=0:2")
    np.save(tmp_path / "scan.npy", [2 * SINOGRAMS[0], *SINOGRAMS[1:]])
    refusal = run("reconstruct resume=run", cwd=tmp_path, check=False).refusal
    assert "scan.npy has changed in slice 0" in refusal
    np.save(tmp_path / "scan.npy", SINOGRAMS)
    assert "2 slices" in run("reconstruct resume=run", cwd=tmp_path).out


def test_a_file_that_is_replaced_during_the_run_stops_it(stopped, tmp_path):
    def replace_file():
        np.save(tmp_path / "scan.npy", 2 * SINOGRAMS)

    outcome = stopped(f"measurement=scan.npy {QUICK} slices=0:3", replace_file)
    assert "has changed during the run" in outcome.refusal
    assert parts.finished_slices(tmp_path / "run") == {0}


def test_a_changed_file_of_a_key_is_refused(run, stopped, tmp_path):
    np.savetxt(tmp_path / "angles.txt", DEGREES)
    stopped("measurement=scan.npy algorithm=classical scan.angles=angles.txt slices=0:2")
    np.savetxt(tmp_path / "angles.txt", DEGREES + 90)
    refusal = run("reconstruct resume=run", cwd=tmp_path, check=False).refusal
    assert "a file that a key names" in refusal


@pytest.mark.usefixtures("blank_figures")
def test_neither_command_goes_on_with_other_images(run, stopped, small_scans, tmp_path):
    root = shutil.copytree(small_scans.split()[1].partition("=")[2], tmp_path / "scans")
    keys = f"{small_scans} dataset.root=scans"
    stopped(f"{keys} problem.angles=9 algorithm=classical slices=0:2")
    run(f"train {keys} {PAPER} steps=1 hydra.run.dir=model", cwd=tmp_path)
    for path in root.glob("*/*.npy"):
        np.save(path, np.load(path).mT)
    for line in (f"reconstruct resume={tmp_path}/run", f"train resume={tmp_path}/model steps=2"):
        assert f"The dataset in {root} has changed" in run(line, check=False).refusal


def test_a_second_job_is_refused_while_the_first_lives(run, stopped, tmp_path):
    line = f"reconstruct measurement=scan.npy {QUICK} slices=1 hydra.run.dir=run"
    with claimed(tmp_path / "run"):
        for _ in range(2):  # a refused job must not take the lock away with its empty folder
            assert "in use by a job" in run(line, cwd=tmp_path, check=False).refusal
    run(line, cwd=tmp_path)


@pytest.mark.parametrize("is_released", [False, True])
def test_an_overwritten_run_leaves_no_export_and_takes_no_file_of_the_users(
    run, stopped, tmp_path, is_released
):
    line, folder = f"reconstruct {QUICK} slices=0:2 hydra.run.dir=run", tmp_path / "run"
    run(f"{line} measurement=scan.npy export=[nifti,tiff,dicom]", cwd=tmp_path)
    if is_released:
        metrics = json.loads((folder / "metrics.json").read_text())
        del metrics["exports"]
        (folder / "metrics.json").write_text(json.dumps(metrics))
    mine = ["dicom/scan/00007.dcm", "nifti/labels.nii.gz", "submission/scan.h5"]
    for name in mine:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
        os.utime(folder / name, (2e9, 2e9))
    shutil.move(tmp_path / "scan.npy", tmp_path / "other.npy")
    run(f"{line} measurement=other.npy export=nifti", cwd=tmp_path)
    assert files_in(folder) == sorted([*mine, "nifti/other.nii.gz"])
    assert not (folder / "tiff").exists()


@pytest.mark.parametrize("keys", ["", "measurement={}/scan.npy"])
def test_a_run_resumes_from_another_working_folder(run, stopped, tmp_path, keys):
    np.savetxt(tmp_path / "angles.txt", DEGREES)
    stopped("measurement=scan.npy algorithm=classical scan.angles=angles.txt slices=0:2")
    outcome = run(f"reconstruct resume={tmp_path}/run {keys.format(tmp_path)}")
    assert "2 slices" in outcome.out and not (outcome.folder / "superseded").exists()


@pytest.mark.parametrize("name", ["Doe,J", "${x}", "a\\${now:%Y} (1)"])
def test_paths_are_taken_as_typed(run, stopped, tmp_path, name):
    (tmp_path / name).mkdir()
    shutil.move(tmp_path / "scan.npy", tmp_path / name)
    scan, out = shlex.quote(f"{name}/scan.npy"), shlex.quote(f"{name}/out")
    line = f"reconstruct measurement={scan} {QUICK} slices=1"
    outcome = run(f"{line} hydra.run.dir={out}", cwd=tmp_path, check="$" not in name)
    if "$" in name:
        assert "Set hydra.run.dir" in outcome.refusal
        outcome = run(f"{line} hydra.run.dir={tmp_path}/out", cwd=tmp_path)
        shutil.move(outcome.folder, tmp_path / name)
    assert run(f"reconstruct resume={out}", cwd=tmp_path).folder == tmp_path / name / "out"
    missing = run(f"reconstruct measurement={scan}z", cwd=tmp_path, check=False)
    assert f"{name}/scan.npyz does not exist" in missing.refusal


def test_a_closed_pipe_costs_no_image(stopped, tmp_path):
    plugin = fault(tmp_path, "r, w = os.pipe(); os.close(r); os.dup2(w, 1); os.dup2(w, 2)")
    line = f"reconstruct measurement=scan.npy {QUICK} slices=1 strength=2 hydra.run.dir=run"
    assert apart(f"{line} {plugin}", tmp_path).code == 0
    assert np.load(tmp_path / "run/reconstruction.npy").any()


def test_a_limit_on_file_size_is_one_clear_error(run, stopped, tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    try:
        outcome = stopped(
            f"measurement=scan.npy {QUICK} slices=0:2",
            lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1])),
        )
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "cannot be written" in outcome.refusal and "ulimit -f" in outcome.refusal
    assert "2 slices" in run("reconstruct resume=run", cwd=tmp_path).out
