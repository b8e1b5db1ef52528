"""`lpn-train measurement=SCANS loss=held_out`."""

import logging
from functools import partial
from pathlib import Path

import torch

from lpn_pipeline.apps import train
from lpn_pipeline.errors import require
from lpn_pipeline.formats.readers import open_scan
from lpn_pipeline.formats.reading import Reading
from lpn_pipeline.formats.several import scans_in
from lpn_pipeline.networks.storage import MODEL_FILE, load_lpn, save_lpn
from lpn_pipeline.pipeline.choice import bundled_name
from lpn_pipeline.pipeline.measured import Measured
from lpn_pipeline.pipeline.reconstruction import measured_source
from lpn_pipeline.pipeline.source import Request
from lpn_pipeline.reporting.status import read_run
from lpn_pipeline.reporting.training_log import write_training_outputs
from lpn_pipeline.training.checkpoints import BEST_FILE, Checkpoint
from lpn_pipeline.training.held_out.session import HeldOutSession
from lpn_pipeline.training.held_out.slices import MeasuredSlices

#: The model that training began with, which the result must beat.
FIRST_FILE = "first.safetensors"
_TITLES = "Classical", "Before training", "After"

log = logging.getLogger(__name__)


class TrainingRun(train.TrainingRun):
    def _set_up(self, resumed: Checkpoint) -> None:
        job, settings, rank = self.job, self.settings, self.rank
        require(
            not resumed.history
            or read_run(job.folder)["config"]["validation_images"] == settings.validation_images,
            "validation_images chose the samples that this run keeps from training, so it cannot "
            "change. Leave it as it was.",
        )
        given = settings.measurement
        names = given if isinstance(given, list) else [given]
        paths = [path for name in names for path in scans_in(Path(str(name)).expanduser())]
        slices = MeasuredSlices([*map(self._source, paths)], settings.validation_images)
        count = f"{len(slices)} slice{'s' * (len(slices) > 1)}"
        rank.say(f"Learning from {count} of {len(paths)} scan{'s' * (len(paths) > 1)}.")

        name = bundled_name(slices.modality, slices.sources[0].is_complex)
        bundled = None if job.sets("architecture") else name
        lpn = self._network(resumed, slices.modality, settings.checkpoint or bundled)
        first = load_lpn(job.folder / FIRST_FILE) if resumed.history else lpn
        pass_over = partial(job.pass_over, leads=rank.leads)
        self.held_out = HeldOutSession(lpn, first, slices, settings, resumed, pass_over)
        self.module, self.data = self.held_out.module, self.held_out.data
        self.resolved = {"modality": slices.modality, "loss": settings.loss, "crop": None}
        self.resolved["data_sha256"] = slices.fingerprint()

    def _source(self, path: Path) -> Measured:
        settings, problem = self.settings, self.settings.problem
        scan = open_scan(Reading(path, settings.scan, problem.modality, settings.max_gigabytes))
        source = measured_source(
            scan,
            Request(
                problem,
                settings.slices,
                settings.seed,
                self.rank.device,
                torch.float32,
                settings.max_gigabytes,
            ),
        )
        for finding in source.findings if self.rank.leads else ():
            log.warning("%s: %s", path.name, finding)
        return source

    def run(self) -> None:
        if self.rank.leads and not self.module.history:
            save_lpn(self.held_out.first, self.job.folder / FIRST_FILE)
        super().run()

    def _finish(self) -> str:
        folder, history = self.job.folder, self.module.history
        best = load_lpn(folder / BEST_FILE) if (folder / BEST_FILE).exists() else None
        self.trained, gain, message = self.held_out.outcome(best, self.rank.device)
        save_lpn(self.trained, folder / MODEL_FILE)
        example = self.held_out.example(self.trained)
        score_name = self.module.loss.score_name
        write_training_outputs(folder, history, example, _TITLES, score_name, held_out_gain=gain)
        return message
