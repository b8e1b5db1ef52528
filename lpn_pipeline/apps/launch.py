"""From a job's config to its work, on every rank. Extra local ranks run this module."""

import gc
import json
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from lpn_pipeline import __version__
from lpn_pipeline.apps.folder import claimed, remove_if_unused
from lpn_pipeline.apps.job import Job
from lpn_pipeline.apps.reconstruct_settings import ReconstructSettings
from lpn_pipeline.apps.settings import CommandSettings, JobSettings, parse
from lpn_pipeline.apps.signals import deferred_signals
from lpn_pipeline.apps.train_settings import TrainSettings
from lpn_pipeline.console import print_any_text
from lpn_pipeline.errors import InputError
from lpn_pipeline.reporting import painter, tracking
from lpn_pipeline.reporting.provenance import commit
from lpn_pipeline.reporting.status import read_run, record_failure, record_run

SCHEMAS = {"train": TrainSettings, "reconstruct": ReconstructSettings, "verify": CommandSettings}


def launch(job: Job) -> None:
    with _failure_shown_in_sweep(job):
        _run(_moved(job, job.resumed()) if job.config.get("resume") else job)


def _moved(job: Job, elsewhere: Job) -> Job:
    """Switch to the job's other folder. The unused one goes now, in case of a kill later."""
    if elsewhere.folder.resolve() != job.folder.resolve():
        remove_if_unused(job.folder)
    return elsewhere


def _run(job: Job) -> None:
    settings: Any = parse(SCHEMAS[job.command], job.config)
    is_first = os.environ.get("RANK", os.environ.get("SLURM_PROCID", "0")) == "0"
    if isinstance(settings, JobSettings) and is_first:
        tracking.prepare(settings.wandb.mode)
    if job.command == "reconstruct" and is_first and not job.sweep:  # whose jobs share one import
        _load("torch")  # first, since W&B is loading on the other core of a laptop
        painter.prepare()
    is_measured = isinstance(settings, TrainSettings) and settings.measurement
    module = "train_measured" if is_measured else job.command
    command = _load(f"{__package__}.{module}")  # only training pays for importing Lightning
    _import_plugins(settings.plugins)
    if not isinstance(settings, JobSettings):
        command.run(job, settings)
        return

    from lpn_pipeline.apps.ranks import joined
    from lpn_pipeline.devices import describe
    from lpn_pipeline.precision import full_precision

    description = json.dumps(asdict(job), default=str)
    with ExitStack() as stack:
        ranks = joined(settings.strategy, __name__, description, in_sweep=bool(job.sweep))
        rank = stack.enter_context(ranks)
        job = _moved(job, replace(job, folder=Path(rank.share(str(job.folder)))))
        if rank.leads:
            stack.enter_context(claimed(job.folder))
        device = describe(rank.device)
        rank.say(f"Device: {device}" + f", {rank.count} processes" * (rank.count > 1))
        stack.enter_context(full_precision())
        run = command.TrainingRun if job.command == "train" else command.ReconstructionRun
        prepared = run(job, settings, rank)
        stop = stack.enter_context(deferred_signals())
        if rank.leads:
            resolved = {
                "version": __version__,
                "commit": commit(),
                "device": device,
                **prepared.resolved,
            }
            stack.enter_context(
                record_run(job.folder, job.command, job.config, job.overrides, resolved)
            )
            rank.others.record_failure = partial(record_failure, job.folder)
        else:
            # Launchers kill all tasks once one fails, and a stopped first rank has yet to save.
            stack.enter_context(suppress(SystemExit))
        prepared.run()
    if stop() and job.sweep and rank.leads:
        stop.exit()  # the signal came too late for this job, but not for the next


@contextmanager
def _failure_shown_in_sweep(job: Job) -> Iterator[None]:
    """Record a refused job of a sweep, whose report must show it. Any other leaves nothing."""
    try:
        yield
    except Exception as error:
        if not job.sweep:
            raise
        if not (job.folder / "run.json").exists():
            with record_run(job.folder, job.command, job.config, job.overrides):
                raise
        # An earlier sweep's result is here. It must neither be lost nor pass for this job's.
        if isinstance(error, InputError) and read_run(job.folder)["status"] == "finished":
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(1)
        raise


def _load(module: str) -> ModuleType:
    """Import a module out of the garbage collector's sight, which saves a second in all."""
    if module in sys.modules or not gc.isenabled():
        return import_module(module)
    gc.disable()
    try:
        return import_module(module)
    finally:
        gc.freeze()
        gc.enable()


def _import_plugins(names: list[str]) -> None:
    # As `python -m` would, so that a `_target_` in the working folder is found.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    for name in names:
        try:
            import_module(name)
        except ImportError as error:
            raise InputError(
                f"plugins names {name}, which cannot be imported ({error}). Install it, or run "
                "from its folder."
            ) from None


def _extra_rank(description: dict[str, Any]) -> None:
    from lpn_pipeline.apps.local_ranks import following

    print_any_text()
    logging.basicConfig(format="Warning: %(message)s")
    description |= {"folder": Path(description["folder"]), "sweep": None}
    with following():
        launch(Job(**description))


if __name__ == "__main__":
    _extra_rank(json.loads(sys.argv[1]))
