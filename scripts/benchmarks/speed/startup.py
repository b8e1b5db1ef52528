"""The command's quick answers, beside importing torch. This file must itself stay light."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.timing import Stopwatch

RECONSTRUCT = str(Path(__file__).parents[3] / "reconstruct.py")
#: An argument, and the exit status that it must give.
ANSWERS = {"--help": 0, "strength=-1": 1}


def pairs(shrink: int) -> Iterator[Pair]:
    for argument, status in ANSWERS.items():
        yield Pair(
            f"`lpn-reconstruct {argument}`",
            "`import torch`",
            partial(running, [RECONSTRUCT, argument], status),
            partial(running, ["-c", "import torch"], 0),
            repeats=max(3 // shrink, 1),
        )


def running(arguments: list[str], status: int, watch: Stopwatch) -> None:
    with TemporaryDirectory() as folder:
        while True:
            watch.lap()
            done = subprocess.run(
                [sys.executable, *arguments], cwd=folder, capture_output=True, text=True
            )
            if done.returncode != status or "Traceback" in done.stderr:
                sys.exit(done.stderr or f"{arguments} exited with {done.returncode}.")
