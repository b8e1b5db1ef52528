"""Keeping a run's folder to one job at a time."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from lpn_pipeline.errors import InputError


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Refuse a folder that a living job uses. The system lifts the lock however that job ends."""
    (folder / ".hydra").mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / ".hydra" / "lock", timeout=0))
        except Timeout:
            raise InputError(
                f"{folder} is in use by a job that is still running. Wait for it to end, or "
                "choose another hydra.run.dir."
            ) from None
        except (NotImplementedError, OSError):  # some network file systems have no locks
            pass
        yield


def remove_if_unused(folder: Path) -> None:
    """Hydra makes a folder for every process, also for one that then writes elsewhere."""
    if folder.is_dir() and {path.name for path in folder.iterdir()} <= {".hydra"}:
        with suppress(InputError, OSError):
            with claimed(folder):  # another job may be about to write there
                pass
            shutil.rmtree(folder, ignore_errors=True)
