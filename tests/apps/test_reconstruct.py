"""Problems simulated from a dataset, through the command."""

import json
import signal
import subprocess
import sys
from itertools import pairwise

import nibabel
import numpy as np
import pytest
import torch
from PIL import Image

from lpn_pipeline import load_lpn, reconstruct, save_lpn
from lpn_pipeline.mri.coil_maps import maps_for_target, simulated_maps
from lpn_pipeline.networks.icnn import PaperCT, PaperMRI
from lpn_pipeline.pipeline.problems import PAPER_PROBLEMS
from lpn_pipeline.reporting import parts
from lpn_pipeline.reporting.tables import read_trace
from tests.formats import layouts
from tests.reporting.wandb_files import read_offline_runs

IMAGES = layouts.phantom(3, (30, 41))


def images(outcome):
    return np.load(outcome.folder / "reconstruction.npy")


def metrics(outcome):
    return json.loads((outcome.folder / "metrics.json").read_text())


def through_python(problem, clean, *given, **settings):
    scan = problem.simulate(torch.tensor(clean)[None, None], 0, *given)
    settings = {"algorithm": "auto"} | settings  # the command's default
    return reconstruct(scan.measurement, scan.operator, noise_std=scan.noise_std, **settings)


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    path = tmp_path_factory.mktemp("images") / "stack.npy"
    np.save(path, IMAGES)
    return f"reconstruct dataset=folder dataset.root={path}"


@pytest.fixture(scope="module")
def tracked(run, command):
    return run(f"{command} problem=ct_sparse_view slices=[2,0] iterations=4 wandb.mode=offline")


def test_a_run_writes_its_files_and_prints_its_scores(tracked):
    result, scores = images(tracked), metrics(tracked)
    errors = np.square(result.clip(0, 1) - IMAGES[[0, 2]]).mean((1, 2))
    assert scores["psnr"] == pytest.approx(np.mean(-10 * np.log10(errors)), abs=1e-3)
    assert f"PSNR {scores['psnr']:.2f} dB (start {scores['start_psnr']:.2f})" in tracked.out
    assert [entry["slice"] for entry in scores["slices"]] == [0, 2]
    assert list(read_trace(tracked.folder))[-1]["psnr"] == scores["slices"][-1]["psnr"]
    assert Image.open(tracked.folder / "figure.png").width > 1000
    assert tracked.folder.parents[1].name == "outputs"
    assert not (tracked.folder / "slices").exists()


def test_wandb_holds_the_values_of_the_trace(tracked):
    (logged,) = read_offline_runs(tracked.folder)
    rows = [row for row in logged.history if "objective" in row]
    trace = list(read_trace(tracked.folder))
    rows.sort(key=lambda row: row["slice"])
    assert len(rows) == 8 and [{key: row[key] for key in trace[0]} for row in rows] == trace
    for index in {row["slice"] for row in trace}:
        curve = [row[key] for row in rows if (key := f"slice_{index}/psnr") in row]
        assert curve == [row["psnr"] for row in trace if row["slice"] == index]
        assert logged.x_axes[key] == "iteration"
    assert logged.summary["psnr"] == metrics(tracked)["psnr"]
    assert (logged.config["lambda"], logged.config["problem"]["angles"]) == ("auto", 60)
    assert logged.exit_code == 0 and "wandb sync" in tracked.err


def test_the_sample_follows_the_problem_and_needs_no_lightning(tmp_path):
    script = """
import sys
from lpn_pipeline.apps.commands import reconstruct
reconstruct()
print(*sys.modules)
"""
    keys = ["problem=mri_r2", "algorithm=tv", "iterations=1", "wandb.mode=disabled"]
    out = subprocess.check_output([sys.executable, "-c", script, *keys], cwd=tmp_path, text=True)
    modules = set(out.splitlines()[-1].split())
    assert "MRI sample" in out and "lpn_pipeline.solvers.solve" in modules
    assert not {"lightning", "pytorch_lightning", "lpn_pipeline.training.module"} & modules
    assert len(list(tmp_path.glob("outputs/reconstruct/*/figure.png"))) == 1


