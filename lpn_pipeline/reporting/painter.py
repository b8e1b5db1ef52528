"""Drawing a run's figure in a process that has loaded matplotlib while the job was starting."""

import gc
import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lpn_pipeline.reporting.parts import SliceResult

_PATIENCE_SECONDS = 120
_waiting: list[subprocess.Popen[str]] = []


def prepare() -> None:
    """The process draws once. It ends with the job if it is never asked to."""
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


def write_slice_figures(folder: Path, result: "SliceResult", title: str) -> None:
    """Of a slice that is saved in `folder`. If the process fails, it is drawn here."""
    if _waiting:
        with _waiting.pop() as process:
            if "matplotlib" not in sys.modules:
                order = json.dumps([str(folder.absolute()), result.index, title])
                with suppress(subprocess.TimeoutExpired):
                    process.communicate(order, _PATIENCE_SECONDS)
            process.kill()
        if process.returncode == 0:
            return
    from lpn_pipeline.reporting import figures

    figures.write_slice_figures(folder, result, title)


def _draw_when_asked() -> None:
    gc.disable()
    from skimage.metrics import structural_similarity  # noqa: F401  (it would load lazily)

    from lpn_pipeline.reporting import figures
    from lpn_pipeline.reporting.parts import load_slice

    name, index, title = json.load(sys.stdin)
    figures.write_slice_figures(Path(name), load_slice(Path(name), index), title)
    os._exit(0)  # the job is waiting, and unloading the libraries takes a while


if __name__ == "__main__":
    _draw_when_asked()
