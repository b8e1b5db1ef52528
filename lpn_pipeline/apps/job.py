"""One job of a command: its folder, its config, and how it continues an earlier run."""

import shutil
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from lpn_pipeline.apps.settings import WandbSettings
from lpn_pipeline.errors import require
from lpn_pipeline.reporting.status import plain, read_run
from lpn_pipeline.reporting.tracking import Tracker, track

#: What may differ when a run continues. The rest defines its result.
ADJUSTABLE = {
    *("resume", "plugins", "max_gigabytes", "strategy", "wandb", "dataset.root", "workers"),
    *("steps", "micro_batch_size", "learning_rate", "final_learning_rate", "gradient_clip"),
    *("validate_every", "validation_images", "checkpoint_every", "calibration_images"),
    *("export", "fastmri_scores"),
}


@dataclass(frozen=True)
class Job:
    command: str
    folder: Path
    config: dict[str, Any]
    overrides: list[str]
    #: The name of the sweep's folder, if the job is part of one.
    sweep: str | None = None

    def resumed(self) -> "Job":
        """The job of the folder that `resume` names, with what is set now on top of it."""
        folder = Path(str(self.config["resume"])).expanduser().absolute()
        require(
            (folder / "run.json").is_file(),
            f"resume={self.config['resume']} holds no run.json. Give the folder of an earlier run.",
        )
        record = read_run(folder)
        require(
            record["command"] == self.command,
            f"resume={folder} is a run of lpn-{record['command']}. Use that command.",
        )
        # Keys that a later release added take their defaults.
        config = OmegaConf.create(self.config | {"architecture": {}} if self.command == "train" else self.config)
        config.merge_with(record["config"])
        for key in (override.partition("=")[0].lstrip("+") for override in self.overrides):
            if key.partition(".")[0] in self.config:
                OmegaConf.update(config, key, reduce(dict.get, key.split("."), self.config))  # type: ignore[arg-type]
        merged: Any = OmegaConf.to_container(config)
        changed = _differences(record["config"], merged)
        require(
            not changed,
            f"{', '.join(changed)} cannot change when a run resumes. Leave it as it was, or "
            "start a new run; checkpoint=FOLDER starts from these weights.",
        )
        earlier = [override for override in record["overrides"] if override not in self.overrides]
        return replace(self, folder=folder, config=merged, overrides=earlier + self.overrides)

    def continues(self) -> bool:
        """Whether the folder holds this very job, as it does when Slurm has requeued it."""
        if not (self.folder / "run.json").is_file():
            return False
        earlier = read_run(self.folder)["config"]
        return bool(self.config["resume"]) or earlier == plain(self.config)

    def track(
        self, wandb: WandbSettings, run_id: str | None = None
    ) -> AbstractContextManager[Tracker]:
        return track(
            self.folder,
            config=self.config,
            job_type=self.command,
            name=f"{self.sweep}/{self.folder.name}" if self.sweep else self.folder.name,
            group=wandb.group or self.sweep,
            project=wandb.project,
            entity=wandb.entity,
            mode=wandb.mode,
            run_id=run_id,
        )


def remove_if_unused(folder: Path) -> None:
    """Hydra makes a folder for every process, also for one that then writes elsewhere."""
    if folder.is_dir() and {path.name for path in folder.iterdir()} <= {".hydra"}:
        shutil.rmtree(folder, ignore_errors=True)


def _differences(earlier: dict[str, Any], now: dict[str, Any], prefix: str = "") -> list[str]:
    changed = []
    for key, value in earlier.items():
        if prefix + key in ADJUSTABLE:
            continue
        if isinstance(value, dict) and isinstance(now[key], dict):
            changed += _differences(value, now[key], f"{prefix}{key}.")
        elif value != now[key]:
            changed.append(prefix + key)
    return changed
