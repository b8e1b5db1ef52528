"""What differs on other machines: the console, the network interface, and an idle GPU."""

import io
import json
import os
import sys
from unittest import mock

import pytest
import torch

from lpn_pipeline import devices
from lpn_pipeline.apps import commands, ranks
from tests.apps.trainings import PAPER, blank_figures  # noqa: F401

pytestmark = pytest.mark.usefixtures("blank_figures")


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_every_command_prints_to_a_narrow_console(small_scans, tmp_path, monkeypatch, encoding):
    (tmp_path / "α 患者").mkdir()
    monkeypatch.chdir(tmp_path / "α 患者")
    monkeypatch.setattr(sys, "path", list(sys.path))

    def printed(line):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        with monkeypatch.context() as patch, mock.patch.dict(os.environ, WANDB_MODE="disabled"):
            for name, value in {"argv": line.split(), "stdout": stream, "stderr": stream}.items():
                patch.setattr(sys, name, value)
            getattr(commands, sys.argv[0])()
        return stream.buffer.getvalue().decode(encoding)

    for line in (
        f"train {small_scans} {PAPER} steps=1 hydra.run.dir=model",
        "verify checkpoint=tv_ct",
        f"reconstruct -m {small_scans} iterations=1 algorithm=tv hydra.sweep.dir=sweep",
        "report sweep",
    ):
        said = printed(line)
        assert "Results: " in said or "Report: " in said
        assert line.startswith("report") or r"alpha \u60a3\u8005" in said


@pytest.mark.parametrize(("system", "name"), [("linux", "lo"), ("darwin", "lo0"), ("win32", None)])
def test_gloo_is_given_only_an_interface_that_the_system_has(monkeypatch, system, name):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(sys, "platform", system)
    ranks._loopback()
    assert os.environ.get("GLOO_SOCKET_IFNAME") == name


@pytest.fixture
def idle_gpu(tmp_path, monkeypatch):
    tool = tmp_path / "nvidia-smi"
    tool.write_text("#!/bin/sh\necho 'GPU 0: NVIDIA A100 (UUID: GPU-1)'\n")
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)


def test_the_device_is_told_and_so_is_a_gpu_that_torch_cannot_use(run, small_scans, idle_gpu):
    line = f"reconstruct {small_scans} iterations=1 algorithm=tv"
    outcome = run(line)
    assert "Device: cpu" in outcome.out
    assert json.loads((outcome.folder / "run.json").read_text())["resolved"]["device"] == "cpu"
    assert "Warning: This machine has a GPU (NVIDIA A100) that torch" in outcome.err
    assert "GPU" not in run(f"{line} strategy=cpu").err


def test_a_gpu_that_was_hidden_is_not_warned_of(idle_gpu, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert devices.unused_gpu() is None


def test_apples_gpu_is_used_only_on_request(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert [devices.choose(wanted).type for wanted in ("auto", "gpu")] == ["cpu", "mps"]
