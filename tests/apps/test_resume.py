"""A run that is killed, stopped or diverges loses nothing."""

import signal
import sys
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from lpn_pipeline.training import losses
from lpn_pipeline.training.checkpoints import read_checkpoint
from tests.apps.processes import apart, fault
from tests.apps.trainings import ENERGY, PAPER, blank_figures, status, trace, weights  # noqa: F401
from tests.reporting.wandb_files import read_offline_runs

pytestmark = pytest.mark.usefixtures("blank_figures")

KILL = "os.kill(os.getpid(), signal.SIGKILL)"
KILL_IN_SECOND_CHECKPOINT = f"""
from pathlib import Path

def write_half(path, content, write=Path.write_bytes):
    if path.name.endswith("checkpoint.safetensors") and Path("run/checkpoint.safetensors").exists():
        write(path, content[: len(content) // 2])
        {KILL}
    write(path, content)

Path.write_bytes = write_half
"""


@pytest.fixture(scope="module")
def command(small_scans):
    return f"train {small_scans} {PAPER}"


@pytest.fixture(scope="module")
def unbroken(run, command):
    return run(command).folder


def assert_same_run(folder, expected):
    assert_close(weights(folder), weights(expected), rtol=0, atol=0)
    assert trace(folder) == trace(expected)
    assert status(folder) == "finished"


@pytest.mark.parametrize("keys", [PAPER, ENERGY], ids=["paper", "energy"])
def test_after_a_kill_in_the_middle_of_a_checkpoint(run, small_scans, tmp_path, keys):
    command, folder = f"train {small_scans} {keys}", tmp_path / "run"
    plugin = fault(tmp_path, KILL_IN_SECOND_CHECKPOINT)
    assert apart(f"{command} hydra.run.dir=run {plugin}", tmp_path).code == -signal.SIGKILL
    assert list(folder.glob(".partial-*")) and len(read_checkpoint(folder).history) == 2

    assert run(f"train resume={folder} plugins=[]", cwd=tmp_path).folder == folder
    assert_same_run(folder, run(command).folder)
    assert not list(folder.glob(".partial-*")) + list(tmp_path.glob("outputs/*/*"))


@pytest.mark.parametrize("code", [KILL, f"in_step(1, lambda: {KILL})"], ids=["start", "step 1"])
def test_after_a_kill_before_any_checkpoint(run, command, unbroken, tmp_path, code):
    killed = apart(f"{command} hydra.run.dir=run {fault(tmp_path, code)}", tmp_path)
    assert killed.code == -signal.SIGKILL
    assert_same_run(run("train resume=run plugins=[]", cwd=tmp_path).folder, unbroken)


@pytest.mark.parametrize(
    ("name", "step", "workers", "code"),
    [("SIGTERM", 3, 1, 143), ("SIGUSR1", 5, 0, 143), ("SIGINT", 1, 1, 130)],
)
def test_a_signal_to_every_process_saves_the_step_in_hand(
    run, command, unbroken, tmp_path, name, step, workers, code
):
    plugin = fault(tmp_path, f"in_step({step}, lambda: os.killpg(os.getpid(), signal.{name}))")
    stopped = apart(f"{command} hydra.run.dir=run workers={workers} {plugin}", tmp_path)
    folder = tmp_path / "run"
    assert (stopped.code, status(folder)) == (code, "interrupted"), stopped
    assert f"Stopped at step {step}. Continue with resume={folder}" in stopped.out
    assert "Traceback" not in stopped.err
    assert_same_run(run(f"train resume={folder} plugins=[] workers=0").folder, unbroken)


def test_more_steps_continue_one_wandb_run(run, command):
    folder = run(f"{command} steps=2 wandb.mode=offline").folder
    run(f"train resume={folder} steps=3")
    first, second = read_offline_runs(folder)
    assert first.id == second.id
    assert [row["step"] for row in first.history + second.history if "loss" in row] == [1, 2, 3]


