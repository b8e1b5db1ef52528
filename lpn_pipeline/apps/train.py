"""`lpn-train`."""

import inspect
import logging
from contextlib import ExitStack, suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from lpn_pipeline.apps.continuation import require_same_data
from lpn_pipeline.apps.job import Job
from lpn_pipeline.apps.ranks import Rank
from lpn_pipeline.apps.signals import deferred_signals
from lpn_pipeline.apps.targets import build, named_function
from lpn_pipeline.apps.train_settings import TrainSettings
from lpn_pipeline.datasets.catalogue import open_dataset
from lpn_pipeline.datasets.slices import Slices
from lpn_pipeline.errors import InputError, require
from lpn_pipeline.files import read_text, write_text
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.storage import ARCHITECTURES, MODEL_FILE, fingerprint, load_lpn, save_lpn
from lpn_pipeline.pipeline.keys import ProblemKeys
from lpn_pipeline.pipeline.problems import DEFAULT_PROBLEMS, NAMED_PROBLEMS, Simulable, as_problem
from lpn_pipeline.reporting.panels import save_preview
from lpn_pipeline.reporting.tracking import Tracker
from lpn_pipeline.reporting.training_log import TrainingRow, write_training_outputs
from lpn_pipeline.training.checkpoints import (
    BEST_FILE,
    CHECKPOINT_FILE,
    Checkpoint,
    read_checkpoint,
)
from lpn_pipeline.training.fit import fit
from lpn_pipeline.training.plan import Plan
from lpn_pipeline.training.session import GUIDE_DROPPED, Session, Task

log = logging.getLogger(__name__)


