"""Solving the slices of a source. The command and the API both go through here."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.pipeline.measured import ThroughOwnOperator
from lpn_pipeline.pipeline.source import Request, Source
from lpn_pipeline.reporting.parts import SliceResult, TraceRow
from lpn_pipeline.reporting.scores import psnr
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.mri import MRIScan
from lpn_pipeline.scans.scan import Scan
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.record import Record
from lpn_pipeline.solvers.solve import Method, solve
from lpn_pipeline.solvers.weight import automatic_weight


def measured_source(scan: Scan, request: Request) -> Source:
    """Corrects and calibrates the scan. Each modality's libraries load only for its scans."""
    if request.problem.operator:
        return ThroughOwnOperator(scan, request)
    if isinstance(scan, CTScan):
        from lpn_pipeline.pipeline.measured_ct import MeasuredCT

        return MeasuredCT(scan, request)
    from lpn_pipeline.pipeline.measured_mri import MeasuredMRI

    assert isinstance(scan, MRIScan)
    return MeasuredMRI(scan, request)


@dataclass(frozen=True)
class Reconstructor:
    source: Source
    lpn: LPN
    method: Method

    @torch.no_grad()
    def solve_slice(
        self,
        index: int,
        acquisition: Acquisition,
        report: Callable[[TraceRow], None] = lambda row: None,
    ) -> SliceResult:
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
        fidelity = Fidelity(acquisition.operator, acquisition.measurement)
        image, trace = solve(self.lpn, fidelity, noise_std, method, record)
        seconds = time.perf_counter() - began
        weight = None
        if method.weighs_automatically():
            weight = automatic_weight(self.lpn, fidelity, noise_std, method.strength)
        return SliceResult(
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
            warnings=[*self.source.warnings, *acquisition.warnings],
            extras={k: extra.numpy(force=True) for k, extra in acquisition.extras(image).items()},
        )
