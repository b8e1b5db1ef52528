"""One W&B run per job: online with a login, and otherwise offline with no use of the network."""

import os
import secrets
import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.reporting.status import plain, status_after
from lpn_pipeline.reporting.tables import read_trace
from lpn_pipeline.reporting.wandb_mode import choose_mode

if TYPE_CHECKING:
    from wandb import Run

MODES = ("auto", "online", "offline", "disabled")

_CURVES = ("objective", "psnr", "step_length", "gradient_norm")
# W&B shows 255 as "killed".
_EXIT_CODES = {"finished": 0, "failed": 1, "interrupted": 255}
# Nothing about the machine, the user or the code is recorded, and W&B prints nothing itself.
_SETTINGS: dict[str, Any] = {
    "console": "off",
    "disable_code": True,
    "disable_git": True,
    "disable_job_creation": True,
    "host": "",
    "init_timeout": 30,
    "reinit": "create_new",
    "save_code": False,
    "silent": True,
    "x_disable_machine_info": True,
    "x_disable_meta": True,
    "x_disable_stats": True,
    "x_save_requirements": False,
}


class Tracker:
    """A job's W&B run. Where W&B is disabled it does nothing, and `id` is None."""

    def __init__(self, run: "Run | None") -> None:
        self.id = run.id if run else None
        self._run = run
        self._charted: set[str] = set()
        self._traced: set[int] = set()

    def log(self, values: Mapping[str, Any]) -> None:
        """Add a row, less its Nones. An `iteration` or `step` in it is the others' x axis."""
        if not self._run:
            return
        row = {key: value for key, value in values.items() if value is not None}
        if x_axis := next((key for key in ("iteration", "step") if key in row), None):
            for key in row.keys() - self._charted - {x_axis}:
                self._run.define_metric(key, step_metric=x_axis)
                self._charted.add(key)
        self._run.log(row)

    def log_image(self, key: str, path: Path) -> None:
        if self._run:
            import wandb

            self._run.log({key: wandb.Image(str(path))})

    def summary(self, values: Mapping[str, Any]) -> None:
        if self._run:
            self._run.summary.update(dict(values))

    def log_iteration(self, row: Mapping[str, Any]) -> None:
        """A row of trace.csv. Its `slice` gets curves of its own, as `slice_3/psnr`."""
        if not self._run:
            return
        # Under their plain names, the slices' values would be drawn as one zigzag.
        for key in row.keys() - self._charted - {"iteration"}:
            self._run.define_metric(key, step_metric="iteration", hidden=True)
            self._charted.add(key)
        self._traced.add(row["slice"])
        self.log({**row, **{f"slice_{row['slice']}/{key}": row[key] for key in _CURVES}})

    def log_reconstruction(self, folder: Path, metrics: Mapping[str, Any]) -> None:
        """The figure, the scores, and the slices that other ranks or an earlier start solved."""
        traced = set(self._traced)
        for row in read_trace(folder):
            if row["slice"] not in traced:
                self.log_iteration(row)
        self.log_image("figure", folder / "figure.png")
        # Last, so that the summary's `psnr` is the mean and not the final row of the trace.
        scores = {key: value for key, value in metrics.items() if isinstance(value, float)}
        self.summary(scores)


@contextmanager
def track(
    folder: Path,
    *,
    config: Mapping[str, Any],
    job_type: str,
    name: str,
    group: str | None,
    project: str,
    entity: str | None,
    mode: str,
    run_id: str | None = None,
) -> Iterator[Tracker]:
    """Open a run in folder/wandb, or continue `run_id`, and close it with the block's outcome."""
    require(mode in MODES, f"There is no W&B mode `{mode}`. Use one of {', '.join(MODES)}.")
    settings = {
        "root_dir": str(folder.resolve()),
        # Left to W&B, a $WANDB_RUN_ID would merge all the jobs of a sweep.
        "run_id": run_id or secrets.token_hex(6),
        "run_job_type": job_type,
        "run_name": plain(name),
        "run_group": plain(group),
        "project": project,
        "entity": entity,
    }
    run = None if mode == "disabled" else _start(mode, settings, plain(config), bool(run_id))
    exit_code = 0
    try:
        yield Tracker(run)
    except BaseException as error:
        exit_code = _EXIT_CODES[status_after(error)]
        raise
    finally:
        if run:
            _finish(run, exit_code)


def _start(mode: str, settings: dict[str, Any], config: dict, resume: bool) -> "Run | None":
    # W&B reports errors and usage to its makers even when offline, and has no setting for it.
    os.environ["WANDB_ERROR_REPORTING"] = "false"
    import wandb

    try:
        chosen = choose_mode(mode, wandb.setup().settings)
        offline = wandb.Settings(**_SETTINGS, **settings, mode="offline")
    except InputError:
        raise
    except (wandb.errors.UsageError, ValueError) as error:
        raise InputError(f"W&B refuses a setting or WANDB_ variable. Correct it: {error}") from None
    if chosen == "disabled":
        return None
    if chosen == "online":
        online = wandb.Settings(**_SETTINGS, **settings, mode="online")
        try:
            return wandb.init(config=config, settings=online, resume="allow" if resume else None)
        except wandb.errors.Error as error:
            # Compute nodes often share the login but have no route to the server.
            reason = f"W&B could not start an online run ({error})."
            require(mode == "auto", f"{reason} Check the login, or use the mode offline.")
            print(reason, file=sys.stderr)
            wandb.teardown(exit_code=1)  # The failed start still holds the id of the run.
    return wandb.init(config=config, settings=offline)


def _finish(run: "Run", exit_code: int) -> None:
    if run.offline:
        line = f"W&B is offline. To upload: wandb sync {shlex.quote(str(Path(run.dir).parent))}"
    else:
        line = f"W&B run: {run.url}"
    run.finish(exit_code)
    print(line, file=sys.stderr)
