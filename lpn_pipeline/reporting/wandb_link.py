"""The job's end of the pipes to W&B's process. Sending never waits, and nothing here raises."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any


class Link:
    def __init__(self) -> None:
        self._messages: SimpleQueue[str] = SimpleQueue()
        self._answers: SimpleQueue[tuple[str, str]] = SimpleQueue()
        self.is_open = False
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.wandb_process"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,  # out of reach of Ctrl-C
            )
        except OSError:
            return
        self.is_open = True
        for pump in (self._write, self._read):
            Thread(target=pump, daemon=True).start()

    def send(self, name: str, *arguments: Any) -> None:
        if self.is_open:
            self._messages.put(json.dumps([name, *arguments], default=float) + "\n")

    def answers(self, patience: float = 0) -> Iterator[tuple[str, str]]:
        """The answers so far. With `patience`, wait for "done", or for so many silent seconds."""
        while True:
            try:
                kind, text = self._answers.get(patience > 0, patience)
            except Empty:
                if not patience:
                    return
                kind, text = "lost", f"it has not answered for {patience:g} s"
            if kind == "done":
                return
            if kind == "lost":
                self.close()
                yield "failed", text
                return
            yield kind, text

    def close(self) -> None:
        """Give up on the process. A sound one ends by itself, when the job does."""
        if self.is_open:
            self.is_open = False
            self._messages.put("")
            self._process.kill()
            self._process.wait()

    def _write(self) -> None:
        assert self._process.stdin
        with suppress(OSError), self._process.stdin as pipe:
            while unsent := self._messages.get().encode():
                while unsent:
                    unsent = unsent[pipe.write(unsent) :]

    def _read(self) -> None:
        assert self._process.stdout
        with suppress(OSError, ValueError), self._process.stdout as pipe:
            for line in pipe:
                kind, text = json.loads(line)
                self._answers.put((kind, text))
        self._answers.put(("lost", "its process has ended"))
