"""Solving the slices of a source. The command and the API both go through here."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.devices import torch_threads
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.pipeline.measured import ThroughOwnOperator
from lpn_pipeline.pipeline.side_by_side import Report, Task, side_by_side
from lpn_pipeline.pipeline.source import Prepared, Request, Source
from lpn_pipeline.reporting.parts import SliceResult, TraceRow
from lpn_pipeline.reporting.scores import psnr
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.findings import Finding, merged
from lpn_pipeline.scans.mri import MRIScan
from lpn_pipeline.scans.scan import Scan
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.record import Record
from lpn_pipeline.solvers.solve import Method, solve
from lpn_pipeline.solvers.weight import automatic_weight

_SLICES_ON_A_GPU = 4
#: A solve's memory, at most: for each pixel, and in copies of its measurement.
_BYTES_PER_PIXEL, _COPIES = 400, 10
#: Of `max_gigabytes`, for all the slices under way.
_MEMORY_SHARE = 0.5

#: Completes a solved slice. That may read the scan again, which only one thread may do.
Finish = Callable[[], SliceResult]


def measured_source(scan: Scan, request: Request) -> Source:
    """Corrects and calibrates the scan. Each modality's libraries load only for its scans."""
    if request.problem.operator:
        return ThroughOwnOperator(scan, request)
    if isinstance(scan, CTScan):
        from lpn_pipeline.pipeline.measured_ct import measured_ct

        return measured_ct(scan, request)
    from lpn_pipeline.pipeline.measured_mri import MeasuredMRI

    assert isinstance(scan, MRIScan)
    return MeasuredMRI(scan, request)


@dataclass
class Reconstructor:
    """Solves slices, several at once where it can.

    A slice's threads follow from the whole job, so no rank or restart changes its rounding.
    """

    source: Source
    lpn: LPN
    method: Method
    #: The processes that share this machine's cores, and the job's slices.
    ranks: int = 1
    #: Hears of each finding once, for the first slice that has it.
    warn: Callable[[Finding], None] = lambda finding: None
    #: What is wrong with the slices so far.
    findings: list[Finding] = field(default_factory=list, init=False)
    #: The last slice's operator, and what has been measured of it.
    _known: tuple[object, dict[str, Any]] = field(default=(None, {}), init=False)
    _acquired: dict[int, Prepared] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self._threads = torch.get_num_threads()

    def acquire(self, index: int) -> Prepared:
        """Prepare a slice, and keep it for `solve_slices`."""
        with torch_threads(self._threads_each(len(self.source.indices))):
            prepared = self.source.acquire(index)
        place = self.source.place(index)
        slices = (index,) if place.length * place.frames > 1 else ()
        findings = [replace(finding, slices=slices) for finding in prepared.findings]
        self._acquired[index] = prepared._replace(findings=findings)
        return self._acquired[index]

    def note(self, findings: Iterable[Finding]) -> None:
        for finding in findings:
            if all(finding.advice != earlier.advice for earlier in self.findings):
                self.warn(finding)
            self.findings = merged([*self.findings, finding])

    def solve_slices(
        self,
        indices: Sequence[int],
        report: Callable[[int, TraceRow], None] = lambda index, row: None,
    ) -> Generator[SliceResult, None, None]:
        """Yield results in any order. Only the caller's thread reads files and calls back."""

        def tasks() -> Iterator[Task[Finish]]:
            for index in indices:
                if index not in self._acquired:
                    self.acquire(index)
                prepared = self._acquired.pop(index)
                self.note(prepared.findings)
                if prepared.acquisition.operator is not self._known[0]:
                    self._known = prepared.acquisition.operator, {}
                yield partial(task, index, prepared, self._known[1])

        def task(index: int, prepared: Prepared, known: dict, relay: Report) -> Finish:
            return self._solve(index, prepared, partial(relay, index), known)

        if not indices:
            return
        first = self._acquired.get(indices[0]) or self.acquire(indices[0])
        most = self._most_at_once(first.acquisition)
        threads = self._threads_each(most)
        on_cpu = self.source.request.device.type == "cpu"
        workers = min(most, len(indices), self._threads // threads if on_cpu else _SLICES_ON_A_GPU)
        with torch_threads(threads), closing(side_by_side(tasks(), workers, report)) as solved:
            yield from (finish() for finish in solved)

    def _threads_each(self, slices: int) -> int:
        return min(max(self._threads * self.ranks // slices, 1), self._threads)

    def _most_at_once(self, acquisition: Acquisition) -> int:
        request, count = self.source.request, len(self.source.indices)
        # A user's operator or denoiser, LEAP, and torch on MPS may not be thread-safe.
        is_foreign = request.problem.operator or request.problem.projector == "leap"
        is_foreign = is_foreign or not self.lpn.guaranteed
        if (
            count == 1
            or is_foreign
            or request.device.type == "mps"
            or not _kernels_are_thread_safe()
        ):
            return 1
        measurement = acquisition.measurement
        size = _BYTES_PER_PIXEL * measurement.shape[-1] ** 2 + _COPIES * measurement.nbytes
        return min(count, max(int(_MEMORY_SHARE * request.max_gigabytes * 1e9 / size), 1))

    @torch.no_grad()
    def _solve(
        self,
        index: int,
        prepared: Prepared,
        report: Callable[[TraceRow], None],
        known: dict[str, Any],
    ) -> Finish:
        acquisition, findings = prepared.acquisition, [*self.source.findings, *prepared.findings]

        def shown(iterate: Tensor) -> np.ndarray:
            return acquisition.to_image(iterate).numpy(force=True)

        truth = None if acquisition.truth is None else acquisition.truth.numpy(force=True)
        rows: list[TraceRow] = []

        def record(iterate: Tensor, row: Record) -> None:
            score = None if truth is None else psnr(shown(iterate), truth, acquisition.data_range)
            rows.append(TraceRow(psnr=score, pass_number=row.pass_number, **row._asdict()))
            report(rows[-1])

        method, noise_std = self.method, acquisition.noise_std
        began = time.perf_counter()
        fidelity = Fidelity(acquisition.operator, acquisition.measurement, known=known)
        image, trace = solve(self.lpn, fidelity, noise_std, method, record)
        seconds = time.perf_counter() - began
        weight = None
        if method.weighs_automatically():
            weight = automatic_weight(self.lpn, fidelity, noise_std, method.strength)
        result = SliceResult(
            index,
            shown(image),
            shown(fidelity.start),
            truth,
            rows,
            seconds,
            acquisition.data_range,
            weight=weight,
            volume=self.source.place(index),
            converged=method.has_converged(image, trace),
            warnings=list(map(str, findings)),
            findings=list(map(asdict, findings)),
        )

        @torch.no_grad()
        def finish() -> SliceResult:
            extras = acquisition.extras(image)
            return replace(result, extras={k: v.numpy(force=True) for k, v in extras.items()})

        return finish


def _kernels_are_thread_safe() -> bool:
    """Whether two threads may start parallel loops. Without OpenMP or TBB, numba aborts."""
    import numba

    with torch_threads(torch.get_num_threads()):  # which numba resets as it starts
        numba.get_num_threads()
    return numba.threading_layer() != "workqueue"
