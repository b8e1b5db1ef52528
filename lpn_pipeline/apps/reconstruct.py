"""`lpn-reconstruct`."""

import logging
import sys
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from lpn_pipeline.apps.continuation import reason_to_start_again
from lpn_pipeline.apps.job import Job
from lpn_pipeline.apps.methods import idle_keys, method_and_prior
from lpn_pipeline.apps.ranks import Rank
from lpn_pipeline.apps.reconstruct_settings import ReconstructSettings
from lpn_pipeline.apps.signals import StopRequest, deferred_signals
from lpn_pipeline.apps.targets import build
from lpn_pipeline.errors import require
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.networks.storage import fingerprint
from lpn_pipeline.pipeline.problem_export import problem_arrays
from lpn_pipeline.pipeline.reconstruction import Reconstructor, measured_source
from lpn_pipeline.pipeline.simulated import Simulated
from lpn_pipeline.pipeline.source import Request, Source
from lpn_pipeline.progress import Bar, SliceBar
from lpn_pipeline.reporting import parts, run_folder
from lpn_pipeline.reporting.origin import Origin
from lpn_pipeline.reporting.parts import TraceRow
from lpn_pipeline.reporting.tracking import Tracker
from lpn_pipeline.scans.findings import Finding, merged

log = logging.getLogger(__name__)


