"""Reading a sweep's jobs, so that a broken one costs no other."""

import hashlib
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lpn_pipeline.errors import InputError, require
from lpn_pipeline.reporting.status import RunRecord, plain, read_run, read_versioned_json
from lpn_pipeline.reporting.tables import read_trace

_UNENDED = "It recorded no end: it was killed, or is still going."

#: Scores by seed and slice. A job with no slices, such as a training, has one for its seed.
Samples = dict[tuple[Any, Any], dict[str, float]]


@dataclass
class SweptJob:
    """One job of a sweep. `trace` and `preview` are of the slice in the job's own figure."""

    name: str
    folder: Path
    status: str = "unreadable"
    message: str = ""
    record: RunRecord | None = None
    settings: dict[str, str] = field(default_factory=dict)
    #: The keys that its command line named.
    typed: set[str] = field(default_factory=set)
    scores: dict[str, float] = field(default_factory=dict)
    samples: Samples = field(default_factory=dict)
    trace: list[dict[str, Any]] = field(default_factory=list)
    preview: bytes = b""
    #: A hash of all its reconstructed slices.
    digest: str = ""

    @property
    def resolved(self) -> dict[str, Any]:
        return (self.record.get("resolved") if self.record else None) or {}

    @property
    def seed(self) -> Any:
        return self.record["config"].get("seed") if self.record else None

    @property
    def uses_test_split(self) -> bool:
        """Older releases recorded it only where it was asked for."""
        dataset = self.record["config"].get("dataset", {}) if self.record else {}
        return bool(self.resolved.get("test_split", dataset.get("split") == "test"))

    @property
    def label(self) -> str:
        swept = ", ".join(f"{key}={value}" for key, value in self.settings.items())
        return swept or f"job {self.name}"


def read_jobs(*roots: Path) -> list[SweptJob]:
    """The jobs at any depth under the folders, each of which is a sweep or a run."""
    folders = list[Path]()
    for root in roots:
        found = [path.parent for path in root.rglob("run.json")]
        found = [path for path in found if "superseded" not in path.relative_to(root).parts]
        cause = "holds no job (no run.json at any depth)" if root.is_dir() else "is not a folder"
        require(found, f"{root} {cause}. Give the folder that a run or a sweep printed.")
        folders += [
            root.resolve() / path.relative_to(root) for path in sorted(found, key=_natural_order)
        ]
    shared = os.path.commonpath([root.resolve() for root in roots])
    return [_read_job(path, path.relative_to(shared).as_posix()) for path in dict.fromkeys(folders)]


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
    job = SweptJob(plain(name), folder)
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
    job.scores = _numbers(metrics)
    job.samples = {
        (job.seed, entry.get("slice")): _numbers(
            entry | {"seconds_per_slice": entry.get("seconds")}
        )
        for entry in metrics.get("slices", ())
    } or {(job.seed, None): job.scores}
    if (folder / "preview.png").exists():
        job.preview = (folder / "preview.png").read_bytes()
    if (folder / "reconstruction.npy").exists():
        with (folder / "reconstruction.npy").open("rb") as file:
            job.digest = hashlib.file_digest(file, "sha256").hexdigest()
    slices = list(dict.fromkeys(row.get("slice") for row in read_trace(folder)))
    job.trace = [row for row in read_trace(folder) if row.get("slice") == slices[len(slices) // 2]]


def _numbers(entries: dict[str, Any]) -> dict[str, float]:
    return {key: value for key, value in entries.items() if isinstance(value, int | float)}


def _natural_order(folder: Path) -> list[int | str]:
    pieces = re.split(r"(\d+)", folder.as_posix())
    return [int(piece) if piece.isdecimal() else piece for piece in pieces]
