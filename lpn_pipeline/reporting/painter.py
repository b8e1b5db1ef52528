"""Drawing a run's figure in a process that has loaded matplotlib while the job was starting."""

import gc
import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_PATIENCE_SECONDS = 120
_waiting: list[subprocess.Popen[str]] = []


def prepare() -> None:
    """Start the process. It draws once, and ends with the job if it is never asked to."""
    if "matplotlib" in sys.modules or _waiting:
        return
    with suppress(OSError):
        _waiting.append(
            subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                text=True,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            )
        )


@contextmanager
def drawing(folder: Path, index: int, title: str, cuts: Sequence[Any] = ()) -> Iterator[None]:
    """Have the waiting process draw while the block runs. Failing that, draw here afterwards."""
    process = _waiting.pop() if _waiting else None
    if process and process.stdin:
        with suppress(OSError), process.stdin as pipe:  # it may have died
            if "matplotlib" not in sys.modules:  # or a plugin may have set a style here
                json.dump([str(folder.absolute()), index, title, cuts], pipe)
    try:
        yield
    finally:
        has_drawn = process and _succeeds(process)
    if not has_drawn:
        write_slice_figures(folder, index, title, cuts)


def _succeeds(process: subprocess.Popen[str]) -> bool:
    try:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_PATIENCE_SECONDS)
    finally:
        process.kill()
    return process.wait() == 0


def write_slice_figures(folder: Path, index: int, title: str, cuts: Sequence[Any] = ()) -> None:
    """Draw a slice that is saved in `folder`, and its `Cuts`."""
    from lpn_pipeline.reporting import figures, parts, volume_figure, volumes

    figures.write_slice_figures(folder, parts.load_slice(folder, index), title)
    if (lines := volumes.Cuts(*cuts)).slices or lines.frames:
        volume_figure.write_volume_figures(folder, index, lines, title)


if __name__ == "__main__":
    gc.disable()
    from skimage.metrics import structural_similarity  # noqa: F401  (it would load lazily)

    from lpn_pipeline.reporting import figures  # noqa: F401

    name, *order = json.load(sys.stdin)
    write_slice_figures(Path(name), *order)
    os._exit(0)  # the job is waiting, and unloading the libraries takes a while