class ReconstructionRun:
    """Everything that can be refused is, before `run` writes anything."""

    def __init__(self, job: Job, settings: ReconstructSettings, rank: Rank) -> None:
        self.job, self.settings, self.rank = job, settings, rank
        run_folder.check_outputs(settings.export, settings.fastmri_scores)
        require(
            settings.precision == 32 or rank.device.type != "mps",
            "Apple's MPS has no float64. Use precision=32, or strategy=cpu.",
        )
        self.source = source = _source(settings, rank.device)
        require(
            "complex" not in settings.export or source.modality == "mri",
            "export=complex needs the phase of MR images, which this run does not keep. "
            "Leave it out.",
        )
        require(
            "problem" not in settings.export or not source.is_joint,
            "export=problem writes one problem for each slice, and a cone beam's slices share "
            "theirs. Leave it out.",
        )
        require(
            "coil_maps" not in settings.export
            or (
                settings.measurement and source.modality == "mri" and not settings.problem.operator
            ),
            "export=coil_maps needs measured k-space, which this run does not read. Leave it out.",
        )
        pass_over = partial(job.pass_over, leads=rank.leads)
        self.method, self.lpn, unused = method_and_prior(settings, source, pass_over)
        self.lpn.to(rank.device, source.request.dtype)
        self.reconstructor = Reconstructor(
            source, self.lpn, self.method, rank.count, _warn, settings.across
        )
        layout, (iterations, tolerance) = self.reconstructor.layout, self.method.stopping()
        if not layout.kind:  # what takes no part must not tell this run's prior from an earlier one
            self.lpn.couplings.clear()
        self.resolved = {
            "algorithm": self.method.algorithm,
            "iterations": iterations,
            "tolerance": tolerance,
            "guaranteed": self.lpn.guaranteed,
            "unused_keys": [*unused, *self.method.unread()],
            "problem": source.name,
            "test_split": source.uses_test_split,
            "across": layout.kind,
            "prior_sha256": fingerprint(self.lpn),
            "data_sha256": source.fingerprint(),
            "corrections": source.plan.corrections if source.plan else [],
            "plan": source.plan.record() if source.plan else None,
        }

        kept = parts.finished_slices(job.folder)
        require(
            job.continues() or not kept,
            f"{job.folder} holds slices of another run. Use resume={job.folder} to finish it, "
            "or another hydra.run.dir.",
        )
        reason = None
        if job.continues() and run_folder.has_results(job.folder):
            reason = reason_to_start_again(job, self.resolved, source)
        if "coil_maps" in settings.export:  # which an earlier start may not have kept
            kept = {n for n in kept if "coil_maps" in parts.load_slice(job.folder, n).extras}
        indices = [index for index in source.indices if reason or index not in kept]
        self.pending = self.reconstructor.share(indices, rank.index)
        first = self.reconstructor.acquire((self.pending or source.indices)[0])
        for line in (*source.notes, *first.notes, *layout.notes):
            rank.say(line)
        # The first rank speaks for the whole scan, and each rank for its own slices.
        if rank.leads:
            self._warn_of_likely_mistakes()
            self.reconstructor.note(source.findings)
        rank.wait_for_all()  # no rank may still be reading the folder when the first one writes
        if reason:
            if rank.leads:
                place = run_folder.supersede(job.folder)
                print(f"All slices are made again, as {reason}. The earlier ones are in {place}.")
            rank.wait_for_all()

    def run(self) -> None:
        with deferred_signals() as stop, ExitStack() as stack:
            tracker = Tracker(None)
            if self.rank.leads:
                tracker = stack.enter_context(self.job.track(self.settings.wandb))
            try:
                self._reconstruct_pending(tracker, stop)
                self.rank.wait_for_all()
            except BaseException:
                if self.rank.leads and (kept := parts.finished_slices(self.job.folder)):
                    with self.rank.others.saving:
                        self._assemble(keep_parts=True)
                    done = f"{len(kept)} of {len(self.source.indices)} slices"
                    print(f"Kept {done}. Continue with resume={self.job.folder}")
                raise
            if self.rank.leads:
                with self.rank.others.saving:
                    metrics = self._assemble(keep_parts=False)
                tracker.log_reconstruction(self.job.folder, metrics)
        if self.rank.leads:
            if short := sum(entry["converged"] is False for entry in metrics["slices"]):
                print(self.method.shortfall(f"{short} slice{'s' * (short > 1)}"))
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

    def _reconstruct_pending(self, tracker: Tracker, stop: StopRequest) -> None:
        def report(index: int, row: TraceRow) -> None:
            tracker.log_iteration({"slice": index, **row.by_column()})
            bar.advance(index)
            self.rank.others.check()
            if stop():
                stop.exit()

        (limit, _), usual = self.method.stopping(), self.method.usual_iterations()
        bar = SliceBar(self._title(), len(self.pending), limit, not self.rank.leads, usual)
        solved = self.reconstructor.solve_slices(self.pending, report)
        with closing(bar), closing(solved):
            for result in solved:
                if "coil_maps" not in self.settings.export:  # they are as large as the scan
                    result.extras.pop("coil_maps", None)
                made_from = self.source.fingerprint(result.index)
                parts.save_slice(self.job.folder, replace(result, source_sha256=made_from))
                bar.finish(result.index)

    def _assemble(self, keep_parts: bool) -> dict[str, Any]:
        folder = self.job.folder
        results = (parts.load_slice(folder, n) for n in sorted(parts.finished_slices(folder)))
        findings = merged(Finding(**fields) for result in results for fields in result.findings)
        for finding in findings:
            if len(finding.slices) > 1:  # only the first of them has been named so far
                log.warning("%s", finding)
        return run_folder.assemble(
            folder,
            title=self._title(),
            exports=self.settings.export,
            fastmri_scores=self.settings.fastmri_scores,
            keep_parts=keep_parts,
            origins=self._origin,
            is_volume=lambda index: len(self.reconstructor.layout.run_of(index)) > 1,
            about_scan={
                "warnings": list(map(str, findings)),
                "findings": list(map(asdict, findings)),
            },
        )

    def _origin(self, index: int) -> Origin:
        problem = partial(problem_arrays, self.source, index)
        return self.source.origin(index)._replace(problem=problem)

    def _title(self) -> str:
        return f"{self.source.name}, {self.method.algorithm}"


def _warn(finding: Finding) -> None:
    with Bar.external_write_mode(sys.stderr):
        log.warning("%s", finding)


def _source(settings: ReconstructSettings, device: torch.device) -> Source:
    problem = settings.problem
    request = Request(
        problem,
        settings.slices,
        settings.seed,
        device,
        torch.float64 if settings.precision == 64 else torch.float32,
        settings.max_gigabytes,
        settings.memory_gigabytes,
        partial(build, "problem.operator", problem.operator or {}),
    )
    if not settings.measurement:
        return Simulated(settings.dataset, request)
    from lpn_pipeline.formats.readers import open_scan  # a dataset needs none of these readers

    path = Path(settings.measurement).expanduser()
    reading = Reading(path, settings.scan, problem.modality, settings.max_gigabytes)
    return measured_source(open_scan(reading), request)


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
