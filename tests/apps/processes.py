"""Commands in processes of their own, to be killed or signalled, without importing torch anew."""

import multiprocessing
import os
import shlex
import signal
import socket
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from lpn_pipeline.apps import commands
from tests.commands import Outcome

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    ["lpn_pipeline.apps.commands", "lpn_pipeline.apps.train", "torch._dynamo", "pytest"]
)
#: Only a command that hangs takes this long.
_PATIENCE_SECONDS = 600

_FAULT = """
import os, signal
from lpn_pipeline.reporting import panels
from lpn_pipeline.training.plan import Plan

panels.save_figure = lambda figure, path: panels.save_preview(path, panels.np.eye(2), (0, 1))

def in_step(number, action, rate_at=Plan.learning_rate_at):
    def acting(plan, step):
        if step + 1 == number:
            action()
        return rate_at(plan, step)
    Plan.learning_rate_at = acting
"""


def fault(folder, code):
    """The override that makes each rank run `code` first, in a command started from `folder`."""
    (folder / "fault.py").write_text(_FAULT + code)
    return "plugins=[fault]"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


def apart(line, cwd, **variables):
    (outcome,) = side_by_side(line, cwd, [variables])
    return outcome


def side_by_side(line, cwd, environments):
    """Run the line once for each set of variables, each in a new session."""
    with tempfile.TemporaryDirectory() as logs:
        stems = [Path(logs, str(number)) for number in range(len(environments))]
        children = [
            _CONTEXT.Process(target=_command, args=(line, cwd, stem, variables))
            for stem, variables in zip(stems, environments, strict=True)
        ]
        for child in children:
            child.start()
        try:
            for child in children:
                child.join(_PATIENCE_SECONDS)
            assert not any(child.is_alive() for child in children), f"`{line}` hangs"
        finally:
            for child in children:
                if child.is_alive():
                    with suppress(ProcessLookupError):
                        os.killpg(child.pid, signal.SIGKILL)
        return [
            Outcome(child.exitcode, *(stem.with_suffix(s).read_text() for s in (".out", ".err")))
            for child, stem in zip(children, stems, strict=True)
        ]


def _command(line, cwd, stem, variables):
    os.setsid()
    os.chdir(cwd)
    os.environ.pop("WANDB_SERVICE", None)
    os.environ.update({"WANDB_MODE": "disabled"} | variables)
    for descriptor, suffix in ((1, ".out"), (2, ".err")):
        os.dup2(os.open(stem.with_suffix(suffix), os.O_WRONLY | os.O_CREAT), descriptor)
    multiprocessing.set_start_method(None, force=True)  # loader workers start as they do for users
    sys.argv = shlex.split(line)
    try:
        getattr(commands, sys.argv[0])()
    finally:
        # Unlike a real command, this kind of process would wait for joblib's idle workers.
        for worker in multiprocessing.active_children():
            worker.terminate()
