"""Whether the slices that an earlier start finished belong with those that this one will make."""

import math
from typing import Any

from lpn_pipeline import __version__
from lpn_pipeline.apps.job import Job
from lpn_pipeline.errors import require
from lpn_pipeline.networks.storage import bundled_names
from lpn_pipeline.pipeline.source import Source
from lpn_pipeline.progress import PATIENCE_SECONDS, progress
from lpn_pipeline.reporting.parts import finished_slices, load_slice
from lpn_pipeline.reporting.status import plain, read_run

#: Another machine rounds otherwise, which is no other plan.
_TOLERANCE = 1e-3


def reason_to_start_again(job: Job, resolved: dict[str, Any], source: Source) -> str | None:
    """Why the folder's results cannot be kept, or None if they can.

    An input or a user's model that has changed is refused, as that is likely a mistake.
    """
    record, now = read_run(job.folder), plain(resolved)
    if "resolved" not in record:
        return "release 0.1.0 began this run"
    if not (earlier := record["resolved"]):  # it was refused before it began
        return None
    checkpoint = job.config["checkpoint"]
    # The hash covers the couplings only where they take part.
    if earlier["prior_sha256"] != now["prior_sha256"] and earlier.get("across") == now["across"]:
        require(
            checkpoint in (None, *bundled_names()),
            f"checkpoint={checkpoint} has changed since this run began, and one volume must not "
            "mix two priors. Put the earlier model back, or start a new run.",
        )
        return "this release bundles another prior"
    if earlier["version"] != __version__:
        return f"release {earlier['version']} began this run"
    if finished := finished_slices(job.folder):
        require_same_data(job, now["data_sha256"])
    for index in progress("Comparing", sorted(finished), delay=PATIENCE_SECONDS):
        stored = load_slice(job.folder, index).source_sha256
        require(
            stored in (None, source.fingerprint(index)), _has_changed(job, f" in slice {index}")
        )
    if earlier["algorithm"] != now["algorithm"]:
        return f"the algorithm is now {now['algorithm']}"
    if earlier.get("across") != now["across"]:
        return f"the prior across slices or frames is now {'on' if now['across'] else 'off'}"
    return None if _agree(earlier.get("plan"), now["plan"]) else "the scan is now treated otherwise"


def require_same_data(job: Job, fingerprint: str) -> None:
    """Refuse to continue on other data. Another release may have read the same data otherwise."""
    earlier = read_run(job.folder).get("resolved") or {}
    is_same = earlier.get("data_sha256") in (None, fingerprint)
    require(is_same or earlier["version"] != __version__, _has_changed(job))


def _has_changed(job: Job, where: str = "") -> str:
    name = f"The dataset in {job.config['dataset']['root'] or job.config['dataset']['name']}"
    if measurement := job.config.get("measurement"):
        name = f"measurement={measurement}"
    has_keys = measurement or job.command != "train"
    others = "" if where or not has_keys else ", or a file that a key names has"
    return (
        f"{name} has changed{where} since this run began{others}. One run must not mix two "
        "inputs. Put the earlier files back, or start a new run."
    )


def _agree(earlier: Any, now: Any) -> bool:
    if isinstance(earlier, dict) and isinstance(now, dict):
        return earlier.keys() == now.keys() and all(_agree(earlier[k], now[k]) for k in now)
    if isinstance(earlier, list) and isinstance(now, list):
        return len(earlier) == len(now) and all(map(_agree, earlier, now))
    if isinstance(earlier, float) and isinstance(now, float):
        return math.isclose(earlier, now, rel_tol=_TOLERANCE)
    return bool(earlier == now)
