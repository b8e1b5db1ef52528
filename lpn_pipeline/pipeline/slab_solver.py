"""From a slab's prepared slices to their results."""

import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.networks.coupled import Coupled
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.slices import DEPTH
from lpn_pipeline.pipeline.across import Across, Posed
from lpn_pipeline.pipeline.side_by_side import Report
from lpn_pipeline.pipeline.source import Prepared, Source
from lpn_pipeline.reporting.parts import SliceResult, TraceRow
from lpn_pipeline.reporting.scores import psnr
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.record import Record
from lpn_pipeline.solvers.solve import Method, solve
from lpn_pipeline.solvers.weight import automatic_weight

#: Completes a solved slice. That may read the scan again, which only one thread may do.
Finish = Callable[[], SliceResult]


@dataclass
class _Member:
    """One slice of a problem."""

    index: int
    prepared: Prepared
    #: Its problem without the coupling.
    alone: Posed
    #: Its place along the depth, if the problem's iterate is a stack of the slices' own.
    place: int | None = None
    rows: list[TraceRow] = field(default_factory=list)

    def own(self, iterate: Tensor) -> Tensor:
        return iterate if self.place is None else iterate.select(DEPTH, self.place)

    def shown(self, own: Tensor) -> np.ndarray:
        return self.prepared.acquisition.to_image(own).numpy(force=True)

    @property
    def truth(self) -> np.ndarray | None:
        truth = self.prepared.acquisition.truth
        return None if truth is None else truth.numpy(force=True)

    def record(self, iterate: Tensor, row: Record) -> TraceRow:
        truth, peak = self.truth, self.prepared.acquisition.data_range
        score = None if truth is None else psnr(self.shown(self.own(iterate)), truth, peak)
        self.rows.append(TraceRow(psnr=score, pass_number=row.pass_number, **row._asdict()))
        return self.rows[-1]


@dataclass(frozen=True)
class SlabSolver:
    source: Source
    lpn: LPN
    method: Method
    across: Across | None = None

    @torch.no_grad()
    def solve(
        self,
        prepared: dict[int, Prepared],
        kept: list[int],
        known: dict[int, dict[str, Any]],
        report: Report,
    ) -> list[Finish]:
        """The kept slices of a slab. `known` has what has been measured of each one's operator."""
        began, solved = time.perf_counter(), []
        for members, posed in self._problems(self._members(prepared, known)):
            if wanted := [member for member in members if member.index in kept]:
                image, trace = solve(*posed, self.method, partial(_record, wanted, report))
                watched, share = posed.fidelity.operator.watched, _share(posed.prior)
                judged = image if watched is None else image * watched
                converged = self.method.has_converged(judged, trace)
                solved += [(member, member.own(image), converged, share) for member in wanted]
        seconds = (time.perf_counter() - began) / len(kept)
        return [partial(self._finish, *each, seconds) for each in solved]

    def _members(
        self, prepared: dict[int, Prepared], known: dict[int, dict[str, Any]]
    ) -> list[_Member]:
        members: list[_Member] = []
        for index, each in prepared.items():
            if self.source.is_joint and members:
                alone = members[0].alone
            else:
                own = each.acquisition
                fidelity = Fidelity(own.operator, own.measurement, known=known[index])
                alone = Posed(self.lpn, fidelity, own.noise_std)
            members.append(_Member(index, each, alone))
        return members

    def _problems(self, members: list[_Member]) -> Iterator[tuple[list[_Member], Posed]]:
        first = members[0]
        if self.source.is_joint:
            yield members, self.across.of_volume(first.alone) if self.across else first.alone
        elif self.across and len(members) > 1:
            is_whole = len(members) == len(self.source.neighbours(first.index))
            for run, posed in self.across.of_slices([each.alone for each in members], is_whole):
                stack = [replace(members[k], place=k - run.start) for k in run]
                yield stack if len(run) > 1 else [members[run.start]], posed
        else:
            yield from (([member], member.alone) for member in members)

    @torch.no_grad()
    def _finish(
        self, member: _Member, image: Tensor, converged: bool | None, share: float, seconds: float
    ) -> SliceResult:
        acquisition, method = member.prepared.acquisition, self.method
        findings = [*self.source.findings, *member.prepared.findings]
        weight = None
        if method.weighs_automatically():
            weight = automatic_weight(*member.alone, method.strength)
        return SliceResult(
            member.index,
            member.shown(image),
            member.shown(member.alone.fidelity.start),
            member.truth,
            member.rows,
            seconds,
            acquisition.data_range,
            weight=weight,
            volume=self.source.place(member.index),
            converged=converged,
            warnings=list(map(str, findings)),
            findings=list(map(asdict, findings)),
            extras={
                name: each.numpy(force=True) for name, each in acquisition.extras(image).items()
            },
            across=share,
        )


def _record(members: list[_Member], report: Report, iterate: Tensor, row: Record) -> None:
    for member in members:
        report(member.index, member.record(iterate, row))


def _share(prior: LPN) -> float:
    """How fully the prior couples its slices, from 0 to 1."""
    return prior.links.strengths.mean().item() if isinstance(prior, Coupled) else 0.0
