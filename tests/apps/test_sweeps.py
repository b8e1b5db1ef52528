"""Sweeps, through each launcher."""

import csv
import json
import os

import pytest
from torch.testing import assert_close

from tests.apps.processes import apart, fault, free_port
from tests.apps.trainings import PAPER, blank_figures, trace, weights  # noqa: F401
from tests.reporting.wandb_files import read_offline_runs

pytestmark = pytest.mark.usefixtures("blank_figures")


def table(sweep):
    with (sweep / "report.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(sweep, name):
    return [row[name] for row in table(sweep)]


@pytest.fixture(scope="module")
def reconstruct(small_scans):
    return f"reconstruct -m {small_scans} iterations=3 problem.angles=20 problem.bins=48"


@pytest.fixture(scope="module")
def train(small_scans):
    return f"train -m {small_scans} {PAPER}"


@pytest.fixture(scope="module")
def gammas(run, reconstruct):
    return run(f"{reconstruct} algorithm=scaled gamma=0.1,7,1 wandb.mode=offline", check=False)


def test_each_job_has_its_own_wandb_run_in_the_sweeps_group(gammas):
    (*runs, report), name = read_offline_runs(gammas.folder), gammas.folder.name
    assert (report.name, report.group, report.job_type) == (f"{name}/report", name, "report")
    (logged,) = gammas.folder.glob("wandb/offline-*/files/media/table/*.json")
    assert [row[1] for row in json.loads(logged.read_text())["data"]] == ["0.1", "7", "1"]
    resolved = json.loads((gammas.folder / "0" / "run.json").read_text())["resolved"]
    assert runs[0].config["resolved"] == resolved and resolved["tolerance"] == 1e-6
    assert {"commit", "prior_sha256"} <= resolved.keys()
    assert "varies gamma on the test split" in gammas.err
    assert [(run.name, run.group, run.config["gamma"]) for run in runs] == [
        (f"{name}/0", name, 0.1),
        (f"{name}/2", name, 1),
    ]
    assert runs[0].id != runs[1].id
    assert [run.summary["psnr"] for run in runs] == [
        float(score) for score in column(gammas.folder, "psnr") if score
    ]


def test_a_refused_job_shows_as_failed_and_loses_no_other(gammas):
    assert gammas.code == 1 and "1 of the sweep's jobs did not finish" in gammas.err
    assert "Traceback" not in gammas.err
    assert column(gammas.folder, "status") == ["finished", "failed", "finished"]
    assert "gamma=7 is out of range" in column(gammas.folder, "message")[1]
    assert (gammas.folder / "report.html").read_text(encoding="utf-8").count("<img") == 2


def test_a_sweep_prints_hydras_lines_and_no_other_librarys(gammas):
    launch, *jobs = (line for line in gammas.out.splitlines() if "[HYDRA]" in line)
    assert "Launching 3 jobs" in launch and len(jobs) == 3


def test_lpn_report_rebuilds_the_report(run, gammas):
    before = table(gammas.folder)
    for name in ("report.csv", "report.html"):
        (gammas.folder / name).unlink()
    assert run(f"report {gammas.folder}").folder == gammas.folder
    assert table(gammas.folder) == before and (gammas.folder / "report.html").exists()
    assert "holds no job" in run("report .", check=False).refusal


def test_a_crashed_training_job_is_failed_in_wandb_and_a_second_go_finishes_only_it(
    run, train, tmp_path, monkeypatch
):
    line = f"{train} steps=2 loss=l1,mse hydra.sweep.dir={tmp_path} wandb.mode=offline"
    with monkeypatch.context() as patch:
        patch.setattr("lpn_pipeline.training.losses.AbsoluteError.penalty", lambda *_: 1 / 0)
        assert run(line, check=False).code == 1
    assert [logged.exit_code for logged in read_offline_runs(tmp_path)] == [1, 0, 0]
    crashed, finished = table(tmp_path)
    assert (crashed["loss"], crashed["status"]) == ("l1", "failed")
    assert "ZeroDivisionError" in crashed["message"]
    assert float(finished["val_psnr"]) == trace(tmp_path / "1")[-1]["val_psnr"]

    monkeypatch.setattr("lpn_pipeline.training.losses.Denoising.penalty", lambda *_: 1 / 0)
    run(line)
    assert column(tmp_path, "status") == ["finished", "finished"]


def test_a_signal_as_a_job_ends_lets_it_finish_and_ends_the_sweep(train, tmp_path):
    code = """
draw = panels.save_figure
def signal_once(*given):
    panels.save_figure = draw
    signal.raise_signal(signal.SIGTERM)
    draw(*given)
panels.save_figure = signal_once
"""
    outcome = apart(f"{train} steps=1 seed=0,1 {fault(tmp_path, code)}", tmp_path)
    assert outcome.code == 143, outcome
    assert column(outcome.folder, "status") == ["finished"]


def test_joblib_runs_jobs_side_by_side(reconstruct, gammas, tmp_path):
    plugin = fault(tmp_path, "open(f'process-{os.getpid()}', 'w').close()")
    line = f"{reconstruct} algorithm=scaled gamma=0.1,7,1 hydra/launcher=parallel {plugin}"
    outcome = apart(line, tmp_path, WANDB_MODE="offline")
    assert outcome.code == 1 and "Traceback" not in outcome.err, outcome
    assert len(list(tmp_path.glob("process-*"))) == 2
    for name in ("gamma", "status", "psnr"):
        assert column(outcome.folder, name) == column(gammas.folder, name)
    runs = read_offline_runs(outcome.folder)
    assert [(run.group, run.exit_code) for run in runs] == 3 * [(outcome.folder.name, 0)]


def test_submitit_requeues_a_pre_empted_job_of_two_tasks(run, train, tmp_path):
    # Slurm's SIGTERM can come some time before the signal on which submitit requeues.
    pre_emption = """
in_step(2, lambda: signal.raise_signal(signal.SIGTERM))
in_step(3, lambda: signal.raise_signal(signal.SIGUSR2), Plan.learning_rate_at)
"""
    launcher = "hydra/launcher=submitit_local hydra.launcher.tasks_per_node=2 strategy=ddp_cpu"
    line = f"{train} {launcher} {fault(tmp_path, pre_emption)}"
    outcome = apart(line, tmp_path, MASTER_PORT=free_port())
    assert outcome.code == 0, outcome
    log = "".join(path.read_text() for path in outcome.folder.glob(".submitit/*/*_0_log.out"))
    assert "Stopped at step 3" in log and "Requeued" in log
    assert column(outcome.folder, "status") == ["finished"]
    unbroken = run(train.replace(" -m", "")).folder
    assert_close(weights(outcome.folder / "0"), weights(unbroken), rtol=1e-4, atol=1e-5)


def test_the_slurm_launcher_asks_for_a_task_for_each_gpu(run, tmp_path, monkeypatch):
    """This `sbatch` keeps the script and accepts no job."""
    for name, body in {"sbatch": f'cp "$1" {tmp_path}/script; exit 1', "srun": "exit 1"}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    resources = "hydra.launcher.nodes=2 hydra.launcher.gpus_per_node=4"
    assert apart(
        f"train -m strategy=ddp hydra/launcher=slurm {resources}", tmp_path, PATH=os.environ["PATH"]
    ).code
    script = (tmp_path / "script").read_text()
    for option in ("nodes=2", "gpus-per-node=4", "ntasks-per-node=4", "signal=USR2@"):
        assert f"#SBATCH --{option}" in script
