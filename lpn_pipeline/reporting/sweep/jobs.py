"""Reading a sweep's jobs, so that a broken one costs no other."""

import hashlib
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.reporting.status import RunRecord, plain, read_run, read_versioned_json
from lpn_pipeline.reporting.tables import read_trace

_UNENDED = "It recorded no end: it was killed, or is still going."


@dataclass
class SweptJob:
    """One job of a sweep. `trace` and `preview` are of the slice in the job's own figure."""

    name: str
    status: str = "unreadable"
    message: str = ""
    record: RunRecord | None = None
    settings: dict[str, str] = field(default_factory=dict)
    scores: dict[str, float] = field(default_factory=dict)
    trace: list[dict[str, Any]] = field(default_factory=list)
    preview: bytes = b""
    #: A hash of all its reconstructed slices.
    digest: str = ""

    @property
    def label(self) -> str:
        swept = ", ".join(f"{key}={value}" for key, value in self.settings.items())
        return swept or f"job {self.name}"


def read_jobs(sweep_folder: Path) -> list[SweptJob]:
    folders = sorted((path.parent for path in sweep_folder.rglob("run.json")), key=_natural_order)
    cause = (
        "holds no job (no run.json at any depth)" if sweep_folder.is_dir() else "is not a folder"
    )
    require(folders, f"{sweep_folder} {cause}. Give the folder that a run with -m printed.")
    return [_read_job(folder, folder.relative_to(sweep_folder).as_posix()) for folder in folders]


def same_image_warning(jobs: list[SweptJob]) -> str:
    """A warning if every finished job gave the same image, and otherwise an empty string."""
    finished = [job for job in jobs if job.status == "finished" and job.digest]
    if len(finished) < 2 or len({job.digest for job in finished}) > 1:
        return ""
    return (
        f"All {len(finished)} finished jobs gave the same image, so what was swept has no effect "
        "with these settings. gamma needs algorithm=scaled or auto, and lambda needs "
        "algorithm=averaged or auto."
    )


def _read_job(folder: Path, name: str) -> SweptJob:
    job = SweptJob(plain(name))
    try:
        job.record = read_run(folder)
        job.status = job.record["status"]
        job.message = _UNENDED if job.status == "running" else plain(str(job.record["error"] or ""))
        promised = job.status == "finished" and job.record["command"] != "verify"
        if promised or (folder / "metrics.json").exists():
            _read_results(folder, job)
    except (InputError, OSError) as error:
        # A job that failed keeps its own reason, which says more.
        if job.status in ("finished", "unreadable"):
            job.status, job.message = "unreadable", plain(str(error))
    return job


def _read_results(folder: Path, job: SweptJob) -> None:
    metrics = read_versioned_json(folder / "metrics.json")
    job.scores = {key: value for key, value in metrics.items() if isinstance(value, int | float)}
    if (folder / "preview.png").exists():
        job.preview = (folder / "preview.png").read_bytes()
    if (folder / "reconstruction.npy").exists():
        with (folder / "reconstruction.npy").open("rb") as file:
            job.digest = hashlib.file_digest(file, "sha256").hexdigest()
    slices = list(dict.fromkeys(row.get("slice") for row in read_trace(folder)))
    job.trace = [row for row in read_trace(folder) if row.get("slice") == slices[len(slices) // 2]]


def _natural_order(folder: Path) -> list[int | str]:
    pieces = re.split(r"(\d+)", folder.as_posix())
    return [int(piece) if piece.isdecimal() else piece for piece in pieces]
