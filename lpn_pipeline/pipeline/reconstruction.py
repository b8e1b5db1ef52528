"""Solving the slices of a source. The command and the API both go through here."""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import torch

from lpn_pipeline.devices import torch_threads
from lpn_pipeline.errors import InputError
from lpn_pipeline.memory import OWN_GIGABYTES
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.pipeline.choice import across_for, choose_across
from lpn_pipeline.pipeline.measured import Measured, ThroughOwnOperator
from lpn_pipeline.pipeline.side_by_side import Task, side_by_side
from lpn_pipeline.pipeline.slab_solver import Finish, SlabSolver
from lpn_pipeline.pipeline.slabs import Layout, Slab
from lpn_pipeline.pipeline.source import Prepared, Request, Source
from lpn_pipeline.reporting.parts import SliceResult, TraceRow
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.findings import Finding, merged
from lpn_pipeline.scans.mri import MRIScan
from lpn_pipeline.scans.scan import Scan
from lpn_pipeline.solvers.solve import Method

_SLICES_ON_A_GPU = 4


def measured_source(scan: Scan, request: Request) -> Measured:
    """Corrects and calibrates the scan. Each modality's libraries load only for its scans."""
    if request.problem.operator:
        return ThroughOwnOperator(scan, request)
    if isinstance(scan, CTScan):
        from lpn_pipeline.pipeline.measured_cone import MeasuredCone
        from lpn_pipeline.pipeline.measured_ct import InNamedGeometry, MeasuredCT

        if request.problem.angles is not None:
            return InNamedGeometry(scan, request)
        is_flat_cone = scan.is_cone and scan.setting("detector") != "curved"
        return (MeasuredCone if is_flat_cone else MeasuredCT)(scan, request)
    from lpn_pipeline.pipeline.measured_mri import MeasuredMRI

    assert isinstance(scan, MRIScan)
    return MeasuredMRI(scan, request)


@dataclass
class Reconstructor:
    """Solves slabs, several at once where it can. Without the coupling, a slab is one slice.

    A slab's threads follow from the whole job, so no rank or restart changes its rounding.
    """

    source: Source
    lpn: LPN
    method: Method
    #: The processes that share this machine's cores, and the job's slices.
    ranks: int = 1
    #: Hears of each finding once, for the first slice that has it.
    warn: Callable[[Finding], None] = lambda finding: None
    #: The key of that name.
    across: bool | str = False
    #: What is wrong with the slices so far.
    findings: list[Finding] = field(default_factory=list, init=False)
    #: The last slice's operator, and what has been measured of it.
    _known: tuple[object, dict[str, Any]] = field(default=(None, {}), init=False)
    _acquired: dict[range, dict[int, Prepared]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self._threads = torch.get_num_threads()
        source, lpn, method = self.source, self.lpn, self.method
        self.layout = Layout(source, choose_across(self.across, method, lpn), self.ranks)
        kind = self.layout.kind
        across = across_for(lpn, method, source.modality, kind) if kind else None
        self._solver = SlabSolver(source, lpn, method, across)

    def share(self, indices: Iterable[int], rank: int) -> list[int]:
        """Those of the slices that one rank solves: whole slabs, dealt out in turn."""
        return [index for slab in self._slabs(indices)[rank :: self.ranks] for index in slab.kept]

    def acquire(self, index: int) -> Prepared:
        """Prepare a slice with the rest of its slab, and keep them for `solve_slices`."""
        (slab,) = self._slabs([index])
        if slab.solved not in self._acquired:
            self._acquired[slab.solved] = self._prepare(slab)
        return self._acquired[slab.solved][index]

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

        def task(slab: Slab) -> Task[list[Finish]]:
            prepared = self._acquired.pop(slab.solved, None) or self._prepare(slab)
            for index in slab.kept:
                self.note(prepared[index].findings)
            known = {index: self._facts(each.acquisition) for index, each in prepared.items()}
            return partial(self._solver.solve, prepared, slab.kept, known)

        if not (slabs := self._slabs(indices)):
            return
        most = self._most_at_once()
        threads = self._threads_each(most)
        on_cpu = self.source.request.device.type == "cpu"
        workers = min(most, len(slabs), self._threads // threads if on_cpu else _SLICES_ON_A_GPU)
        solved = side_by_side(map(task, slabs), workers, report)
        with torch_threads(threads), closing(solved):
            for finishes in solved:
                while finishes:  # each lets go of its slab, before the next one is read
                    yield finishes.pop(0)()

    def _slabs(self, indices: Iterable[int]) -> list[Slab]:
        """The job's slabs that hold any of these slices, with only those to be kept."""
        wanted = set(indices)
        slabs = (
            Slab(solved, [n for n in kept if n in wanted]) for solved, kept in self.layout.slabs
        )
        return [slab for slab in slabs if slab.kept]

    def _prepare(self, slab: Slab) -> dict[int, Prepared]:
        with torch_threads(self._threads_each(len(self.layout.slabs))):
            try:
                indices, slices = slab.solved, self.source.acquire_slab(slab.solved)
            except InputError:  # a damaged neighbour must not cost the slices that were asked for
                if (indices := range(slab.kept[0], slab.kept[-1] + 1)) == slab.solved:
                    raise
                slices = self.source.acquire_slab(indices)
        return {
            index: self._named(index, each) for index, each in zip(indices, slices, strict=True)
        }

    def _named(self, index: int, prepared: Prepared) -> Prepared:
        place = self.source.place(index)
        slices = (index,) if place.length * place.frames > 1 else ()
        return prepared._replace(findings=[replace(f, slices=slices) for f in prepared.findings])

    def _facts(self, acquisition: Acquisition) -> dict[str, Any]:
        if acquisition.operator is not self._known[0]:
            self._known = acquisition.operator, {}
        return self._known[1]

    def _threads_each(self, slabs: int) -> int:
        return min(max(self._threads * self.ranks // slabs, 1), self._threads)

    def _most_at_once(self) -> int:
        request, slabs = self.source.request, self.layout.slabs
        # A user's operator or denoiser, LEAP, and torch on MPS may not be thread-safe.
        is_foreign = request.problem.operator or request.problem.projector == "leap"
        is_foreign = is_foreign or not self.lpn.guaranteed
        if (
            len(slabs) == 1
            or self.source.is_joint  # its kernels fill the cores, and its slabs the memory
            or is_foreign
            or request.device.type == "mps"
            or not _kernels_are_thread_safe()
        ):
            return 1
        size = max(self.source.slab_bytes(slab.solved) for slab in slabs)
        return min(len(slabs), max(int((self.layout.gigabytes - OWN_GIGABYTES) * 1e9 / size), 1))


def _kernels_are_thread_safe() -> bool:
    """Whether two threads may start parallel loops. Without OpenMP or TBB, numba aborts."""
    import numba

    with torch_threads(torch.get_num_threads()):  # which numba resets as it starts
        numba.get_num_threads()
    return numba.threading_layer() != "workqueue"
