"""What the command costs beyond its solve, against importing torch.

This file must stay light.
"""

import compileall
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.timing import Stopwatch

_ROOT = Path(__file__).parents[3]
RECONSTRUCT = str(_ROOT / "reconstruct.py")
#: An argument, and the exit status that it must give.
ANSWERS = {"--help": 0, "strength=-1": 1}


def pairs(shrink: int) -> Iterator[Pair]:
    # As pip has for torch. With PYTHONDONTWRITEBYTECODE, a checkout is compiled on every run.
    compileall.compile_dir(_ROOT / "lpn_pipeline", quiet=2)
    for argument, status in ANSWERS.items():
        yield Pair(
            f"`lpn-reconstruct {argument}`",
            "`import torch`",
            partial(running, [RECONSTRUCT, argument], status),
            partial(running, ["-c", "import torch"], 0),
            repeats=max(3 // shrink, 1),
        )
    yield Pair(
        "`lpn-reconstruct`, less its solve",
        "`import torch`",
        partial(beyond_the_solve, default_keys(shrink)),
        partial(running, ["-c", "import torch"], 0),
        repeats=max(5 // shrink, 1),
        target=1 / 2,
    )


def default_keys(shrink: int) -> list[str]:
    return [] if shrink == 1 else [f"iterations={8 // shrink}"]


def beyond_the_solve(keys: list[str], watch: Stopwatch) -> None:
    """With W&B, as for a user who has not logged in."""
    while True:
        solving = seconds_of_solving([*keys, "wandb.mode=offline"])
        watch.lap(watch.elapsed() - solving)


def seconds_of_solving(keys: list[str]) -> float:
    """Run the command, with its own choice of how threads wait."""
    variables = {name: text for name, text in os.environ.items() if name != "OMP_WAIT_POLICY"}
    with TemporaryDirectory() as folder:
        line = [sys.executable, RECONSTRUCT, *keys, "hydra.run.dir=run"]
        done = subprocess.run(line, cwd=folder, env=variables, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        return json.loads(Path(folder, "run", "metrics.json").read_bytes())["seconds_per_slice"]


def running(arguments: list[str], status: int, watch: Stopwatch) -> None:
    with TemporaryDirectory() as folder:
        while True:
            watch.lap()
            done = subprocess.run(
                [sys.executable, *arguments], cwd=folder, capture_output=True, text=True
            )
            if done.returncode != status or "Traceback" in done.stderr:
                sys.exit(done.stderr or f"{arguments} exited with {done.returncode}.")
