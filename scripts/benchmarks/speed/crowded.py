"""A slice while another program keeps one core busy, against the same slice alone."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.startup import default_keys, seconds_of_solving
from scripts.benchmarks.speed.timing import Stopwatch

#: It spins until its input closes, so it cannot outlive the benchmark.
_BUSY = """
import os, sys, threading
threading.Thread(target=lambda: (sys.stdin.read(), os._exit(0))).start()
while True: pass
"""


def pairs(shrink: int) -> Iterator[Pair]:
    keys = [*default_keys(shrink), "wandb.mode=disabled"]
    yield Pair(
        "the command's solve, with another program on one core",
        "alone",
        partial(crowded, keys),
        partial(alone, keys),
        repeats=max(3 // shrink, 1),
        target=1 / 2,
    )


def crowded(keys: list[str], watch: Stopwatch) -> None:
    while True:
        with subprocess.Popen([sys.executable, "-c", _BUSY], stdin=subprocess.PIPE):
            seconds = seconds_of_solving(keys)
        watch.lap(seconds)


def alone(keys: list[str], watch: Stopwatch) -> None:
    while True:
        watch.lap(seconds_of_solving(keys))
