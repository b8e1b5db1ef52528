"""`lpn-train`."""

import inspect
import logging
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import torch

from lpn_pipeline.apps.continuation import require_same_data
from lpn_pipeline.apps.job import Job
from lpn_pipeline.apps.ranks import Rank
from lpn_pipeline.apps.signals import deferred_signals
from lpn_pipeline.apps.targets import build
from lpn_pipeline.apps.train_settings import TrainSettings
from lpn_pipeline.datasets.catalogue import open_dataset
from lpn_pipeline.datasets.slices import select_slices
from lpn_pipeline.errors import InputError, require
from lpn_pipeline.files import read_text, write_text
from lpn_pipeline.networks.guide import Guide
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.storage import ARCHITECTURES, MODEL_FILE, load_lpn, save_lpn
from lpn_pipeline.reporting.tracking import Tracker
from lpn_pipeline.reporting.training_log import write_training_outputs
from lpn_pipeline.solvers.proximal import require_differentiable
from lpn_pipeline.training import losses
from lpn_pipeline.training.calibration import calibrate
from lpn_pipeline.training.checkpoints import CHECKPOINT_FILE, Checkpoint, read_checkpoint
from lpn_pipeline.training.datamodule import ImageDataModule
from lpn_pipeline.training.fit import fit
from lpn_pipeline.training.guide.examples import GuideExamples
from lpn_pipeline.training.guide.module import DATA_WEIGHTS, GuideError, GuideModule
from lpn_pipeline.training.iteration_loss import ThroughIteration
from lpn_pipeline.training.module import LPNModule
from lpn_pipeline.training.plan import Plan
from lpn_pipeline.training.solver_loss import ThroughSolver

PAPER_NOISE_STD = {"ct": 0.05, "mri": 0.1}
#: An MRI mask needs long rows, and rows do not interact.
SMALL_CROPS = {"ct": (64, 64), "mri": (32, 128)}

log = logging.getLogger(__name__)


class TrainingRun:
    """One training job. Building it checks everything, before `run` writes anything."""

    def __init__(self, job: Job, settings: TrainSettings, rank: Rank) -> None:
        self.job, self.settings, self.rank = job, settings, rank
        for name in ("lightning.pytorch", "lightning.fabric"):
            logging.getLogger(name).setLevel(logging.ERROR)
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

        source = settings.dataset
        dataset = open_dataset(
            source.name, source.root, modality=source.modality, max_gigabytes=settings.max_gigabytes
        )
        rank.say(dataset.summary)
        modality, self.val = dataset.modality or "", dataset.split("val")
        require(modality, "These images may be CT or MRI. Set dataset.modality=ct or mri.")
        require(dataset.split("train"), f"dataset.root={source.root} has no train split. Add one.")
        require(
            self.val or not settings.calibration_images,
            "calibration_images needs a val split. Add a val folder or more patients, or use 0.",
        )

        torch.manual_seed(settings.seed)
        if settings.checkpoint:
            # A resumed run needs only its own folder: its starting point may be gone.
            lpn = _stored_network(job, settings, job.folder if done else settings.checkpoint)
        else:
            lpn = _new_network(job, settings, modality)
        lpn.modality = modality
        own_size = (lpn.native_size,) * 2 if lpn.native_size else SMALL_CROPS[modality]
        plan = replace(settings, crop=settings.crop or list(own_size))
        _prepare_guide(lpn, settings, rank)
        if rank.leads and settings.loss == "solver":
            _warn_if_ranks_regroup(plan, rank.count)
        trains_guide = settings.loss == "guide"
        self.module = (GuideModule if trains_guide else LPNModule)(
            lpn, _loss(settings, lpn, modality), plan, resumed
        )
        require(
            not settings.steps or any(weight.requires_grad for weight in lpn.parameters()),
            f"This network has no weights that loss={settings.loss} trains. Use loss=solver.",
        )
        self.resolved = {"modality": modality, "data_sha256": dataset.split("train").fingerprint()}
        if done:
            require_same_data(job, self.resolved["data_sha256"])
        self.data = ImageDataModule(dataset.split("train"), self.val, plan, modality, done)
        if trains_guide:
            count = settings.guide.first_passes
            self.data.examples = GuideExamples(dataset.split("train"), plan, lpn, count, job.folder)
        rank.wait_for_all()  # no rank may still be reading the folder when the first one writes

    def run(self) -> None:
        folder, module, rank = self.job.folder, self.module, self.rank
        with deferred_signals() as stop, ExitStack() as stack:
            tracker = self._open_tracker(stack)
            fit(
                module, self.data, folder, rank.device, lambda row: tracker.log(row._asdict()), stop
            )
            if len(module.history) < self.settings.steps:
                rank.say(f"Stopped at step {len(module.history)}. Continue with resume={folder}")
                stop.exit()
            if not rank.leads:
                return
            metrics = self._finish()
            tracker.log_image("figure", folder / "figure.png")
        print(f"{_scores(metrics)}\nResults: {folder}")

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

    def _finish(self) -> dict[str, Any]:
        folder, device = self.job.folder, self.rank.device
        module = self.module.to(device)
        module.loss.set_weight_law(module.lpn)
        if count := self.settings.calibration_images:
            chosen = select_slices(len(self.val), count)
            calibrate(module.lpn, [torch.tensor(self.val[i], device=device) for i in chosen])
        save_lpn(module.lpn, folder / MODEL_FILE)
        if isinstance(self.data.examples, GuideExamples):
            self.data.examples.discard()
        if module.example is None and self.settings.validation_images:
            module.example = module.restored(*self.data.example())
        return write_training_outputs(folder, module.history, module.example)


