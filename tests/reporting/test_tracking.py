import csv
import os
import shlex
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from unittest import mock

import pytest
import wandb
from PIL import Image

from lpn_pipeline.errors import InputError
from lpn_pipeline.reporting import tracking
from lpn_pipeline.reporting.parts import save_slice
from lpn_pipeline.reporting.run_folder import assemble
from lpn_pipeline.reporting.tracking import track
from lpn_pipeline.reporting.wandb_mode import choose_mode
from tests.apps.trainings import PAPER, blank_figures  # noqa: F401
from tests.reporting.wandb_files import read_offline_runs

JOB = {
    "config": {"lambda": 0.3, "dataset": {"root": Path("scans"), "slices": (1, 2)}},
    "run_job_type": "reconstruct",
    "run_name": "job",
    "run_group": "sweep",
    "project": "lpn",
    "entity": None,
    "mode": "offline",
}
KEY = "0" * 40


@pytest.fixture(autouse=True)
def netrc(tmp_path, monkeypatch):
    """Hide the developer's own login."""
    for name in ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE", "WANDB_BASE_URL"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    return tmp_path / "netrc"


def run_job(folder, variables, launcher=()):
    """Track a job in the mode auto, in a process of its own, and return what it printed."""
    script = f"""
import pathlib, sys
from lpn_pipeline.reporting.tracking import track
with track(pathlib.Path(sys.argv[1]), **{JOB | {"mode": "auto", "config": {}}}) as run:
    run.log({{"loss": 1.0}})
"""
    presets = ("WANDB_MODE", "WANDB_SERVICE", "WANDB_ERROR_REPORTING")
    return subprocess.check_output(
        [*launcher, sys.executable, "-c", script, folder],
        env={name: value for name, value in os.environ.items() if name not in presets} | variables,
        stdin=subprocess.DEVNULL,
        stderr=subprocess.STDOUT,
        text=True,
    )


def test_the_run_holds_the_values_of_the_trace(tmp_path, make_slice, no_figures):
    for index in (0, 1):
        save_slice(tmp_path, make_slice(index, iterations=150, second_pass=120 * index))
    metrics = assemble(tmp_path, title="")
    Image.new("L", (4, 4)).save(tmp_path / "figure.png")
    with track(tmp_path, **JOB) as tracker:
        tracker.log_reconstruction(tmp_path, metrics)

    (run,) = read_offline_runs(tmp_path / "wandb")
    with (tmp_path / "trace.csv").open() as file:
        rows = [{key: float(cell) for key, cell in row.items()} for row in csv.DictReader(file)]
    assert len(rows) == 302
    for logged, row in zip(run.history[:-1], rows, strict=True):
        assert row.items() <= logged.items()
        assert logged[f"slice_{logged['slice']}/psnr"] == row["psnr"]
    marks = [(key, row[key]) for row in run.history for key in row if "second_pass" in key]
    assert marks == [("slice_1/second_pass_start", 120)]
    assert run.x_axes["psnr"] == run.x_axes["objective"] == "iteration"
    assert list(tmp_path.glob(f"wandb/*/files/{run.history[-1]['figure.path']}"))
    assert run.summary["psnr"] == metrics["psnr"]
    assert run.config == {"lambda": 0.3, "dataset": {"root": "scans", "slices": [1, 2]}}
    assert not run.host
    assert not run.record_types & {"stats", "environment", "output", "output_raw"}


def test_jobs_in_one_process_get_a_run_each_with_their_outcome(tmp_path):
    with track(tmp_path / "0", **JOB) as tracker:
        tracker.log({"step": 1, "loss": 0.5, "val_psnr": None})
    for name, error in {"1": RuntimeError, "2": KeyboardInterrupt}.items():
        with pytest.raises(error), track(tmp_path / name, **JOB):
            raise error
    runs = read_offline_runs(tmp_path)
    assert len({run.id for run in runs}) == 3
    assert [(run.group, run.exit_code) for run in runs] == [("sweep", c) for c in (0, 1, 255)]
    assert [run.history for run in runs] == [[{"step": 1, "loss": 0.5}], [], []]


def test_a_resumed_job_keeps_its_id(tmp_path):
    with track(tmp_path, **JOB) as first:
        pass
    with track(tmp_path, **JOB, run_id=first.id):
        pass
    assert sorted((run.id, run.resumes) for run in read_offline_runs(tmp_path)) == [
        (first.id, False),
        (first.id, True),
    ]


@pytest.mark.usefixtures("blank_figures")
def test_an_agents_run_keeps_its_id_project_and_name_when_it_resumes(run, small_scans, tmp_path):
    agent = {"SWEEP_ID": "sweep", "RUN_ID": "theirs", "PROJECT": "brains", "NAME": "first try"}
    with mock.patch.dict(os.environ, {f"WANDB_{name}": text for name, text in agent.items()}):
        folder = run(f"train {small_scans} {PAPER} steps=1 wandb.mode=offline").folder
    run(f"train resume={folder} steps=2")
    first, second = read_offline_runs(folder)
    assert {(each.id, each.project) for each in (first, second)} == {("theirs", "brains")}
    assert first.name == second.name == "first try" and second.resumes


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["dies", "hangs"])
def test_a_job_outlives_wandb_and_the_next_job_gets_a_run(tmp_path, monkeypatch, caplog, number):
    with monkeypatch.context() as patch, track(tmp_path / "0", **JOB) as tracker:
        patch.setattr(tracking, "PATIENCE_SECONDS", 0.2)
        tracker._link._process.send_signal(number)
        for step in range(5000):  # more than a pipe holds
            tracker.log({"step": step, "loss": 1.0})
    assert caplog.text.count("W&B failed") == 1
    with track(tmp_path / "1", **JOB) as tracker:
        tracker.log({"loss": 2.0})
    assert [run.history for run in read_offline_runs(tmp_path / "1")] == [[{"loss": 2}]]


