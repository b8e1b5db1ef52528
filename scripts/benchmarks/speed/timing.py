"""Timing workloads side by side: each in a process of its own, and taking turns.

Separate processes keep their peak memory apart. Turns spread any drift of the machine over all.
"""

import multiprocessing
import os
import re
import resource
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from lpn_pipeline.errors import InputError


class Timing(NamedTuple):
    seconds: float
    peak_bytes: int
    #: What the workload said of its last repetition.
    facts: dict[str, Any]


class Stopwatch:
    def __init__(self, connection: Connection, cpu_time: bool) -> None:
        self._connection, self._clock = connection, _cpu_time if cpu_time else time.perf_counter
        self._began = self._clock()

    def elapsed(self) -> float:
        return self._clock() - self._began

    def lap(self, seconds: float | None = None, **facts: Any) -> None:
        """End a repetition, and wait for the next turn. The first lap ends the warm-up.

        `seconds` is for a workload of which only a part counts.
        """
        seconds = self.elapsed() if seconds is None else seconds
        self._connection.send(Timing(seconds, _peak_bytes(), facts))
        self._connection.recv()
        self._began = self._clock()


#: It calls `lap` for ever, and is ended from within that call. It must pickle.
Workload = Callable[[Stopwatch], None]


def time_in_turns(workloads: Sequence[Workload], repeats: int, cpu_time: bool) -> list[Timing]:
    """The median time of each workload. All have warmed up before the first is timed."""
    context, connections = multiprocessing.get_context("spawn"), []
    with ExitStack() as stack:
        for workload in workloads:
            ours, theirs = context.Pipe()
            worker = context.Process(target=_serve, args=(workload, theirs, cpu_time))
            worker.start()
            theirs.close()
            stack.callback(worker.join)
            connections.append(stack.enter_context(ours))
        for connection in connections:
            _receive(connection)
        turns = [[_take_turn(connection) for connection in connections] for _ in range(repeats)]
    return [
        laps[-1]._replace(seconds=statistics.median(lap.seconds for lap in laps))
        for laps in zip(*turns, strict=True)
    ]


def _take_turn(connection: Connection) -> Timing:
    connection.send(None)
    return _receive(connection)


def _receive(connection: Connection) -> Timing:
    try:
        return connection.recv()
    except EOFError:
        raise InputError(
            "A timed process ended early. If no error is shown above, it ran out of memory."
        ) from None


def _serve(workload: Workload, connection: Connection, cpu_time: bool) -> None:
    with suppress(EOFError, ConnectionError, KeyboardInterrupt):
        workload(Stopwatch(connection, cpu_time))


def _cpu_time() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _peak_bytes() -> int:
    """The largest resident size of this process, or of any command that it has started."""
    own, commands = (
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    if sys.platform == "darwin":
        return max(own, commands)
    # Linux starts a process's `ru_maxrss` at its parent's.
    living = [psutil.Process(), *psutil.Process().children()]
    statuses = "".join(Path(f"/proc/{each.pid}/status").read_text() for each in living)
    return 1024 * max(commands, *map(int, re.findall(r"VmHWM:\s*(\d+)", statuses)))
