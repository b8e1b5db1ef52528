"""The processes of one job: started here, or by Slurm, submitit or torchrun.

Ranks that are started here run the job, not the command line, so a sweep never restarts in them.
"""

import os
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import torch
from torch import distributed

from lpn_pipeline.apps.settings import StrategySettings
from lpn_pipeline.errors import InputError, require

#: A rank waits this long for the others, which may have many more slices to finish.
PATIENCE = timedelta(hours=24)
_MEETING_POINT = "LPN_MEETING_POINT"


@dataclass(frozen=True)
class Rank:
    device: torch.device
    index: int = 0
    count: int = 1

    @property
    def leads(self) -> bool:
        return self.index == 0

    def say(self, line: str) -> None:
        if self.leads:
            print(line, flush=True)

    def share(self, text: str) -> str:
        """The first rank's text."""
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
def joined(strategy: StrategySettings, module: str, argument: str) -> Iterator[Rank]:
    """Join the job's ranks. Those still missing are started as `python -m module argument`."""
    on_gpu = strategy.device != "cpu" and torch.cuda.is_available()
    require(
        on_gpu or strategy.device != "gpu",
        "This strategy needs a CUDA GPU, and torch finds none. Use strategy=cpu or ddp_cpu.",
    )
    available = torch.cuda.device_count() if on_gpu else 1
    count = available if strategy.processes == "auto" else int(strategy.processes)
    place = _place_given_by_launcher()
    require(
        place is None or strategy.processes != 1,
        "Several tasks were started for this job, but its strategy has one process. "
        "Add strategy=ddp or ddp_cpu.",
    )
    with ExitStack() as stack:
        if place is None and count > 1:
            require(
                not on_gpu or count <= available,
                f"strategy.processes={count} needs as many GPUs. Use up to {available}.",
            )
            place = stack.enter_context(_local_ranks(count, [sys.executable, "-m", module, argument]))
        if place is None:
            yield Rank(torch.device("cuda:0" if on_gpu else "cpu"))
            return
        device = torch.device(f"cuda:{place.local_rank % available}" if on_gpu else "cpu")
        if on_gpu:
            torch.cuda.set_device(device)
        backend = "nccl" if on_gpu else "gloo"
        distributed.init_process_group(backend, place.meeting_point, PATIENCE, place.ranks, place.rank)
        stack.callback(distributed.destroy_process_group)
        yield Rank(device, place.rank, place.ranks)


def _place_given_by_launcher() -> _Place | None:
    environment = os.environ
    if int(environment.get("WORLD_SIZE", 1)) > 1:
        numbers = (int(environment[name]) for name in ("RANK", "LOCAL_RANK", "WORLD_SIZE"))
        return _Place(*numbers, environment.get(_MEETING_POINT, "env://"))  # type: ignore[call-arg]
    # A shell that salloc or sbatch opened has Slurm's variables too, but is not one of its tasks.
    if "SUBMITIT_EXECUTOR" in environment or int(environment.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
        import submitit

        job = submitit.JobEnvironment()
        if job.num_tasks > 1:
            host = job.hostnames[0] if job.num_nodes > 1 else _loopback()
            port = environment.get("MASTER_PORT", 20000 + zlib.crc32(job.job_id.encode()) % 10000)
            return _Place(job.global_rank, job.local_rank, job.num_tasks, f"tcp://{host}:{port}")
    return None


def _loopback() -> str:
    """Keep ranks on one machine off its network."""
    os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    return "127.0.0.1"


@contextmanager
def _local_ranks(count: int, command: list[str]) -> Iterator[_Place]:
    _loopback()
    threads = torch.get_num_threads()
    torch.set_num_threads(max(threads // count, 1))
    with tempfile.TemporaryDirectory() as folder:
        place = _Place(0, 0, count, Path(folder, "ranks").as_uri())
        environment = os.environ | {
            "WORLD_SIZE": str(count),
            "OMP_NUM_THREADS": str(torch.get_num_threads()),
            "PYTHONPATH": os.pathsep.join(sys.path),
            _MEETING_POINT: place.meeting_point,
        }
        others = [
            subprocess.Popen(
                command,
                env=environment | dict.fromkeys(("RANK", "LOCAL_RANK"), str(rank)),
                stdout=subprocess.PIPE,
                text=True,
            )
            for rank in range(1, count)
        ]
        try:
            yield place
        except RuntimeError:  # a lost connection: the rank that left may have said why
            if reason := "".join(_last_words(other) for other in others).strip():
                raise InputError(reason.splitlines()[0]) from None
            raise
        finally:
            torch.set_num_threads(threads)
            for other in others:
                other.kill()
                other.wait()


def _last_words(process: subprocess.Popen[str]) -> str:
    with suppress(subprocess.TimeoutExpired):
        return process.communicate(timeout=10)[0]
    return ""
