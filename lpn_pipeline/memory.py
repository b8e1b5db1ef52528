"""How much memory a process may use."""

from contextlib import suppress
from pathlib import Path

import psutil
import torch

#: Python, torch and the other libraries, before any image is read.
OWN_GIGABYTES = 0.55
_GROUPS = Path("/sys/fs/cgroup")


def available_gigabytes(device: torch.device, ranks: int = 1) -> float:
    """A process's share of the machine, or of what a container or Slurm allows, or its GPU's."""
    on_host = min([psutil.virtual_memory().total, *_limits_of_groups()]) / 1e9
    if device.type == "cuda":
        return min(on_host, torch.cuda.get_device_properties(device).total_memory / 1e9)
    return on_host / ranks


def _limits_of_groups() -> list[int]:
    """Those of Linux's control groups, of either version, from this process's up to the root."""
    files = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            root = _GROUPS / controllers
            limit = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(name.lstrip("/"))
            files += [root / each / limit for each in (group, *group.parents)]
    limits = []
    for path in files:
        with suppress(OSError, ValueError):  # no such controller, or "max"
            limits.append(int(path.read_text()))
    return limits
