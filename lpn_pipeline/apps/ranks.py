"""The processes of one job: started here, or by Slurm, submitit or torchrun.

Ranks that are started here run the job, not the command line, so a sweep never restarts in them.
"""

import logging
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from typing import NamedTuple

import torch
from torch import distributed

from lpn_pipeline import devices
from lpn_pipeline.apps import local_ranks
from lpn_pipeline.apps.settings import StrategySettings
from lpn_pipeline.errors import require

#: A rank waits this long for the others, which may have many more slices to finish.
PATIENCE = timedelta(hours=24)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Rank:
    device: torch.device
    index: int = 0
    count: int = 1
    others: local_ranks.Others = field(default_factory=local_ranks.Others)

    @property
    def leads(self) -> bool:
        return self.index == 0

    def say(self, line: str) -> None:
        if self.leads:
            print(line, flush=True)

    def share(self, text: str) -> str:
        """Give every rank the first rank's text."""
        box = [text]
        if self.count > 1:
            distributed.broadcast_object_list(box)
        return box[0]

    def wait_for_all(self) -> None:
        if self.count > 1:
            distributed.barrier()


class _Place(NamedTuple):
    rank: int
    local_rank: int
    ranks: int
    meeting_point: str


@contextmanager
def joined(
    strategy: StrategySettings, module: str, argument: str, in_sweep: bool
) -> Iterator[Rank]:
    """Join the job's ranks. Those still missing are started as `python -m module argument`."""
    device = devices.choose(strategy.device)
    on_gpu = device.type != "cpu"
    available = torch.cuda.device_count() if device.type == "cuda" else 1
    count = available if strategy.processes == "auto" else int(strategy.processes)
    place = _place_given_by_launcher()
    require(
        place is None or strategy.processes != 1,
        "Several tasks were started for this job, but its strategy has one process. "
        "Add strategy=ddp or ddp_cpu.",
    )
    require(
        place is None or not in_sweep or "SUBMITIT_EXECUTOR" in os.environ,
        "Under torchrun or srun, every task would run the whole sweep. Start -m once, without "
        "them: it starts local ranks itself, and Slurm tasks with hydra/launcher=slurm.",
    )
    is_first = place is None or place.rank == 0
    if is_first and strategy.device == "auto" and (advice := devices.unused_gpu()):
        log.warning("%s", advice)
    with ExitStack() as stack:
        others = local_ranks.Others()
        if place is None and count > 1:
            require(
                not on_gpu or count <= available,
                f"strategy.processes={count} needs as many GPUs. Use up to {available}.",
            )
            _loopback()
            command = [sys.executable, "-m", module, argument]
            others = stack.enter_context(local_ranks.started(count, command))
            place = _Place(0, 0, count, others.meeting_point)
        if place is None:
            yield Rank(device)
            return
        require(
            device.type in ("cpu", "cuda"),
            f"Several processes cannot share the {device.type} device. Use strategy=ddp_cpu.",
        )
        if on_gpu:
            device = torch.device("cuda", place.local_rank % available)
            torch.cuda.set_device(device)
        backend = "nccl" if on_gpu else "gloo"
        distributed.init_process_group(
            backend, place.meeting_point, PATIENCE, place.ranks, place.rank
        )
        stack.callback(distributed.destroy_process_group)
        yield Rank(device, place.rank, place.ranks, others)


def _place_given_by_launcher() -> _Place | None:
    environment = os.environ
    if int(environment.get("WORLD_SIZE", 1)) > 1:
        require(
            "RANK" in environment,
            "WORLD_SIZE is set, but RANK is not. Start the job with torchrun, or unset WORLD_SIZE.",
        )
        rank, ranks = int(environment["RANK"]), int(environment["WORLD_SIZE"])
        local_rank = int(environment.get("LOCAL_RANK", 0))
        return _Place(rank, local_rank, ranks, local_ranks.arrive() or "env://")
    # A shell that salloc or sbatch opened has Slurm's variables too, but is not one of its tasks.
    submitted = "SUBMITIT_EXECUTOR" in environment
    if submitted or int(environment.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
        from submitit import JobEnvironment
        from submitit.slurm.slurm import SlurmJobEnvironment

        # submitit finds its environment only in jobs that it submitted itself.
        job = JobEnvironment() if submitted else SlurmJobEnvironment()
        if job.num_tasks > 1:
            first_node = environment.get("MASTER_ADDR") or job.hostnames[0]
            host = first_node if job.num_nodes > 1 else _loopback()
            port = environment.get("MASTER_PORT", 20000 + zlib.crc32(job.job_id.encode()) % 10000)
            return _Place(job.global_rank, job.local_rank, job.num_tasks, f"tcp://{host}:{port}")
    return None


def _loopback() -> str:
    """The loopback address, which keeps ranks on one machine off its network."""
    if sys.platform != "win32":  # there gloo goes by the host's name
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo" if sys.platform == "linux" else "lo0")
    return "127.0.0.1"
