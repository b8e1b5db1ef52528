"""`lpn-reconstruct`."""

import logging
import sys
import time
from contextlib import ExitStack
from typing import Any

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from lpn_pipeline.apps.job import Job
from lpn_pipeline.apps.measured import Measured
from lpn_pipeline.apps.methods import idle_keys, method_of, weighs_automatically
from lpn_pipeline.apps.ranks import Rank
from lpn_pipeline.apps.reconstruct_settings import ReconstructSettings
from lpn_pipeline.apps.signals import StopRequest, deferred_signals
from lpn_pipeline.apps.simulated import Simulated
from lpn_pipeline.errors import require
from lpn_pipeline.networks.storage import default_prior, load_lpn
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.reporting import parts, run_folder
from lpn_pipeline.reporting.scores import psnr
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.proximal import require_differentiable
from lpn_pipeline.solvers.record import Record
from lpn_pipeline.solvers.solve import solve
from lpn_pipeline.solvers.weight import automatic_weight

log = logging.getLogger(__name__)


class ReconstructionRun:
    """Everything that can be refused is, before `run` writes anything."""

    def __init__(self, job: Job, settings: ReconstructSettings, rank: Rank) -> None:
        self.job, self.settings, self.rank = job, settings, rank
        run_folder.check_outputs(settings.export, settings.fastmri_scores)
        self.source = (Measured if settings.measurement else Simulated)(settings, rank.device)
        self.method = method_of(settings, self.source.modality)
        prior = settings.checkpoint or default_prior(self.source.modality, self.method.algorithm)
        self.lpn = load_lpn(prior).to(rank.device, self.source.dtype)
        if self.method.algorithm in ("envelope", "scaled"):
            require_differentiable(self.lpn, self.method.algorithm)

        kept = run_folder.finished_slices(job.folder)
        require(
            job.continues() or not kept,
            f"{job.folder} holds slices of another run. Use resume={job.folder} to finish it, "
            "or another hydra.run.dir.",
        )
        indices = self.source.indices
        self.pending = [index for index in indices if index not in kept][rank.index :: rank.count]
        shown = self.pending[0] if self.pending else indices[0]
        first, notes = self.source.acquire(shown)
        self._acquired = {shown: first}
        for line in (*self.source.notes, *notes):
            rank.say(line)
        if rank.leads:
            self._warn_of_likely_mistakes()
        rank.wait_for_all()  # no rank may still be reading the folder when the first one writes

    def run(self) -> None:
        with deferred_signals() as stop, ExitStack() as stack:
            if self.rank.leads:
                tracker = stack.enter_context(self.job.track(self.settings.wandb))
            try:
                self._reconstruct_pending(stop)
                self.rank.wait_for_all()
            except BaseException:
                if self.rank.leads and (kept := run_folder.finished_slices(self.job.folder)):
                    self._assemble(keep_parts=True)
                    done = f"{len(kept)} of {len(self.source.indices)} slices"
                    print(f"Kept {done}. Continue with resume={self.job.folder}")
                raise
            if self.rank.leads:
                metrics = self._assemble(keep_parts=False)
                tracker.log_reconstruction(self.job.folder, metrics)
        if self.rank.leads:
            print(f"{_scores(metrics)}\nResults: {self.job.folder}")

    def _warn_of_likely_mistakes(self) -> None:
        """Not refused, since a sweep over algorithms or priors does these on purpose."""
        for advice in idle_keys(self.settings, self.method):
            log.warning(advice)
        trained_on, modality = self.lpn.modality, self.source.modality
        if trained_on and trained_on != modality:
            log.warning(
                "The prior is for %s, and this is %s.", trained_on.upper(), modality.upper()
            )

    def _reconstruct_pending(self, stop: StopRequest) -> None:
        iterations, _ = self.method.stopping()
        total, quiet = iterations * len(self.pending), not self.rank.leads
        interval = 0.1 if sys.stderr.isatty() else 5  # a log file keeps every redraw
        with tqdm(desc=self._title(), total=total, disable=quiet, mininterval=interval) as bar:
            for index in self.pending:
                acquisition = self._acquired.pop(index, None) or self.source.acquire(index)[0]
                result = self._reconstruct(index, acquisition, bar, stop)
                run_folder.save_slice(self.job.folder, result)
                bar.total -= iterations - len(result.trace)

    @torch.no_grad()
    def _reconstruct(
        self, index: int, acquisition: Acquisition, bar: tqdm, stop: StopRequest
    ) -> run_folder.SliceResult:
        def shown(iterate: Tensor) -> np.ndarray:
            return acquisition.to_image(iterate).numpy(force=True)

        truth = None if acquisition.truth is None else acquisition.truth.numpy(force=True)
        trace = []

        def record(iterate: Tensor, row: Record) -> None:
            score = None if truth is None else psnr(shown(iterate), truth, acquisition.data_range)
            trace.append(parts.TraceRow(psnr=score, **row._asdict()))
            bar.update()
            if stop():
                stop.exit()

        began = time.perf_counter()
        fidelity = Fidelity(acquisition.operator, acquisition.measurement)
        image, _ = solve(self.lpn, fidelity, acquisition.noise_std, self.method, record)
        seconds = time.perf_counter() - began
        weight = None
        if weighs_automatically(self.method):
            weight = automatic_weight(
                self.lpn, fidelity, acquisition.noise_std, self.method.strength
            )
        return run_folder.SliceResult(
            index,
            shown(image),
            shown(fidelity.start),
            truth,
            trace,
            seconds,
            acquisition.data_range,
            weight=weight,
            volume=self.source.place(index),
        )

    def _assemble(self, keep_parts: bool) -> dict[str, Any]:
        return run_folder.assemble(
            self.job.folder,
            title=self._title(),
            exports=self.settings.export,
            fastmri_scores=self.settings.fastmri_scores,
            keep_parts=keep_parts,
        )

    def _title(self) -> str:
        return f"{self.source.name}, {self.method.algorithm}"


def _scores(metrics: dict[str, Any]) -> str:
    count = len(metrics["slices"])
    line = f"{count} slice{'s' * (count > 1)}, {metrics['seconds_per_slice']:.2f} s per slice"
    if "psnr" in metrics:
        line = (
            f"PSNR {metrics['psnr']:.2f} dB (start {metrics['start_psnr']:.2f}), "
            f"SSIM {metrics['ssim']:.3f} (start {metrics['start_ssim']:.3f}); {line}"
        )
    if metrics.get("fastmri_psnr") is not None:
        line += f"\nfastMRI's per-volume PSNR {metrics['fastmri_psnr']:.2f} dB"
    return line
