"""Stopping at a safe point when a user or a scheduler asks."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

# Slurm warns of pre-emption with SIGTERM or a signal of the user's choice; submitit's is SIGUSR2.
_NAMES = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2")


@dataclass
class StopRequest:
    numbers: list[int] = field(default_factory=list)

    def __call__(self) -> bool:
        return bool(self.numbers)

    def note(self, number: int, frame: object) -> None:
        # submitit requeues on its own signal, which a job that had obeyed SIGTERM would miss.
        if number == signal.SIGTERM and "SUBMITIT_EXECUTOR" in os.environ:
            return
        if number not in self.numbers:
            self.numbers.append(number)
        elif number == signal.SIGINT:
            raise KeyboardInterrupt

    def exit(self) -> None:
        sys.exit(128 + (signal.SIGINT if signal.SIGINT in self.numbers else signal.SIGTERM))


@contextmanager
def deferred_signals() -> Iterator[StopRequest]:
    """Note signals, and hand them on after the block, so that submitit still requeues the job.

    A second Ctrl-C stops at once. Nested blocks share the outermost one's request.
    """
    outer = getattr(signal.getsignal(signal.SIGINT), "__self__", None)
    if isinstance(outer, StopRequest):
        yield outer
        return
    request = StopRequest()
    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    before = {number: signal.signal(number, request.note) for number in numbers}
    try:
        yield request
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for number in request.numbers:
            if callable(handler := before[number]):
                handler(number, None)
