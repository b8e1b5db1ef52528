"""What a run's defaults came to, and holding a resumed run to that."""

from dataclasses import replace
from typing import Any, NamedTuple

from lpn_pipeline.apps.job import Job
from lpn_pipeline.errors import require
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.storage import bundled_names, fingerprint, load_lpn
from lpn_pipeline.pipeline.choice import choose
from lpn_pipeline.reporting.parts import finished_slices
from lpn_pipeline.reporting.status import read_run
from lpn_pipeline.scans.scan import TREATMENT
from lpn_pipeline.solvers.solve import Method


class Treatment(NamedTuple):
    """What an earlier start of this run used. A new run has only the present version."""

    version: int = TREATMENT
    algorithm: str | None = None
    prior_sha256: str | None = None
    corrections: list[str] | None = None

    @classmethod
    def of(cls, job: Job) -> "Treatment":
        if not (job.continues() and (job.config["resume"] or finished_slices(job.folder))):
            return cls()
        resolved = read_run(job.folder).get("resolved", {"treatment": 1}) or {}
        version = resolved.get("treatment", TREATMENT)
        require(
            version <= TREATMENT,
            f"{job.folder} was begun by a later release. Upgrade lpn-pipeline.",
        )
        others: list[Any] = [resolved.get(name) for name in cls._fields[1:]]
        return cls(version, *others)

    def choose(
        self, method: Method, checkpoint: str | None, modality: str, suits_guide: bool
    ) -> tuple[Method, LPN]:
        method = replace(method, algorithm=self.algorithm or method.algorithm)
        if self.version == 1 and method.algorithm != "tv" and checkpoint in (None, "ct", "mri"):
            checkpoint = f"{checkpoint or modality}_v1"
        method, lpn = choose(method, checkpoint, modality, suits_guide)
        if self.prior_sha256 in (None, fingerprint(lpn)):
            return method, lpn
        # A bundled prior that is replaced stays in the package, under another name.
        same = [p for p in map(load_lpn, bundled_names()) if fingerprint(p) == self.prior_sha256]
        require(
            same,
            f"checkpoint={checkpoint} has changed since this run began, and one volume must not "
            "mix two priors. Put the earlier model back, or start a new run.",
        )
        return method, same[0]

    def resolved(self, method: Method, lpn: LPN, corrections: list[str]) -> dict[str, Any]:
        """For run.json."""
        require(
            self.corrections in (None, corrections),
            f"This run began with the corrections {self.corrections}, and would go on with "
            f"{corrections}, so its measurement has changed. Put it back, or start a new run.",
        )
        return {
            "treatment": self.version,
            "algorithm": method.algorithm,
            "prior_sha256": fingerprint(lpn),
            "corrections": corrections,
        }
