"""Two ranks leave one result, and it is that of one process."""

import json

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from tests.apps.processes import apart, fault, free_port, side_by_side
from tests.apps.trainings import ENERGY, PAPER, blank_figures, status, trace, weights  # noqa: F401
from tests.reporting.wandb_files import read_offline_runs

pytestmark = pytest.mark.usefixtures("blank_figures")


def torchrun_tasks():
    shared = {"WORLD_SIZE": "2", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": free_port()}
    return [shared | {"RANK": rank, "LOCAL_RANK": rank} for rank in "01"]


def srun_tasks():
    shared = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_NTASKS": "2", "SLURM_JOB_ID": "1"}
    shared |= {"SLURM_JOB_NODELIST": "localhost", "MASTER_PORT": free_port()}
    return [shared | {"SLURM_PROCID": rank, "SLURM_LOCALID": rank} for rank in "01"]


def assert_same_training(folder, expected):
    """Gradients are summed in another order, so the last digits differ."""
    assert_close(weights(folder), weights(expected), rtol=1e-4, atol=1e-5)
    assert_close(trace(folder), trace(expected), rtol=1e-4, atol=0)


def only_folder(cwd):
    (folder,) = cwd.glob("outputs/*/*")
    return folder


@pytest.fixture(scope="module")
def command(small_scans):
    return f"train {small_scans} {PAPER}"


@pytest.fixture(scope="module")
def alone(run, command):
    return run(command).folder


def test_ddp_cpu_leaves_one_run_that_matches_one_process_and_passes_verify(
    run, small_scans, tmp_path
):
    command = f"train {small_scans} {ENERGY}"
    expected = run(command).folder
    folder = run(f"{command} strategy=ddp_cpu wandb.mode=offline", cwd=tmp_path).folder
    assert folder == only_folder(tmp_path)
    assert_same_training(folder, expected)
    assert (folder / "preview.png").exists()
    (logged,) = read_offline_runs(tmp_path)
    assert [row["loss"] for row in logged.history if "loss" in row] == [
        row["loss"] for row in trace(folder)
    ]
    run(f"verify checkpoint={folder}")


@pytest.mark.parametrize("tasks", [torchrun_tasks, srun_tasks])
def test_a_launchers_tasks_train_together_and_end_with_equal_weights(
    command, alone, tmp_path, tasks
):
    saves_own_weights = """
import torch
from lpn_pipeline.training.module import LPNModule
from safetensors.torch import save_file

LPNModule.on_train_end = lambda module: save_file(
    {name: weight for name, weight in module.lpn.named_parameters() if weight.requires_grad},
    f"rank{module.global_rank}",
)
"""
    line = f"{command} strategy=ddp_cpu {fault(tmp_path, saves_own_weights)}"
    first, second = side_by_side(line, tmp_path, tasks())
    assert (first.code, second.code, second.out) == (0, 0, ""), (first, second)
    assert first.folder == only_folder(tmp_path)
    assert_same_training(first.folder, alone)
    assert (tmp_path / "rank0").read_bytes() == (tmp_path / "rank1").read_bytes()


def test_a_signal_to_one_rank_stops_both_and_one_process_can_finish(run, command, alone, tmp_path):
    code = "if os.environ['RANK'] == '1': in_step(3, lambda: signal.raise_signal(signal.SIGTERM))"
    line = f"{command} strategy=ddp_cpu {fault(tmp_path, code)}"
    first, second = side_by_side(line, tmp_path, torchrun_tasks())
    folder = only_folder(tmp_path)
    assert (first.code, second.code, status(folder)) == (143, 0, "interrupted"), (first, second)
    assert len(trace(folder)) == 3
    run(f"train resume={folder} strategy=cpu plugins=[]")
    assert_same_training(folder, alone)


def test_a_killed_rank_ends_the_job_with_a_message(command, tmp_path):
    code = "if 'RANK' in os.environ: in_step(3, lambda: signal.raise_signal(signal.SIGKILL))"
    outcome = apart(f"{command} strategy=ddp_cpu {fault(tmp_path, code)}", tmp_path)
    assert "Rank 1 was killed by signal 9" in outcome.refusal
    assert len(trace(only_folder(tmp_path))) == 2


def test_a_dead_rank_ends_a_job_whose_first_rank_waits_for_ever(command, tmp_path):
    """As under NCCL, which notices no lost connection."""
    code = """
import threading
from lpn_pipeline.apps import local_ranks

local_ranks.STUCK_SECONDS = 0
dies = lambda: signal.raise_signal(signal.SIGKILL)
in_step(3, dies if "RANK" in os.environ else threading.Event().wait)
"""
    outcome = apart(f"{command} strategy=ddp_cpu {fault(tmp_path, code)}", tmp_path)
    assert "Rank 1 was killed by signal 9" in outcome.refusal
    assert status(only_folder(tmp_path)) == "failed" and len(trace(only_folder(tmp_path))) == 2


def test_a_nan_on_one_rank_stops_both(command, tmp_path):
    code = """
from lpn_pipeline.training.losses import Denoising
if os.environ["RANK"] == "1":
    Denoising.penalty = lambda loss, error, done: error.square() / (done < 0.5)
"""
    line = f"{command} strategy=ddp_cpu {fault(tmp_path, code)}"
    for outcome in side_by_side(line, tmp_path, torchrun_tasks()):
        assert "not finite at step 4" in outcome.refusal
    assert len(trace(only_folder(tmp_path))) == 2


def test_a_sweep_over_ranks_runs_each_job_once_and_shards_its_slices(small_scans, tmp_path):
    keys = f"{small_scans} slices=all iterations=3 problem.angles=20 problem.bins=48"
    notes_own_slices = """
from lpn_pipeline.reporting import parts, run_folder

def noting(folder, result, save=parts.save_slice):
    with open("done", "a") as file:
        print(folder.name, os.environ.get("RANK", 0), result.index, file=file)
    save(folder, result)

parts.save_slice = noting
"""
    plugin = fault(tmp_path, notes_own_slices)
    sweep = apart(f"reconstruct -m {keys} strategy=cpu,ddp_cpu {plugin}", tmp_path)
    assert sweep.code == 0 and sweep.folder == only_folder(tmp_path), sweep
    done = sorted((tmp_path / "done").read_text().splitlines())
    assert done == ["0 0 0", "0 0 1", "0 0 2", "1 0 0", "1 0 2", "1 1 1"]

    one, two = sweep.folder / "0", sweep.folder / "1"
    assert np.array_equal(*(np.load(folder / "reconstruction.npy") for folder in (one, two)))
    assert trace(one) == trace(two)
    assert len({json.loads((f / "metrics.json").read_text())["psnr"] for f in (one, two)}) == 1


def test_a_rank_without_a_slice_waits_for_the_other(small_scans, tmp_path):
    keys = f"{small_scans} slices=1 iterations=2 strategy=ddp_cpu {fault(tmp_path, '')}"
    outcomes = side_by_side(f"reconstruct {keys}", tmp_path, torchrun_tasks())
    assert [outcome.code for outcome in outcomes] == [0, 0], outcomes
    assert len(np.load(only_folder(tmp_path) / "reconstruction.npy")) == 1


@pytest.mark.parametrize(
    ("keys", "variables", "cause"),
    [
        ("-m strategy=ddp_cpu", {"WORLD_SIZE": "2", "RANK": "0"}, "Start -m once"),
        ("", {"WORLD_SIZE": "2", "RANK": "0"}, "Add strategy=ddp"),
        ("", {"WORLD_SIZE": "2"}, "RANK is not"),
        ("strategy=ddp", {}, "needs a CUDA GPU"),
    ],
)
def test_ranks_that_cannot_work_are_refused(run, monkeypatch, keys, variables, cause):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    outcome = run(f"train {keys}", check=False)
    assert outcome.code and cause in outcome.err and "Traceback" not in outcome.err