@pytest.mark.usefixtures("no_figures")
class TestWithoutFigures:
    @pytest.mark.parametrize("algorithm", ["pgd", "averaged", "admm", "ppm"])
    @pytest.mark.parametrize(
        ("network", "problem"), [(PaperCT, "ct_low_dose"), (PaperMRI, "mri_r4")]
    )
    def test_the_objective_never_rises_at_another_size_than_the_networks(
        self, run, command, tmp_path, network, problem, algorithm
    ):
        save_lpn(network(width=4), tmp_path / "model.safetensors")
        outcome = run(
            f"{command} problem={problem} checkpoint={tmp_path} algorithm={algorithm} "
            "relaxation=paper iterations=8 tolerance=0"
        )
        objective = [row["objective"] for row in read_trace(outcome.folder)]
        assert images(outcome).shape == (1, 30, 41) and len(objective) == 8
        assert all(after <= before for before, after in pairwise(objective))
        assert objective[-1] < objective[0]

    def test_keys_reach_the_solver(self, run, command):
        outcome = run(
            f"{command} problem=mri_r2 slices=[0] algorithm=averaged lambda=0.3 eta=0.5 "
            "iterations=3 precision=64"
        )
        settings = {"algorithm": "averaged", "lambda_": 0.3, "eta": 0.5, "iterations": 3}
        expected = through_python(
            PAPER_PROBLEMS["mri"]["mri_r2"], IMAGES[0].astype(float), **settings
        )
        assert [row["objective"] for row in read_trace(outcome.folder)] == pytest.approx(
            [record.objective for record in expected.trace], rel=1e-10
        )
        assert metrics(outcome)["slices"][0]["weight"] is None
        assert "Warning" not in outcome.err

    def test_the_papers_experiment_stops_pgd_on_ct_early(self, run, command):
        outcome = run(f"{command} problem=ct_sparse_view experiment=paper")
        assert metrics(outcome)["slices"][0]["iterations"] == 10

    def test_strength_divides_the_recorded_weight(self, run, command, tracked):
        stronger = run(f"{command} problem=ct_sparse_view slices=[0] iterations=1 strength=4")
        first, second = (metrics(each)["slices"][0]["weight"] for each in (tracked, stronger))
        assert second == pytest.approx(first / 4)

    def test_idle_keys_and_a_prior_of_the_other_modality_are_warned_of(
        self, run, command, tmp_path
    ):
        prior = load_lpn("tv_ct")
        prior.modality = "ct"
        save_lpn(prior, tmp_path / "model.safetensors")
        err = run(
            f"{command} problem=mri_r2 checkpoint={tmp_path} algorithm=pgd gamma=0.1 strength=2 "
            "iterations=1"
        ).err
        assert "Warning: algorithm=pgd ignores gamma" in err
        assert "algorithm=pgd uses where it is below the step" in err and "is for CT" in err

    def test_a_mask_and_maps_come_from_files(self, run, command, tmp_path):
        maps, mask = simulated_maps((30, 41), coils=3), torch.arange(41) % 3 != 1
        np.save(tmp_path / "maps.npy", maps.movedim(0, -1))
        np.save(tmp_path / "mask.npy", mask[None].to(torch.uint8))
        files = "problem.mask=mask.npy problem.coil_maps=maps.npy"
        outcome = run(f"{command} problem=mri_r4 {files} slices=[0] iterations=2", cwd=tmp_path)
        problem = PAPER_PROBLEMS["mri"]["mri_r4"]
        expected = through_python(problem, IMAGES[0], maps, mask, iterations=2)
        np.testing.assert_allclose(images(outcome), expected.image[0], atol=1e-4)

    def test_fastmri_images_are_measured_with_their_own_coils(self, run, tmp_path):
        kspace, target = layouts.write_fastmri(tmp_path / "multicoil_val/file1.h5")
        outcome = run(
            f"reconstruct dataset=fastmri dataset.root={tmp_path} slices=[0] iterations=2"
        )
        clean = (target[0] / np.quantile(target, 0.99)).clip(0, 1).astype(np.float32)
        maps = maps_for_target(torch.tensor(kspace[0]), (32, 32))
        expected = through_python(PAPER_PROBLEMS["mri"]["mri_r4"], clean, maps, iterations=2)
        np.testing.assert_allclose(images(outcome), expected.image[0], atol=1e-4)

    def test_an_interrupted_volume_keeps_its_slices_and_resumes(self, run, tmp_path, monkeypatch):
        layouts.write_series(tmp_path / "scan", layouts.hounsfield(4), PatientName="Doe^Jane")
        line = (
            f"reconstruct dataset=folder dataset.root={tmp_path}/scan problem=ct_sparse_view "
            "slices=all iterations=2 export=nifti across=false"
        )
        unbroken, saved, save = run(line), [], parts.save_slice

        def save_and_interrupt(folder, result):
            save(folder, result)
            saved.append(result.index)
            if len(saved) == 2:
                signal.raise_signal(signal.SIGTERM)

        monkeypatch.setattr(parts, "save_slice", save_and_interrupt)
        folder = tmp_path / "run"
        stopped = run(f"{line} hydra.run.dir={folder}", check=False)
        assert (
            stopped.code == 143
            and f"Kept 2 of 4 slices. Continue with resume={folder}" in stopped.out
        )
        np.testing.assert_array_equal(np.load(folder / "reconstruction.npy"), images(unbroken)[:2])
        assert json.loads((folder / "run.json").read_text())["status"] == "interrupted"
        assert "resume=" in run(f"{line} seed=1 hydra.run.dir={folder}", check=False).refusal

        resumed = run(f"reconstruct resume={folder}")
        assert saved == [0, 1, 2, 3]
        np.testing.assert_array_equal(images(resumed), images(unbroken))
        volume = nibabel.load(folder / "nifti/volume_000.nii.gz")
        hounsfield = 2000 * np.moveaxis(images(unbroken), 0, -1) - 1000
        np.testing.assert_array_equal(volume.get_fdata(), hounsfield)
        assert volume.header.get_zooms() == pytest.approx((0.7, 0.7, 3))
        written = [path.read_bytes() for path in folder.rglob("*") if path.is_file()]
        assert not any(b"Jane" in content for content in written)
