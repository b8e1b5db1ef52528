"""One W&B run per job: online with a login, and otherwise offline with no use of the network.

A setting that W&B refuses is refused before any work. Any other failure costs only a warning.
"""

import logging
import os
import secrets
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.reporting.status import plain, status_after
from lpn_pipeline.reporting.tables import read_trace
from lpn_pipeline.reporting.wandb_link import Link

MODES = ("auto", "online", "offline", "disabled")
#: How long W&B may stay silent. A job that is being pre-empted has far less time to spare.
PATIENCE_SECONDS, HURRIED_SECONDS = 120, 10

_CURVES = ("objective", "psnr", "step_length", "gradient_norm")
# W&B shows 255 as "killed".
_EXIT_CODES = {"finished": 0, "failed": 1, "interrupted": 255}
#: Processes that no job is using. The jobs of a sweep hand one on.
_idle: list[Link] = []

log = logging.getLogger(__name__)


class Tracker:
    """A job's W&B run. Where W&B is disabled it does nothing, and `id` is None."""

    def __init__(self, link: Link | None, run_id: str | None = None) -> None:
        self.id, self._link = run_id, link
        self._charted: set[str] = set()
        #: The pass that each slice's last row was in.
        self._passes: dict[int, int] = {}
        self._has_failed = False

    def log(self, values: Mapping[str, Any]) -> None:
        """Add a row, less its Nones. An `iteration` or `step` in it is the others' x axis."""
        row = {key: value for key, value in values.items() if value is not None}
        if x_axis := next((key for key in ("iteration", "step") if key in row), None):
            self._chart(row, x_axis)
        self.send("log", row)

    def log_image(self, key: str, path: Path, **place: int) -> None:
        self.send("log_image", key, str(path.absolute()), place)

    def log_model(self, paths: Sequence[Path]) -> None:
        """Keep the files as one artifact of type `model`."""
        self.send("log_model", [str(path.absolute()) for path in paths])

    def log_table(self, key: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        self.send("log_table", key, columns, rows)

    def summary(self, values: Mapping[str, Any]) -> None:
        self.send("summary", dict(values))

    def log_iteration(self, row: Mapping[str, Any]) -> None:
        """Log a row of trace.csv. Its `slice` gets curves of its own, as `slice_3/psnr`."""
        # Under their plain names, the slices' values would be drawn as one zigzag.
        self._chart(row, "iteration", hidden=True)
        own = {key: row[key] for key in _CURVES}
        index, number = row["slice"], row.get("pass", 1)
        if number > self._passes.get(index, 1):
            own["second_pass_start"] = row["iteration"]
        self._passes[index] = number
        self.log({**row, **{f"slice_{index}/{key}": value for key, value in own.items()}})

    def log_reconstruction(self, folder: Path, metrics: Mapping[str, Any]) -> None:
        """Log the figure, the scores, and the traces of slices that this process did not solve."""
        if not self._link:
            return
        traced = set(self._passes)
        for row in read_trace(folder):
            if row["slice"] not in traced:
                self.log_iteration(row)
        self.log_image("figure", folder / "figure.png")
        if (folder / "volume.png").exists():
            self.log_image("volume", folder / "volume.png")
        # Last, so that the summary's `psnr` is the mean and not the final row of the trace.
        scores = {key: value for key, value in metrics.items() if isinstance(value, float)}
        if weights := [each["weight"] for each in metrics.get("slices", ()) if each.get("weight")]:
            scores["weight"] = sum(weights) / len(weights)
        self.summary(scores)

    def send(self, name: str, *arguments: Any, patience: float = 0) -> None:
        """Call a method of W&B's process. With `patience`, wait until it is done."""
        if not (self._link and self._link.is_open):
            return
        self._link.send(name, *arguments)
        for kind, text in list(self._link.answers(patience)):
            if kind == "refused":
                raise InputError(text)
            if kind == "note":
                print(text, file=sys.stderr)
            elif kind == "failed":
                self.warn(text)

    def warn(self, cause: str) -> None:
        if not self._has_failed:
            log.warning("W&B failed (%s), so its record is incomplete. The job goes on.", cause)
        self._has_failed = True

    def _chart(self, row: Mapping[str, Any], x_axis: str, hidden: bool = False) -> None:
        for key in row.keys() - self._charted - {x_axis}:
            self.send("chart", key, x_axis, hidden)
            self._charted.add(key)


def prepare(mode: str) -> None:
    """Let W&B load and start its service while the job is still loading."""
    if not _is_disabled(mode):
        _idle.append(_prepared_link())


@contextmanager
def track(
    folder: Path, config: Mapping[str, Any], mode: str, run_id: str | None = None, **names: Any
) -> Iterator[Tracker]:
    """Open a run in folder/wandb, or continue `run_id`, and close it with the block's outcome.

    `names` are settings of W&B's, such as `project` and `run_name`.
    """
    require(mode in MODES, f"There is no W&B mode `{mode}`. Use one of {', '.join(MODES)}.")
    if os.environ.get("WANDB_SWEEP_ID"):  # under `wandb agent`, W&B takes no id but the agent's
        run_id = os.environ.get("WANDB_RUN_ID", run_id)
    # Left to W&B, a $WANDB_RUN_ID would merge all the jobs of a sweep.
    settings = plain(names) | {"run_id": run_id or secrets.token_hex(6)}
    settings["root_dir"] = str(folder.resolve())
    if _is_disabled(mode):
        yield Tracker(None)
        return
    link = _prepared_link()
    tracker, exit_code = Tracker(link, settings["run_id"]), 0
    if not link.is_open:
        tracker.warn("its process could not start")
    try:
        tracker.send("check", mode, settings, patience=PATIENCE_SECONDS)
        tracker.send("start", plain(config), bool(run_id))
        yield tracker
    except BaseException as error:
        exit_code = _EXIT_CODES[status_after(error)]
        raise
    finally:
        hurried = exit_code == _EXIT_CODES["interrupted"]
        tracker.send("finish", exit_code, patience=HURRIED_SECONDS if hurried else PATIENCE_SECONDS)
        if link.is_open:
            _idle.append(link)


def _is_disabled(mode: str) -> bool:
    return (os.environ.get("WANDB_MODE") if mode == "auto" else mode) == "disabled"


def _prepared_link() -> Link:
    link = _idle.pop() if _idle else Link()
    link.send("prepare", dict(os.environ), str(Path.cwd()))
    return link
