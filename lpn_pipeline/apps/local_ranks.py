"""Starting a job's other ranks on this machine, so that none outlives or waits for a dead one.

They share a temporary folder. Each marks its arrival there with a file, which also takes its error
message.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import torch

from lpn_pipeline.devices import torch_threads
from lpn_pipeline.errors import InputError

_FOLDER = "LPN_RANKS_FOLDER"
_GRACE_SECONDS = 2
#: How long the first rank has to end by itself, once another has died.
STUCK_SECONDS = 15


class Others:
    """The ranks that were started here, by their file. There are none under a launcher."""

    def __init__(self) -> None:
        self.processes: dict[Path, subprocess.Popen[bytes]] = {}
        self.meeting_point = ""
        #: Held by the first rank while it saves what it has, so that it is not taken for stuck.
        self.saving = threading.Lock()
        #: Records the error of a job that has to be ended from outside.
        self.record_failure: Callable[[Exception], None] = lambda error: None

    def check(self) -> None:
        if error := self.failure():
            raise error from None

    def failure(self) -> InputError | None:
        for note, other in self.processes.items():
            if not (code := other.poll()):
                continue
            if note.exists() and (message := note.read_text(encoding="utf-8")):
                return InputError(message)
            cause = "crashed, with the error above."
            if code < 0:
                cause = f"was killed by signal {-code}. If memory ran out, use fewer processes."
            return InputError(f"Rank {note.name} {cause} resume=RUN_FOLDER continues the job.")
        return None

    def watch(self, ended: threading.Event) -> None:
        """End the job if a rank dies. NCCL would wait for ever, and Python cannot interrupt it."""
        while not (error := self.failure()):
            if ended.wait(0.5):
                return
        ended.wait(STUCK_SECONDS)
        with self.saving:
            if ended.wait(_GRACE_SECONDS):
                return
            try:
                print(f"\nError: {error}", file=sys.stderr, flush=True)
                self.record_failure(error)
            finally:
                os._exit(1)  # the surviving ranks end as their pipes close


@contextmanager
def started(count: int, command: list[str]) -> Iterator[Others]:
    """Run `command` as ranks 1 to count − 1, which share our threads."""
    threads, others, ended = max(torch.get_num_threads() // count, 1), Others(), threading.Event()
    with torch_threads(threads), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        environment = os.environ | {
            "WORLD_SIZE": str(count),
            "OMP_NUM_THREADS": str(threads),
            "PYTHONPATH": os.pathsep.join(sys.path),
            _FOLDER: folder,
        }
        others.meeting_point = _meeting_point(folder)
        processes = others.processes = {
            Path(folder, rank): subprocess.Popen(
                command, env=environment | {"RANK": rank, "LOCAL_RANK": rank}, stdin=subprocess.PIPE
            )
            for rank in map(str, range(1, count))
        }
        try:
            while not all(note.exists() for note in processes):
                if any(other.poll() is not None for other in processes.values()):
                    raise RuntimeError("A rank ended before it joined the job.")
                time.sleep(0.05)
            threading.Thread(target=others.watch, args=[ended], daemon=True).start()
            yield others
        except RuntimeError:  # torch's word for a lost connection, among other things
            for other in processes.values():
                with suppress(subprocess.TimeoutExpired):
                    other.wait(2 * _GRACE_SECONDS / len(processes))
            others.check()
            raise
        finally:
            ended.set()
            for other in processes.values():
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
    """Run as a started rank, which ends with the first rank and leaves the messages to it."""

    def end_with_first_rank() -> None:
        os.read(sys.stdin.fileno(), 1)  # the pipe closes even if that rank is killed
        os._exit(1)

    threading.Thread(target=end_with_first_rank, daemon=True).start()
    try:
        yield
    except InputError as error:
        _own_note().write_text(str(error), "utf-8", errors="backslashreplace")
        sys.exit(1)
    except RuntimeError:
        time.sleep(_GRACE_SECONDS)  # if the first rank hung up, it ends us before we complain
        raise
    except KeyboardInterrupt:
        sys.exit(130)


def _own_note() -> Path:
    return Path(os.environ[_FOLDER], os.environ["RANK"])


def _meeting_point(folder: str) -> str:
    return f"file:///{Path(folder).as_posix().lstrip('/')}/store"
