"""Whether the slices that an earlier start finished belong with those that this one will make."""

import math
from typing import Any

from lpn_pipeline import __version__
from lpn_pipeline.apps.job import Job
from lpn_pipeline.errors import require
from lpn_pipeline.networks.storage import bundled_names
from lpn_pipeline.reporting.status import plain, read_run

#: Another machine rounds otherwise, which is no other plan.
_TOLERANCE = 1e-3


def reason_to_start_again(job: Job, resolved: dict[str, Any]) -> str | None:
    """Why the folder's results cannot be kept, or None if they can.

    A measurement or a user's model that has changed is refused, as that is likely a mistake.
    """
    record, now = read_run(job.folder), plain(resolved)
    if "resolved" not in record:
        return "release 0.1.0 began this run"
    if not (earlier := record["resolved"]):  # it was refused before it began
        return None
    require(
        earlier.get("data_sha256") in (None, now["data_sha256"]),
        f"measurement={job.config['measurement']} has changed since this run began, and one "
        "volume must not mix two scans. Put the earlier file back, or start a new run.",
    )
    checkpoint = job.config["checkpoint"]
    if earlier["prior_sha256"] != now["prior_sha256"]:
        require(
            checkpoint in (None, *bundled_names()),
            f"checkpoint={checkpoint} has changed since this run began, and one volume must not "
            "mix two priors. Put the earlier model back, or start a new run.",
        )
        return "this release bundles another prior"
    if earlier["version"] != __version__:
        return f"release {earlier['version']} began this run"
    if earlier["algorithm"] != now["algorithm"]:
        return f"the algorithm is now {now['algorithm']}"
    return None if _agree(earlier.get("plan"), now["plan"]) else "the scan is now treated otherwise"


def _agree(earlier: Any, now: Any) -> bool:
    if isinstance(earlier, dict) and isinstance(now, dict):
        return earlier.keys() == now.keys() and all(_agree(earlier[k], now[k]) for k in now)
    if isinstance(earlier, list) and isinstance(now, list):
        return len(earlier) == len(now) and all(map(_agree, earlier, now))
    if isinstance(earlier, float) and isinstance(now, float):
        return math.isclose(earlier, now, rel_tol=_TOLERANCE)
    return bool(earlier == now)
