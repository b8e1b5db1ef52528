"""Running the commands as a user types them."""

import io
import logging
import os
import shlex
import subprocess
import sys
from contextlib import chdir, nullcontext, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from lpn_pipeline.apps import commands

ROOT = Path(__file__).parents[1]


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def folder(self):
        """The folder that a run, or a sweep, printed last."""
        kind, _, path = self.out.splitlines()[-1].partition(": ")
        assert kind in ("Results", "Report"), self
        return Path(path).parent if kind == "Report" else Path(path)

    @property
    def refusal(self):
        """The one message with which the command failed."""
        assert self.code != 0 and "Traceback" not in self.err, self
        (message,) = (line for line in self.err.splitlines() if line.startswith("Error: "))
        return message


def _in_this_process(words):
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        patch.object(sys, "argv", words),
        patch.object(sys, "path", list(sys.path)),
        patch.dict(os.environ),
        patch.multiple(logging.root, handlers=[], level=logging.WARNING),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            getattr(commands, words[0])()
        except SystemExit as stop:
            code = stop.code or 0
    if isinstance(code, str):
        return Outcome(1, out.getvalue(), f"{err.getvalue()}{code}\n")
    return Outcome(code, out.getvalue(), err.getvalue())


def _in_a_new_process(words):
    script = [sys.executable, ROOT / f"{words[0]}.py", *words[1:]]
    done = subprocess.run(script, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    return Outcome(done.returncode, done.stdout, done.stderr)


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """`run("train steps=2")` gives an Outcome, from a new working folder unless `cwd` is given.

    It must succeed unless `check=False`. W&B, which takes seconds to start, is off unless the line
    has `wandb.mode=offline`. `fresh=True` pays for a process of its own.
    """

    def run_command(line, *, cwd=None, check=True, fresh=False):
        with (
            chdir(cwd or tmp_path_factory.mktemp("run")),
            patch.dict(os.environ, WANDB_MODE="disabled"),
        ):
            outcome = (_in_a_new_process if fresh else _in_this_process)(shlex.split(line))
        assert outcome.code == 0 or not check, outcome.err
        return outcome

    return run_command


@pytest.fixture(scope="session")
def small_scans(tmp_path_factory):
    """Overrides for 32 × 32 CT images of discs: 6 to train on, 2 to validate and 3 to test."""
    root, random = tmp_path_factory.mktemp("scans"), np.random.default_rng(0)
    rows, columns = np.mgrid[:32, :32]

    def disc():
        y, x, radius = random.uniform((10, 10, 3), (22, 22, 9))
        return np.float32(0.3) * (np.hypot(rows - y, columns - x) < radius)

    for split, count in {"train": 6, "val": 2, "test": 3}.items():
        images = [disc() + disc() + disc() for _ in range(count)]
        (root / split).mkdir()
        np.save(root / split / f"{split}.npy", images)
    return f"dataset=folder dataset.root={root} dataset.modality=ct"


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than a small reconstruction."""
    monkeypatch.setattr("lpn_pipeline.reporting.run_folder.drawing", lambda *_: nullcontext())