class TrainingRun:
    """One training job. Building it checks everything, before `run` writes anything."""

    resolved: dict[str, Any]

    def __init__(self, job: Job, settings: TrainSettings, rank: Rank) -> None:
        self.job, self.settings, self.rank = job, settings, rank
        require(
            settings.batch_size % rank.count == 0,
            f"batch_size={settings.batch_size} cannot be shared by {rank.count} ranks. "
            f"Use a multiple of {rank.count}.",
        )
        continues = job.continues()
        require(
            continues or not (job.folder / CHECKPOINT_FILE).exists(),
            f"{job.folder} holds another training run. Use resume={job.folder} to continue it, "
            f"or another hydra.{'sweep' if job.sweep else 'run'}.dir.",
        )
        resumed = read_checkpoint(job.folder) if continues else Checkpoint()
        done = len(resumed.history)
        require(
            done <= settings.steps,
            f"steps={settings.steps} is less than the {done} that {job.folder} has done. Use more.",
        )
        self._set_up(resumed)
        if done:
            require_same_data(job, self.resolved["data_sha256"])
        rank.wait_for_all()  # no rank may still be reading the folder when the first one writes

    def _set_up(self, resumed: Checkpoint) -> None:
        job, settings, rank, source = self.job, self.settings, self.rank, self.settings.dataset
        wanted = source.modality or settings.problem.modality
        dataset = open_dataset(
            source.name,
            source.root,
            modality=wanted if source.name == "sample" else source.modality,
            max_gigabytes=settings.max_gigabytes,
        )
        rank.say(dataset.summary)
        images = dataset.split("train")
        require(images, f"dataset.root={source.root} has no train split. Add one.")
        modality = settings.problem.modality or dataset.modality

        lpn = self._network(resumed, modality, settings.checkpoint)
        modality = modality or lpn.modality
        problem = _problem(settings, modality, images, rank.device)
        criterion = named_function("loss", settings.loss) if "." in settings.loss else None
        task = Task(images, dataset.split("val"), modality, problem, criterion)
        torch.manual_seed(settings.seed)  # of a new guide, and of any dropout
        pass_over = partial(job.pass_over, leads=rank.leads)
        self.session = session = Session(lpn, task, settings, resumed, job.folder, pass_over)
        session.check_problem(rank.device)
        self.module, self.data = session.module, session.data
        if session.drops_guide:
            rank.say(GUIDE_DROPPED)
        if rank.leads and session.plan.loss == "solver":
            _warn_if_ranks_regroup(session.plan, rank.count)
        self.resolved = {"modality": modality, "loss": session.plan.loss, "crop": session.plan.crop}
        self.resolved["data_sha256"] = images.fingerprint()

    def _network(self, resumed: Checkpoint, modality: str | None, checkpoint: str | None) -> LPN:
        job, settings = self.job, self.settings
        torch.manual_seed(settings.seed)
        if not checkpoint:
            return _new_network(job, settings, modality, self.rank)
        # A resumed run needs only its own folder: its starting point may be gone.
        return _stored_network(job, settings, job.folder if resumed.history else checkpoint)

    def run(self) -> None:
        folder, module, rank = self.job.folder, self.module, self.rank
        with deferred_signals() as stop, ExitStack() as stack:
            tracker = self._open_tracker(stack)
            fit(module, self.data, folder, rank.device, partial(self._report, tracker), stop)
            if len(module.history) < self.settings.steps:
                rank.say(f"Stopped at step {len(module.history)}. Continue with resume={folder}")
                stop.exit()
            if not rank.leads:
                return
            verdict = self._finish()
            tracker.log_image("figure", folder / "figure.png")
            tracker.summary({"prior_sha256": fingerprint(self.trained)})
            tracker.log_model([folder / MODEL_FILE, *folder.glob(BEST_FILE)])
        print(f"{verdict}\nResults: {folder}")

    def _report(self, tracker: Tracker, row: TrainingRow) -> None:
        tracker.log(row._asdict())
        if tracker.id and row.val_psnr is not None and self.module.example:
            path = self.job.folder / "wandb" / "validation" / f"{row.step}.png"
            with suppress(OSError):  # nothing of W&B's may stop the run
                save_preview(path, np.hstack(self.module.example), (0, 1))
                tracker.log_image("validation", path, step=row.step)

    def _open_tracker(self, stack: ExitStack) -> Tracker:
        if not self.rank.leads:
            return Tracker(None)
        id_file = self.job.folder / "wandb" / "run_id"
        earlier = None
        with suppress(InputError):  # nothing of W&B's may stop the run
            earlier = read_text(id_file) if self.module.history else None
        tracker = stack.enter_context(self.job.track(self.settings.wandb, earlier))
        if tracker.id:
            with suppress(OSError):
                write_text(id_file, tracker.id)
        return tracker

    def _finish(self) -> str:
        """Write the model and the scores, and say how it went."""
        folder, device = self.job.folder, self.rank.device
        module = self.module.to(device)
        self.session.finish(module.lpn, device)
        self.trained = module.lpn
        save_lpn(module.lpn, folder / MODEL_FILE)
        if module.is_at_its_best():
            save_lpn(module.lpn, folder / BEST_FILE)
        elif self.settings.calibration_images and (folder / BEST_FILE).exists():
            best = load_lpn(folder / BEST_FILE)
            self.session.finish(best, device)
            save_lpn(best, folder / BEST_FILE)
        if module.example is None and self.settings.validation_images:
            module.example = module.restored(*self.data.example())
        return _scores(write_training_outputs(folder, module.history, module.example))


def _scores(metrics: dict[str, Any]) -> str:
    scores = [f"{metrics['steps']} step{'s' * (metrics['steps'] != 1)}"]
    if metrics["loss"] is not None:
        scores.append(f"last loss {metrics['loss']:.4g}")
    if metrics["val_psnr"] is not None:
        scores.append(f"validation PSNR {metrics['val_psnr']:.2f} dB")
    if metrics["best_step"] not in (None, metrics["steps"]):
        best = f"{metrics['best_val_psnr']:.2f} dB at step {metrics['best_step']}"
        scores.append(f"and {best}, which is in {BEST_FILE}")
    return ", ".join(scores)