def test_an_error_inside_wandb_costs_one_warning(tmp_path, caplog):
    with track(tmp_path, **JOB) as tracker:
        tracker.log_image("figure", tmp_path / "missing.png")
        tracker.log({"loss": 1.0})
    assert caplog.text.count("W&B failed") == 1


def test_disabled_writes_nothing(tmp_path):
    with track(tmp_path, **JOB | {"mode": "disabled"}) as tracker:
        tracker.log({"loss": 1.0})
        tracker.log_image("figure", tmp_path / "figure.png")
        tracker.summary({"loss": 1.0})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("key", "value"), [("mode", "sometimes"), ("project", "a/b")])
def test_a_bad_setting_is_refused(tmp_path, key, value):
    with pytest.raises(InputError, match=f"{key}.*{value}"), track(tmp_path, **JOB | {key: value}):
        pass


def test_without_a_login_nothing_is_asked_or_contacted(tmp_path):
    if not shutil.which("strace"):
        pytest.skip("needs strace, to see the connections of W&B's own process")
    calls, folder = tmp_path / "calls.txt", tmp_path / "my run"
    strace = ["strace", "-f", "--seccomp-bpf", "-e", "trace=connect,sendto,sendmsg", "-o", calls]
    output = run_job(folder, {}, strace)
    assert "AF_UNIX" in calls.read_text()
    assert "AF_INET" not in calls.read_text()
    (line,) = output.splitlines()
    (run_folder,) = folder.glob("wandb/offline-run-*")
    assert shlex.split(line)[-3:] == ["wandb", "sync", str(run_folder)]


@pytest.mark.parametrize(
    ("requested", "settings", "netrc_entry", "chosen"),
    [
        ("auto", {}, "", "offline"),
        ("auto", {"api_key": KEY}, "", "online"),
        ("auto", {}, "machine api.wandb.ai", "online"),
        ("auto", {}, "machine example.org", "offline"),
        ("auto", {}, "default", "offline"),
        ("auto", {}, "nonsense", "offline"),
        ("auto", {"base_url": "https://example.org:8443"}, "machine example.org:8443", "online"),
        ("auto", {"base_url": "https://example.org"}, "machine api.wandb.ai", "offline"),
        ("auto", {"api_key": KEY, "mode": "offline"}, "", "offline"),
        ("auto", {"api_key": KEY, "mode": "disabled"}, "", "disabled"),
        ("offline", {"api_key": KEY}, "", "offline"),
        ("online", {"api_key": KEY, "mode": "offline"}, "", "online"),
    ],
)
def test_the_mode_follows_the_login(netrc, requested, settings, netrc_entry, chosen):
    if netrc_entry:
        netrc.write_text(f"{netrc_entry} login user password {KEY}\n")
    assert choose_mode(requested, wandb.Settings(**settings)) == chosen


def test_online_without_a_login_is_refused():
    with pytest.raises(InputError, match="wandb login"):
        choose_mode("online", wandb.Settings())


def test_a_login_goes_online_and_a_refusal_leaves_an_offline_run(tmp_path):
    requests = []

    class Refusal(BaseHTTPRequestHandler):
        def do_POST(self):
            requests.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_error(401)

    with HTTPServer(("127.0.0.1", 0), Refusal) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        output = run_job(tmp_path, {"WANDB_BASE_URL": url, "WANDB_API_KEY": KEY})
        server.shutdown()
    assert requests
    assert "could not start an online run" in output
    assert [run.history for run in read_offline_runs(tmp_path)] == [[{"loss": 1}]]


def _runs_so_far(folder):
    with suppress(Exception):  # a file that is still being written
        return read_offline_runs(folder)
    return []


def test_a_killed_job_keeps_the_iterations_that_it_had_logged(tmp_path):
    script = f"""
import os, pathlib, sys
from lpn_pipeline.reporting.tracking import track
with track(pathlib.Path(sys.argv[1]), **{JOB | {"config": {}}}) as run:
    for k in (1, 2, 3):
        curves = dict.fromkeys(("objective", "psnr", "step_length", "gradient_norm"), 1 / k)
        run.log_iteration({{"slice": 4, "iteration": k, **curves}})
    import time; time.sleep(1)
    os.kill(os.getpid(), 9)
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path])
    deadline = time.monotonic() + 120  # W&B's process outlives the job, and closes the run
    while (
        not any(each.exit_code for each in _runs_so_far(tmp_path)) and time.monotonic() < deadline
    ):
        time.sleep(0.2)
    (run,) = read_offline_runs(tmp_path)
    assert done.returncode == -9 and run.exit_code == 255
    assert [row["slice_4/objective"] for row in run.history] == [1, 1 / 2, 1 / 3]
