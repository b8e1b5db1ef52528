"""Progress bars, which show the time left."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

#: Work that is usually quick shows its bar only once it has taken this long.
PATIENCE_SECONDS = 5


def progress(title: str, items: Iterable[Any] | None = None, **options: Any) -> tqdm:
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    interval = 0.1 if on_terminal else 5  # a log file keeps every redraw
    return tqdm(items, title, mininterval=interval, **options)
