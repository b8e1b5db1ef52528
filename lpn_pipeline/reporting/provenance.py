"""Which code made a run."""

import subprocess
from contextlib import suppress
from pathlib import Path

_CLONE = Path(__file__).parents[2]


def commit() -> str | None:
    """The commit of the clone that this package runs from, or else of the working folder.

    It ends in "-dirty" if tracked files have changed. Without git or a repository, it is None.
    """
    folder = _CLONE if (_CLONE / ".git").exists() else Path.cwd()
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(command, cwd=folder, capture_output=True, timeout=5, check=True)
        return done.stdout.decode().strip()
    return None