def _scores(metrics: dict[str, Any]) -> str:
    scores = [f"{metrics['steps']} step{'s' * (metrics['steps'] != 1)}"]
    if metrics["loss"] is not None:
        scores.append(f"last loss {metrics['loss']:.4g}")
    if metrics["val_psnr"] is not None:
        scores.append(f"validation PSNR {metrics['val_psnr']:.2f} dB")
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


def _new_network(job: Job, settings: TrainSettings, modality: str) -> LPN:
    arguments = dict(settings.architecture)
    name = arguments.pop("name", None)
    if "_target_" in arguments:
        lpn = build("architecture", arguments)
        require(
            isinstance(lpn, LPN), "architecture._target_ must be a subclass of lpn_pipeline.LPN."
        )
        return lpn
    name = f"paper_{modality}" if name == "paper" else name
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
        arguments |= {"activation": settings.activation.name, "delta": settings.activation.delta}
    else:
        require(
            not job.sets("activation"),
            f"architecture={name} has no activation. Add architecture=paper, or leave it out.",
        )
    return ARCHITECTURES[name](**arguments)


def _prepare_guide(lpn: LPN, settings: TrainSettings, rank: Rank) -> None:
    if settings.loss == "guide":
        require_differentiable(lpn, "guided")
        if lpn.guide is None:
            data_weight = DATA_WEIGHTS[str(lpn.modality)]
            lpn.guide = Guide(settings.guide.width, settings.guide.depth, data_weight)
    elif lpn.guide is not None:
        lpn.guide = None
        rank.say("The guide suits the prior as it was, so it is left out. See experiment=guide.")


def _loss(settings: TrainSettings, lpn: LPN, modality: str) -> losses.Loss:
    noise_std = settings.noise_std or PAPER_NOISE_STD[modality]
    match settings.loss:
        case "guide":
            return GuideError(modality)
        case "iteration":
            return ThroughIteration(noise_std, modality)
        case "mse":
            return losses.Denoising(noise_std)
        case "l1":
            return losses.AbsoluteError(noise_std)
        case "proximal_matching":
            return losses.ProximalMatching(noise_std, **asdict(settings.proximal_matching))
    require(lpn.differentiable, "loss=solver needs a differentiable activation. Use loss=mse.")
    keys = asdict(settings.solver_loss)
    return ThroughSolver(modality, convolves_crops=keys.pop("stand_in"), **keys)
