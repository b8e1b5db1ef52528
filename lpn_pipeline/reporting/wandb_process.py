"""The only process that runs W&B. It takes one JSON message a line, and answers in the same way.

W&B can raise, hang or be killed at any call, and takes a second to import. Here none of that
reaches the job.
"""

import json
import os
import shlex
import signal
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TextIO

# W&B itself records nothing about the machine, the user or the code, and prints nothing.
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
_MESSAGES_BETWEEN_SIGNS_OF_LIFE = 200


class Recorder:
    """Makes the calls to W&B, one method for each message. `check` and `finish` always answer."""

    def __init__(self, answers: TextIO) -> None:
        self._answers = answers
        self._environment: object = None
        self._run: Any = None
        self._mode = "disabled"
        self._settings: dict[str, Any] = {}
        self._location_note = ""

    def handle(self, name: str, arguments: list[Any]) -> None:
        try:
            if self._run or name in ("prepare", "check", "start", "finish"):
                getattr(self, name)(*arguments)
        except Exception as error:
            self._environment = None  # the next job starts W&B anew
            self.answer("failed", f"{type(error).__name__}: {error}")
        if name in ("check", "finish"):
            self.answer("done")

    def answer(self, kind: str, text: str = "") -> None:
        with suppress(OSError):  # the job has been killed
            print(json.dumps([kind, text]), file=self._answers, flush=True)

    def prepare(self, variables: dict[str, str], folder: str) -> None:
        """Start W&B's service in the job's environment and folder, which it reads only once."""
        own = {name: text for name, text in variables.items() if name.startswith("WANDB_")}
        os.environ.clear()
        # W&B reports errors and usage to its makers even when offline, and has no setting for it.
        os.environ.update(variables, WANDB_ERROR_REPORTING="false")
        if self._environment == (own, folder):
            return
        os.chdir(folder)
        import wandb

        with suppress(Exception):
            wandb.teardown()
        with suppress(Exception):  # `check` meets the same error, and tells of it
            wandb.setup()
        self._environment = own, folder
        # W&B would import these for the figure, which is logged while the job waits to end.
        for name in ("PIL.PngImagePlugin", "numpy", "pandas"):
            with suppress(ImportError):
                import_module(name)

    def check(self, mode: str, settings: dict[str, Any]) -> None:
        import wandb

        from lpn_pipeline.errors import InputError
        from lpn_pipeline.reporting.wandb_mode import choose_mode

        self._mode, self._location_note = "disabled", ""
        try:
            wandb.Settings(**_SETTINGS, **settings)
            self._mode = choose_mode(mode, wandb.setup().settings)
            self._settings = _SETTINGS | settings
        except InputError as error:
            self.answer("refused", str(error))
        except (wandb.errors.UsageError, ValueError) as error:
            self.answer("refused", f"W&B refuses a setting or WANDB_ variable. Correct it: {error}")

    def start(self, config: dict[str, Any], resumes: bool) -> None:
        import wandb

        def begin(mode: Any) -> Any:
            # Offline too: unmarked fragments of one run replace each other when they are synced.
            settings = wandb.Settings(**self._settings, mode=mode)
            return wandb.init(config=config, settings=settings, resume="allow" if resumes else None)

        if self._mode == "online":
            try:
                self._run = begin("online")
                self._location_note = f"W&B run: {self._run.url}"
            except wandb.errors.Error as error:
                # Compute nodes often share the login but have no route to the server.
                self.answer("note", f"W&B could not start an online run ({error}).")
                wandb.teardown(exit_code=1)  # The failed start still holds the id of the run.
                self._mode = "offline"
        if self._mode == "offline":
            self._run = begin("offline")
            folder = shlex.quote(str(Path(self._run.dir).parent))
            self._location_note = f"W&B is offline. To upload: wandb sync {folder}"

    def chart(self, key: str, x_axis: str, hidden: bool) -> None:
        self._run.define_metric(key, step_metric=x_axis, hidden=hidden or None)

    def log(self, row: dict[str, Any]) -> None:
        self._run.log(row)

    def log_image(self, key: str, path: str, place: dict[str, int]) -> None:
        self._run.log({key: import_module("wandb").Image(path), **place})

    def log_model(self, paths: list[str]) -> None:
        artifact = import_module("wandb").Artifact(f"model-{self._run.id}", type="model")
        for path in paths:
            artifact.add_file(path, skip_cache=True)
        self._run.log_artifact(artifact)

    def log_table(self, key: str, columns: list[str], rows: list[list[Any]]) -> None:
        table = import_module("wandb").Table(columns, rows, allow_mixed_types=True)
        self._run.log({key: table})

    def summary(self, values: dict[str, Any]) -> None:
        self._run.summary.update(values)

    def finish(self, exit_code: int) -> None:
        if self._location_note:
            self.answer("note", self._location_note)
        run, self._run, self._location_note = self._run, None, ""
        if run:
            run.finish(exit_code)


if __name__ == "__main__":
    # Slurm signals every process of a job. This one ends when the job closes its pipe.
    for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    with os.fdopen(os.dup(1), "w") as answers:
        os.dup2(2, 1)  # nothing that W&B prints may pass for an answer
        recorder = Recorder(answers)
        for number, line in enumerate(sys.stdin, start=1):
            with suppress(ValueError):  # the last line of a job that was killed
                name, *arguments = json.loads(line)
                recorder.handle(name, arguments)
            if number % _MESSAGES_BETWEEN_SIGNS_OF_LIFE == 0:
                recorder.answer("busy")
        recorder.handle("finish", [255])