def test_the_same_command_in_the_same_folder_continues_and_another_is_refused(run, command):
    folder = run(f"{command} steps=2").folder
    before = (folder / "checkpoint.safetensors").stat().st_mtime_ns
    run(f"{command} steps=2 hydra.run.dir={folder}")
    other = run(f"{command} steps=2 seed=1 hydra.run.dir={folder}", check=False)
    assert f"holds another training run. Use resume={folder}" in other.refusal
    assert (folder / "checkpoint.safetensors").stat().st_mtime_ns == before
    assert status(folder) == "finished"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("train resume={} batch_size=2", "batch_size cannot change"),
        ("train resume={} architecture.width=3", "architecture.width cannot change"),
        ("train resume={} experiment=quick", "experiment cannot change"),
        ("train resume={} steps=3", "less than the 6"),
        ("train resume={}/absent", "holds no run.json"),
        ("reconstruct resume={}", "a run of lpn-train"),
    ],
)
def test_a_refused_resume_leaves_the_run_alone(run, unbroken, line, cause):
    before = (unbroken / "run.json").read_text()
    assert cause in run(line.format(unbroken), check=False).refusal
    assert (unbroken / "run.json").read_text() == before


# Steps 5 and 6 fail on the very weights just saved, so that checkpoint is not a good one.
@pytest.mark.parametrize(("step", "kept"), [(4, 2), (5, 2), (6, 4)])
def test_a_nan_loss_keeps_the_last_good_checkpoint(
    run, command, unbroken, tmp_path, monkeypatch, step, kept
):
    def penalty(loss, error, progress):
        return error.square() * (torch.nan if round(6 * progress) + 1 == step else 1)

    with monkeypatch.context() as patch:
        patch.setattr(losses.Denoising, "penalty", penalty)
        message = run(f"{command} hydra.run.dir={tmp_path}", check=False).refusal
    assert f"not finite at step {step}" in message and f"checkpoint of step {kept} is" in message
    assert (status(tmp_path), trace(tmp_path)) == ("failed", trace(unbroken)[:kept])
    model, checkpoint = weights(tmp_path), read_checkpoint(tmp_path).weights
    assert all(model[name].equal(checkpoint[name]) for name in model if name != "weight_law")
    assert_same_run(run(f"train resume={tmp_path}").folder, unbroken)


@pytest.mark.parametrize("keys", [PAPER, ENERGY], ids=["paper", "energy"])
def test_a_run_that_really_diverges_recovers_at_a_lower_rate(run, small_scans, tmp_path, keys):
    wild = f"{keys} learning_rate=1e25 checkpoint_every=1 hydra.run.dir={tmp_path}"
    assert "Lower learning_rate" in run(f"train {small_scans} {wild}", check=False).refusal
    run(f"train resume={tmp_path} learning_rate=1e-3")
    assert max(weight.abs().max() for weight in weights(tmp_path).values()) < 1e4


#: What Slurm does. W&B's processes are in sessions of their own, which `killpg` would miss.
SIGNAL_THE_WHOLE_JOB = """
import time
from pathlib import Path

def family(pid):
    listed = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(child) for path in listed for child in path.read_text().split()]
    return [pid, *(member for child in children for member in family(child))]

def preempt():
    while not list(Path("run").glob("wandb/offline-run-*/*.wandb")):
        time.sleep(0.05)
    members = family(os.getpid())
    assert any("wandb-core" in Path(f"/proc/{pid}/comm").read_text() for pid in members)
    for pid in members:
        os.kill(pid, signal.SIGTERM)
    time.sleep(1)

in_step(3, preempt)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="finds the job's processes in /proc")
def test_a_preemption_that_also_ends_wandb_keeps_the_checkpoint(run, command, unbroken, tmp_path):
    plugin = fault(tmp_path, SIGNAL_THE_WHOLE_JOB)
    stopped = apart(f"{command} hydra.run.dir=run wandb.mode=offline {plugin}", tmp_path)
    folder = tmp_path / "run"
    assert (stopped.code, status(folder)) == (143, "interrupted"), stopped
    assert "Traceback" not in stopped.err and len(read_checkpoint(folder).history) == 3
    assert_same_run(run(f"train resume={folder} plugins=[] wandb.mode=disabled").folder, unbroken)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the mapped files from /proc")
def test_a_checkpoint_is_not_left_mapped_which_windows_could_not_replace(unbroken):
    checkpoint = read_checkpoint(unbroken)
    assert checkpoint.moments and str(unbroken) not in Path("/proc/self/maps").read_text()
