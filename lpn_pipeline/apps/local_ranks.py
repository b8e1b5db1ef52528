"""Starting a job's other ranks on this machine, so that none outlives or waits for a dead one.

They share a temporary folder. Each marks its arrival there with a file, which also takes its last
words.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import torch

from lpn_pipeline.errors import InputError

_FOLDER = "LPN_RANKS_FOLDER"
_GRACE_SECONDS = 2


@contextmanager
def started(count: int, command: list[str]) -> Iterator[str]:
    """Run `command` as ranks 1 to count − 1, sharing our threads, and yield the meeting point."""
    threads = torch.get_num_threads()
    torch.set_num_threads(max(threads // count, 1))
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {
            "WORLD_SIZE": str(count),
            "OMP_NUM_THREADS": str(torch.get_num_threads()),
            "PYTHONPATH": os.pathsep.join(sys.path),
            _FOLDER: folder,
        }
        others = {
            Path(folder, rank): subprocess.Popen(
                command, env=environment | {"RANK": rank, "LOCAL_RANK": rank}, stdin=subprocess.PIPE
            )
            for rank in map(str, range(1, count))
        }
        try:
            while not all(note.exists() for note in others):
                if any(other.poll() is not None for other in others.values()):
                    raise RuntimeError("A rank ended before it joined the job.")
                time.sleep(0.05)
            yield _meeting_point(folder)
        except RuntimeError:  # torch's word for a lost connection, among other things
            _pass_on_last_words(others)
            raise
        finally:
            torch.set_num_threads(threads)
            for other in others.values():
                other.kill()
                other.communicate()


def arrive() -> str | None:
    """In a rank that was started here, tell the first rank and give the meeting point."""
    if _FOLDER not in os.environ:
        return None
    _own_note().touch()
    return _meeting_point(os.environ[_FOLDER])


@contextmanager
def following() -> Iterator[None]:
    """The life of a started rank: it ends with the first rank, and leaves it the talking."""

    def end_with_first_rank() -> None:
        os.read(sys.stdin.fileno(), 1)  # the pipe closes even if that rank is killed
        os._exit(1)

    threading.Thread(target=end_with_first_rank, daemon=True).start()
    try:
        yield
    except InputError as error:
        _own_note().write_text(str(error), errors="backslashreplace")
        sys.exit(1)
    except RuntimeError:
        time.sleep(_GRACE_SECONDS)  # if the first rank hung up, it ends us before we complain
        raise
    except KeyboardInterrupt:
        sys.exit(130)


def _pass_on_last_words(others: dict[Path, subprocess.Popen[bytes]]) -> None:
    """Raise for a rank that refused or was killed. One that crashed has printed its own error."""
    for note, other in others.items():
        with suppress(subprocess.TimeoutExpired):
            other.wait(2 * _GRACE_SECONDS / len(others))
        if note.exists() and (words := note.read_text()):
            raise InputError(words) from None
        if other.returncode and other.returncode < 0:
            raise InputError(
                f"Rank {note.name} was killed by signal {-other.returncode}. If memory ran out, "
                "use fewer processes. resume=RUN_FOLDER continues the job."
            ) from None


def _own_note() -> Path:
    return Path(os.environ[_FOLDER], os.environ["RANK"])


def _meeting_point(folder: str) -> str:
    return f"file://{folder}/store"
