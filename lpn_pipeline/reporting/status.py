"""Every job's run.json: what was asked for, and how it ended."""

import json
import math
import signal
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NotRequired, TypedDict, cast

from lpn_pipeline.errors import InputError, require, require_readable
from lpn_pipeline.files import read_text, write_json

FORMAT_VERSION = 1

Status = Literal["running", "finished", "failed", "interrupted"]


class RunRecord(TypedDict):
    format_version: int
    command: str
    status: Status
    error: str | None
    overrides: list[str]
    config: dict[str, Any]
    #: What the defaults came to. Release 0.1.0 did not record it.
    resolved: NotRequired[dict[str, Any] | None]


@contextmanager
def record_run(
    folder: Path,
    command: str,
    config: Mapping[str, Any],
    overrides: Sequence[str],
    resolved: Mapping[str, Any] | None = None,
) -> Iterator[None]:
    """Record the block's outcome. A job left as `running` was killed, or is still going."""

    def write(status: Status, error: str | None = None) -> None:
        record = {"command": command, "status": status, "error": error}
        asked_for = {"overrides": overrides, "config": config, "resolved": resolved}
        write_json(
            folder / "run.json", plain({"format_version": FORMAT_VERSION} | record | asked_for)
        )

    write("running")
    try:
        yield
    except BaseException as error:
        status = status_after(error)
        write(status, _describe(error) if status == "failed" else None)
        raise
    write("finished")


def record_failure(folder: Path, error: Exception) -> None:
    """Mark a running job as failed, from a thread that is about to end its process."""
    write_json(folder / "run.json", plain({**read_run(folder), "status": "failed", "error": error}))


def read_run(folder: Path) -> RunRecord:
    path = folder / "run.json"
    record = read_versioned_json(path)
    kinds = {"command": str, "status": str, "overrides": list, "config": dict}
    for key, kind in kinds.items():
        require(
            isinstance(record.get(key), kind), f"{path} has no valid `{key}`. Run the job again."
        )
    return cast(RunRecord, {"error": None} | record)


def read_versioned_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON ({error}). Run the job again.") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} has no format_version, so no job wrote it. Check the path.")
    require_readable(path, version, FORMAT_VERSION)
    return content


def status_after(error: BaseException) -> Status:
    if not isinstance(error, SystemExit):
        return "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
    if isinstance(error.__context__, SystemExit):  # submitit exits again, once it has requeued
        return status_after(error.__context__)
    # Lightning turns Ctrl-C into exit(1), and SIGTERM into an exit without a code.
    signalled = error.code in (None, 128 + signal.SIGINT, 128 + signal.SIGTERM)
    if signalled or isinstance(error.__context__, KeyboardInterrupt):
        return "interrupted"
    return "finished" if error.code == 0 else "failed"


def plain(value: Any) -> Any:
    """Convert to what strict JSON holds. Anything else, such as a path or inf, becomes its text."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [plain(item) for item in value]
    if (
        value is None
        or isinstance(value, int)
        or (isinstance(value, float) and math.isfinite(value))
    ):
        return value
    # A file name need not be valid UTF-8.
    return str(value).encode(errors="backslashreplace").decode()


def _describe(error: BaseException) -> str:
    if isinstance(error, SystemExit) and isinstance(error.code, int):
        return f"Exited with code {error.code}."
    if isinstance(error, InputError | SystemExit):
        return str(error)
    return f"{type(error).__name__}: {error}"
