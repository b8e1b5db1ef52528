"""The entry points. They import torch only once a config has been accepted."""

import argparse
import errno
import os
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lpn_pipeline.apps.arguments import explained, with_implied_experiment, with_paths_quoted
from lpn_pipeline.apps.folder import remove_if_unused
from lpn_pipeline.apps.job import Job
from lpn_pipeline.apps.launch import launch
from lpn_pipeline.console import print_any_text
from lpn_pipeline.errors import InputError
from lpn_pipeline.files import NO_ROOM
from lpn_pipeline.pipeline.keys import ProblemKeys
from lpn_pipeline.scans.keys import ScanKeys

_PACKAGE = Path(__file__).parents[1]
#: In the wheel, conf/ lies inside the package. In a checkout, it lies next to it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_CANNOT_WRITE = (errno.EACCES, errno.EEXIST, errno.ENOTDIR, errno.EROFS, *NO_ROOM)
OmegaConf.register_new_resolver("lpn_conf", lambda: str(CONF), replace=True)
ConfigStore.instance().store("keys", {"problem": asdict(ProblemKeys()), "scan": asdict(ScanKeys())})


def report() -> None:
    print_any_text()
    parser = argparse.ArgumentParser(
        "lpn-report",
        description="Compare the jobs of sweeps and runs: report.html, table.tex, table.md, "
        "slices.csv, charts as PDF, and comparison.pdf, their images side by side.",
    )
    parser.add_argument("folders", nargs="+", type=Path, help="folders that runs or sweeps printed")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        help="by default the one folder, or a new one under outputs/report",
    )
    options = parser.parse_args()
    new = Path("outputs", "report", f"{datetime.now():%Y-%m-%d_%H-%M-%S.%f}").absolute()
    with _one_message():
        _report(
            options.folders, options.output or (new if options.folders[1:] else options.folders[0])
        )


class SweepFolder(Callback):
    """Notes where a sweep goes, so that it gets its report however it ends."""

    started: ClassVar[list[Path]] = []

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        self.started.append(Path(config.hydra.sweep.dir).absolute())


def _main(command: str) -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # hand its errors to us
    # Read as torch loads. Threads that spin while they wait are slow next to any other program.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    # Huge pages, on Linux. Without them a volume spends a quarter of its time in page faults.
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
    print_any_text()
    with _one_message():
        sys.argv[1:] = with_paths_quoted(with_implied_experiment(sys.argv[1:]))
        try:
            hydra.main(str(CONF), command, version_base="1.3")(_task)()
        except (HydraException, OmegaConfBaseException) as error:
            raise InputError(explained(error, command)) from None
        finally:
            folder = SweepFolder.started.pop() if SweepFolder.started else None
            has_jobs = folder and any(folder.rglob("run.json"))
            # A sweep that is being stopped has no time to wait for W&B.
            failed = _report([folder], folder, not sys.exception()) if folder and has_jobs else 0
    if failed:
        sys.exit(f"Error: {failed} of the sweep's jobs did not finish. The report says why.")


train, reconstruct, verify = (partial(_main, name) for name in ("train", "reconstruct", "verify"))


def _task(config: DictConfig) -> None:
    """Run one job. Launchers pickle this function, and may call it in another process."""
    settings = HydraConfig.get()
    in_sweep = settings.mode == RunMode.MULTIRUN
    folder = Path(settings.runtime.output_dir)
    try:
        with _one_message():
            sweep = Path(settings.sweep.dir).absolute().name if in_sweep else None
            overrides = list(settings.overrides.task)
            launch(Job(settings.job.name, folder, _resolved(config), overrides, sweep))
    except SystemExit as stop:
        # A job's own failure must not end the sweep. A signal, which has a number, must.
        if not (in_sweep and isinstance(stop.code, str)):
            raise
        print(stop.code, file=sys.stderr)
    except Exception:
        if not in_sweep:
            raise
        traceback.print_exc()
    finally:
        remove_if_unused(folder)


def _resolved(config: DictConfig) -> Any:
    try:
        return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise InputError(explained(error, HydraConfig.get().job.name)) from None


def _report(folders: list[Path], output: Path, to_wandb: bool = False) -> int:
    """Build the report, and count the jobs that did not finish."""
    from lpn_pipeline.reporting.sweep.report import Report

    built = Report(folders)
    page = built.write(output)
    for warning in built.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if to_wandb:
        built.track(output)
    print(f"Report: {page}")
    return sum(job.status != "finished" for job in built.jobs)


@contextmanager
def _one_message() -> Iterator[None]:
    """Exit with one line, and no traceback, on an error that the user can mend."""
    try:
        yield
    except InputError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        if error.errno not in _CANNOT_WRITE:
            raise
        sys.exit(
            f"Error: {error.filename or 'The output'} cannot be written ({error.strerror}). "
            "Make room or get permission there, or choose another folder with hydra.run.dir."
        )
    except (MemoryError, RuntimeError) as error:
        # torch has no type of its own for this on the CPU.
        if isinstance(error, RuntimeError) and not re.search("allocate|out of memory", str(error)):
            raise
        sys.exit("Error: This job does not fit in memory. Use smaller images or batches.")
    except KeyboardInterrupt:
        sys.exit(130)
