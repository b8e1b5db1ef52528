"""Progress bars, which show the time left."""

import math
import sys
import time
from collections import Counter
from collections.abc import Iterable
from threading import RLock
from typing import Any

from tqdm import tqdm

#: Work that is usually quick shows its bar only once it has taken this long.
PATIENCE_SECONDS = 5
#: Between the lines that stand in for a bar in a log.
LINE_SECONDS = 30


class Bar(tqdm):
    """tqdm, without the lock that would fix the start method of the caller's `multiprocessing`."""

    monitor_interval = 0


Bar.set_lock(RLock())


class _Lines:
    """Takes a bar's redraws, and prints each as a line."""

    def write(self, text: str) -> None:
        if sys.stderr and (line := text.replace("\x1b[A", "").strip()):
            print(line, file=sys.stderr, flush=True)


def progress(title: str, items: Iterable[Any] | None = None, **options: Any) -> tqdm:
    """A bar on a terminal or in a notebook, and in a log a plain line now and then."""
    if sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        return Bar(items, title, **options)
    layout = "{desc}: {percentage:.0f}% [{elapsed}<{remaining}{postfix}]"
    options |= {"delay": LINE_SECONDS, "mininterval": LINE_SECONDS, "bar_format": layout}
    return Bar(items, title, file=_Lines(), miniters=1, **options)


class SliceBar:
    """Counts iterations. A slice is expected to take as many as the finished ones did."""

    def __init__(
        self,
        title: str,
        slices: int,
        limit: int,
        hidden: bool = False,
        usual: int | None = None,
        delay: float = 0,
    ) -> None:
        """`usual` is what to expect before any has finished, if that is less than the `limit`."""
        self._slices, self._limit, self._usual = slices, limit, min(usual or limit, limit)
        self._running: Counter[int] = Counter()
        self._finished: list[int] = []
        self._bar = progress(
            title, total=slices * limit, disable=hidden, smoothing=0.02, delay=delay
        )

    def advance(self, index: int) -> None:
        if not self._bar.n and not self._bar.disable:  # preparing a slab is no iteration's time
            self._bar.last_print_t = time.time()
        self._running[index] += 1
        if self._running[index] >= self._usual:
            self._usual = min(math.ceil(1.25 * self._usual), self._limit)
        self._bar.total = self.total()
        self._bar.update()

    def finish(self, index: int) -> None:
        self._finished.append(self._running.pop(index, 0))
        self._bar.total = self.total()
        if self._slices > 1:
            self._bar.set_postfix_str(f"{len(self._finished)} of {self._slices} slices", False)

    def total(self) -> int:
        done, running = sum(self._finished), self._running.values()
        expected = round(done / len(self._finished)) if self._finished else self._usual
        unbegun = self._slices - len(self._finished) - len(running)
        return done + sum(max(count, expected) for count in running) + unbegun * expected

    def close(self) -> None:
        self._bar.close()