def _warn_if_ranks_regroup(plan: Plan, ranks: int) -> None:
    """Warn if ranks change the micro-batches, for each of which the loss draws one problem."""
    (alone, _), (shared, _) = plan.micro_batches(1), plan.micro_batches(ranks)
    if shared != alone:
        log.warning(
            "%d ranks take micro-batches of %d, and one process of %d, so their models differ. "
            "With micro_batch_size=%d they agree.",
            *(ranks, shared, alone, shared),
        )


def _stored_network(job: Job, settings: TrainSettings, source: str | Path) -> LPN:
    require(
        not job.sets("architecture.") and not job.sets("activation"),
        "checkpoint already fixes the network. Leave out architecture.* and activation.",
    )
    lpn = load_lpn(source)
    # A group brings its training settings, so naming the network's own is useful.
    name = settings.architecture.get("name", "")
    meant = [network for known, network in ARCHITECTURES.items() if known.startswith(name)]
    require(
        not job.sets("architecture=") or not name or type(lpn) in meant,
        f"checkpoint={settings.checkpoint} is not a network of architecture={name}. Leave one out.",
    )
    return lpn


def _new_network(job: Job, settings: TrainSettings, modality: str | None, rank: Rank) -> LPN:
    arguments = dict(settings.architecture)
    name = arguments.pop("name", None)
    if "_target_" in arguments:
        lpn = build("architecture", arguments)
        require(
            isinstance(lpn, LPN), "architecture._target_ must be a subclass of lpn_pipeline.LPN."
        )
        return lpn
    name = f"paper_{modality or 'ct'}" if name == "paper" else name
    require(name in ARCHITECTURES, f"architecture.name={name} is unknown. Use architecture=NAME.")
    parameters = inspect.signature(ARCHITECTURES[name]).parameters
    for key, value in arguments.items():
        require(key in parameters, f"architecture={name} has no key {key}. Leave it out.")
        kind = parameters[key].annotation
        require(
            type(value) in (int, kind),
            f"architecture.{key}={value} must be of type {kind.__name__}.",
        )
    if "activation" in parameters:
        arguments |= _activation(settings.activation)
    elif job.sets("activation"):
        job.pass_over(f"architecture={name} has no activation, as icnn and paper have.", rank.leads)
    return ARCHITECTURES[name](**arguments)


def _activation(keys: dict[str, Any]) -> dict[str, Any]:
    """The network's arguments for a built-in activation, or for a user's own."""
    if "_target_" in keys:
        return {"activation": build("activation", {k: v for k, v in keys.items() if k != "name"})}
    require(
        keys.keys() == {"name", "delta"} and type(keys["delta"]) in (int, float),
        "An activation has a name and a number as its delta, or else a _target_. Give one of them.",
    )
    return {"activation": keys["name"], "delta": float(keys["delta"])}


def _problem(
    settings: TrainSettings, modality: str | None, images: Slices, device: torch.device
) -> Simulable | None:
    """The problem that the keys name, or None if they name none."""
    keys, defaults = asdict(settings.problem), asdict(ProblemKeys())
    name, _, operator = (keys.pop(key) for key in ("name", "modality", "operator"))
    given = {key: value for key, value in keys.items() if value != defaults[key]}
    if operator:
        torch.manual_seed(settings.seed)  # a random mask is then the same on every rank
        built = build("problem.operator", operator, shape=tuple(settings.crop or images[0].shape))
        built = built.to(device) if isinstance(built, torch.nn.Module) else built
        return as_problem(built, {"noise_std": given["noise_std"]})[0]
    if not given and name not in NAMED_PROBLEMS:
        return None
    require(modality, "The problem may be CT or MRI. Name one, such as problem=ct_low_dose.")
    return as_problem(name if name in NAMED_PROBLEMS else DEFAULT_PROBLEMS[str(modality)], given)[0]
