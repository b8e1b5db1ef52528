"""Running the trainer: checkpoints, the progress bar, and stopping on request."""

import logging
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy, SingleDeviceStrategy

from lpn_pipeline.errors import InputError
from lpn_pipeline.networks.storage import MODEL_FILE, save_lpn
from lpn_pipeline.precision import full_precision
from lpn_pipeline.progress import progress
from lpn_pipeline.reporting.tables import write_trace
from lpn_pipeline.reporting.training_log import TrainingRow
from lpn_pipeline.training.checkpoints import BEST_FILE, Checkpoint, write_checkpoint
from lpn_pipeline.training.datamodule import ImageDataModule
from lpn_pipeline.training.module import Diverged, LPNModule


@full_precision()
def fit(
    module: LPNModule,
    data: ImageDataModule,
    folder: Path | None,
    device: torch.device,
    report: Callable[[TrainingRow], None] = lambda row: None,
    stop_requested: Callable[[], bool] = lambda: False,
) -> None:
    """Train to the plan's last step, or until a stop is requested.

    With no folder, nothing is saved. Where a process group exists, its ranks train together,
    each on its own `device`.
    """
    plan, distributed = module.plan, torch.distributed.is_initialized()
    ranks = torch.distributed.get_world_size() if distributed else 1
    if len(module.history) >= plan.steps:
        return
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    supervisor = _Supervisor(module, folder, report, stop_requested)
    with warnings.catch_warnings(), supervisor.bar, suppress(_Stopped), _interruptible():
        warnings.filterwarnings("ignore", module="lightning")  # hints on workers and loggers
        Trainer(
            accelerator=device.type,
            devices=[device.index or 0] if device.type == "cuda" else 1,
            strategy=DDPStrategy() if distributed else SingleDeviceStrategy(device),
            # Named, so that Lightning neither launches processes nor requeues Slurm jobs itself.
            plugins=[_JoinedEnvironment() if distributed else LightningEnvironment()],
            max_steps=plan.steps - len(module.history),
            max_epochs=-1,
            accumulate_grad_batches=plan.micro_batches(ranks)[1],
            gradient_clip_val=plan.gradient_clip,
            reload_dataloaders_every_n_epochs=1,
            use_distributed_sampler=False,
            num_sanity_val_steps=0,
            callbacks=[supervisor],
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        ).fit(module, data)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Let Ctrl-C raise as it does anywhere else. Lightning would exit, and ignore the next one."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as stop:
        if not isinstance(stop.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, handler)
        raise KeyboardInterrupt from None


class _JoinedEnvironment(LightningEnvironment):
    """Tells Lightning about ranks that already run, so that it launches none."""

    creates_processes_externally = True

    def world_size(self) -> int:
        return torch.distributed.get_world_size()

    def global_rank(self) -> int:
        return torch.distributed.get_rank()

    def local_rank(self) -> int:
        return 0  # an index into the one device that this rank was given


@dataclass(eq=False)
class _Supervisor(Callback):
    """After each step it saves, reports and stops, as each is due."""

    module: LPNModule
    folder: Path | None
    report: Callable[[TrainingRow], None]
    stop_requested: Callable[[], bool]

    def __post_init__(self) -> None:
        self.done = len(self.module.history)
        #: The newest checkpoint, and the newest whose weights have since given a finite loss.
        self.saved = self.proven = Checkpoint()
        self.leads = not torch.distributed.is_initialized() or torch.distributed.get_rank() == 0
        self.on_sigterm = signal.getsignal(signal.SIGTERM)
        self.bar = progress(
            "Training", initial=self.done, total=self.module.plan.steps, disable=not self.leads
        )

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Lightning's own handler would exit in the middle of a step, before any checkpoint.
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self.on_sigterm)
        self.saved = self.proven = self.module.checkpoint()

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        # The epoch's last step is finished only once it has been validated.
        if len(self.module.history) > self.done and not trainer.is_last_batch:
            self._finish_step(trainer)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._finish_step(trainer)

    def on_exception(
        self, trainer: Trainer, pl_module: LightningModule, error: BaseException
    ) -> None:
        if not isinstance(error, Diverged):
            return
        if self.saved is not self.proven:
            self.module.lpn.load_state_dict(self.proven.weights)
            self._save(self.proven)
        step = len(self.proven.history)
        kept = (
            f"The checkpoint of step {step} is kept in {self.folder}. "
            if step and self.folder
            else ""
        )
        raise InputError(
            f"The loss is not finite at step {error}, so training stopped. "
            f"{kept}Lower learning_rate, or set gradient_clip."
        ) from None

    def _finish_step(self, trainer: Trainer) -> None:
        row, plan = self.module.history[-1], self.module.plan
        self.done, self.proven = row.step, self.saved
        stop = trainer.strategy.reduce_boolean_decision(self.stop_requested(), all=False)
        if self.leads and self.folder and self.module.is_at_its_best():
            self.module.loss.set_weight_law(self.module.lpn)
            save_lpn(self.module.lpn, self.folder / BEST_FILE)
        if stop or trainer.is_last_batch or row.step % plan.checkpoint_every == 0:
            self._save(self.module.checkpoint())
        if self.leads:
            self.report(row)
            self.bar.set_postfix(loss=f"{row.loss:.4g}", refresh=False)
            self.bar.update()
            if row.val_psnr is not None:
                score = f"{self.module.loss.score_name} {row.val_psnr:.2f} dB"
                self.bar.write(f"Step {row.step}: validation {score}")
        if stop:
            raise _Stopped

    def _save(self, checkpoint: Checkpoint) -> None:
        module, self.saved = self.module, checkpoint
        if self.leads and self.folder:
            module.loss.set_weight_law(module.lpn)
            save_lpn(module.lpn, self.folder / MODEL_FILE)
            write_checkpoint(self.folder, checkpoint)
            write_trace(self.folder, TrainingRow._fields, checkpoint.history)


class _Stopped(Exception):
    pass
