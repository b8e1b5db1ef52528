"""One job of a command: its folder, its config, and how it continues an earlier run."""

import logging
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lpn_pipeline.apps.arguments import INPUT_KEYS, literal
from lpn_pipeline.apps.settings import WandbSettings
from lpn_pipeline.errors import InputError, require
from lpn_pipeline.files import read_text
from lpn_pipeline.reporting.status import plain, read_run
from lpn_pipeline.reporting.tracking import Tracker, track

#: What may differ when a run continues. The rest defines its result.
ADJUSTABLE = {
    *("resume", "plugins", "max_gigabytes", "strategy", "wandb", "dataset.root", "workers"),
    *("steps", "micro_batch_size", "learning_rate", "final_learning_rate", "gradient_clip"),
    *("validate_every", "validation_images", "checkpoint_every", "calibration_images"),
    *("export", "fastmri_scores", "memory_gigabytes"),
}
_WEIGHTS = Path(__file__).parents[1] / "weights"

log = logging.getLogger(__name__)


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
        record: Any = read_run(folder) if (folder / "run.json").is_file() else _unbegun(folder)
        require(
            record,
            f"resume={self.config['resume']} holds no run.json. Give the folder of an earlier run.",
        )
        require(
            record["command"] == self.command,
            f"resume={folder} is a run of lpn-{record['command']}. Use that command.",
        )
        config = self._on_top_of(record["config"], self.overrides)
        # A group such as `experiment` is no key of the config, so it shows only as it was typed.
        added = [override for override in self.overrides if override not in record["overrides"]]
        groups = [key for key in map(_key, added) if key.partition(".")[0] not in self.config]
        earlier = OmegaConf.create(literal(record["config"]))
        unknown_then = [
            key
            for key in map(_key, added)
            if key not in ADJUSTABLE and OmegaConf.select(earlier, key, default=...) is ...
        ]
        changed = groups or unknown_then or _differences(record["config"], config)
        require(
            not changed,
            f"{', '.join(changed)} cannot change when a run resumes. Leave it as it was, or "
            "start a new run; checkpoint=FOLDER starts from these weights.",
        )
        _anchor_inputs(config, folder, set(map(_key, self.overrides)))
        typed = {_key(override): override for override in record["overrides"] + self.overrides}
        typed.pop("resume", None)
        return replace(self, folder=folder, config=config, overrides=list(typed.values()))

    def _on_top_of(self, earlier: dict[str, Any], overrides: list[str]) -> Any:
        # Keys that a later release added take their defaults. A network has only its own keys.
        defaults = {key: value for key, value in self.config.items() if key != "architecture"}
        config, now = OmegaConf.merge(literal(defaults), literal(earlier)), literal(self.config)
        for key in map(_key, overrides):
            if key.partition(".")[0] in self.config:
                OmegaConf.update(config, key, literal(OmegaConf.select(OmegaConf.create(now), key)))
        return OmegaConf.to_container(config, resolve=True)

    def continues(self) -> bool:
        """Whether the folder holds this very job, as it does when Slurm has requeued it."""
        if not (self.folder / "run.json").is_file():
            return False
        if self.config["resume"]:
            return True
        record, now = read_run(self.folder), plain(self.config)
        earlier = record["config"] | {"resume": None}
        # An older release's config lacks the newer keys, so there the same line must do.
        same_line = record["overrides"] == self.overrides and self.command == record["command"]
        return earlier == now or (same_line and self._on_top_of(earlier, []) == now)

    def sets(self, prefix: str) -> bool:
        """Whether an override on the command line begins so."""
        return any(override.lstrip("+").startswith(prefix) for override in self.overrides)

    def pass_over(self, reason: str, leads: bool = True) -> None:
        """Refuse a key that does not apply. A sweep sets it for other jobs, so there only warn."""
        if leads:
            require(self.sweep or self.config["resume"], f"{reason} Leave one of the keys out.")
            log.warning("%s The job goes on without that key.", reason)

    def track(
        self, wandb: WandbSettings, run_id: str | None = None
    ) -> AbstractContextManager[Tracker]:
        name = wandb.name or self.sweep
        return track(
            self.folder,
            config=self.config | {"resolved": read_run(self.folder).get("resolved")},
            run_job_type=self.command,
            run_name=f"{name}/{self.folder.name}" if self.sweep else name or self.folder.name,
            run_group=wandb.group or self.sweep,
            project=wandb.project,
            entity=wandb.entity,
            mode=wandb.mode,
            run_id=run_id,
        )


def _unbegun(folder: Path) -> dict[str, Any] | None:
    """What Hydra noted of a job that was killed while it still started or read its data."""
    try:
        config, settings = (
            OmegaConf.load(folder / ".hydra" / name) for name in ("config.yaml", "hydra.yaml")
        )
        record = {
            "command": settings.hydra.job.name,
            "overrides": list(settings.hydra.overrides.task),
            "config": OmegaConf.to_container(config, resolve=True),
        }
        return None if config.resume else record
    except (OSError, ValueError, OmegaConfBaseException, yaml.YAMLError):
        return None


def _key(override: str) -> str:
    return override.partition("=")[0].lstrip("+")


def _differences(earlier: dict[str, Any], now: dict[str, Any], prefix: str = "") -> list[str]:
    changed = []
    for key, value in earlier.items():
        if prefix + key in ADJUSTABLE:
            continue
        if isinstance(value, dict) and isinstance(now[key], dict):
            changed += _differences(value, now[key], f"{prefix}{key}.")
        elif value != now[key] and not (prefix + key in INPUT_KEYS and _has_moved(value, now[key])):
            changed.append(prefix + key)
    return changed


def _has_moved(earlier: object, now: object) -> bool:
    """Whether two paths end in the same name. Fingerprints tell whether the content is the same."""
    return (
        isinstance(earlier, str) and isinstance(now, str) and Path(earlier).name == Path(now).name
    )


def _anchor_inputs(config: dict[str, Any], folder: Path, typed_now: set[str]) -> None:
    """Make relative paths absolute, if the run began in another working folder."""
    try:
        began_in = Path(
            yaml.safe_load(read_text(folder / ".hydra" / "hydra.yaml"))["hydra"]["runtime"]["cwd"]
        )
    except (InputError, KeyError, TypeError, yaml.YAMLError):
        return
    if began_in == Path.cwd():
        return
    for key in INPUT_KEYS:
        group, _, name = key.rpartition(".")
        keys = config.get(group, {}) if group else config
        if not isinstance(typed := keys.get(name), str):
            continue
        if key == "checkpoint" and (_WEIGHTS / f"{typed}.safetensors").is_file():
            continue  # a bundled prior's name
        path = (Path.cwd() if key in typed_now else began_in) / typed
        if path.exists() or Path(f"{path}.cfl").exists():
            keys[name] = str(path)
