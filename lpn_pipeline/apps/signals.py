"""Stopping at a safe point when a user or a scheduler asks."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

# Slurm warns of pre-emption with SIGTERM or a signal of the user's choice; submitit's is SIGUSR2.
_NAMES = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2")


@dataclass
class StopRequest:
    number: int = 0

    def __call__(self) -> bool:
        return bool(self.number)

    def exit(self) -> None:
        sys.exit(128 + (signal.SIGINT if self.number == signal.SIGINT else signal.SIGTERM))


@contextmanager
def deferred_signals() -> Iterator[StopRequest]:
    """Note a signal, and hand it on after the block, so that submitit still requeues the job.

    A second Ctrl-C stops at once.
    """
    request = StopRequest()

    def note(number: int, frame: object) -> None:
        if request.number == number == signal.SIGINT:
            raise KeyboardInterrupt
        request.number = number

    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield request
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if callable(handler := before.get(request.number)):
            handler(request.number, None)
