"""The Lightning module: any LPN under any loss."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from copy import deepcopy
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor
from torch.optim import Adam, Optimizer

from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.reporting.scores import psnr
from lpn_pipeline.reporting.training_log import Example, TrainingRow
from lpn_pipeline.tensors import totals, widest
from lpn_pipeline.training.checkpoints import Checkpoint
from lpn_pipeline.training.losses import Loss
from lpn_pipeline.training.plan import Plan


class Diverged(ArithmeticError):
    """The loss, its gradient or the weights are not finite, at the step given."""


@contextmanager
def relative_step(lpn: LPN) -> Iterator[None]:
    """Scale what the optimiser does inside by each weight's size, or by a tenth of its kernel's."""
    before = [weight.detach().clone() for weight in lpn.parameters()]
    yield
    for weight, old in zip(lpn.parameters(), before, strict=True):
        size = old.abs() + (old.abs().mean((2, 3), keepdim=True) / 10 if old.ndim == 4 else 0)
        weight.detach().copy_(old.lerp(weight.detach(), size))


class LPNModule(LightningModule):
    def __init__(self, lpn: LPN, loss: Loss, plan: Plan, resumed: Checkpoint) -> None:
        super().__init__()
        self.lpn, self.loss, self.plan = lpn.train().requires_grad_(True), loss, plan
        # DDP waits for a gradient of every parameter that asks for one.
        lpn.weight_law.requires_grad_(loss.trains_weight_law)
        if resumed.weights:
            lpn.load_state_dict(resumed.weights)
        self.history = list(resumed.history)
        self.example: Example | None = None
        #: The weights with the best validation score, if this start has reached them.
        self.best: dict[str, Tensor] = {}
        self._resumed_moments = resumed.moments
        self._losses: list[Tensor] = []
        self._scores: list[float] = []

    def configure_optimizers(self) -> Optimizer:
        optimiser = self.new_optimiser()
        optimiser.load_state_dict(optimiser.state_dict() | {"state": self._resumed_moments})
        return optimiser

    def new_optimiser(self) -> Optimizer:
        groups = [
            {"params": [weight], "factor": self.rate_factor(name)}
            for name, weight in self.lpn.named_parameters()
        ]
        return Adam(groups, betas=(0.9, self.plan.beta2), fused=True)

    def rate_factor(self, name: str) -> float:
        """The factor on the learning rate of one parameter."""
        return self.lpn.learning_rate_factors.get(name.rpartition(".")[2], 1.0)

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> Tensor:
        clean, seeds = batch
        loss = self.loss(self.lpn, clean, seeds.tolist(), len(self.history) / self.plan.steps)
        self._losses.append(loss.detach())
        return loss

    def on_before_optimizer_step(self, optimizer: Optimizer) -> None:
        step = len(self.history)
        mean = self.trainer.strategy.reduce(torch.stack(self._losses).mean())
        self._losses.clear()
        gradients = [weight.grad for weight in self.parameters() if weight.grad is not None]
        loss, gradient_norm = totals(mean, torch.nn.utils.get_total_norm(gradients))
        if not math.isfinite(loss + gradient_norm):
            raise Diverged(step + 1)
        rate = self.plan.learning_rate_at(step)
        for group in optimizer.param_groups:
            group["lr"] = rate * group["factor"]
        self.history.append(TrainingRow(step + 1, loss, rate))

    def optimizer_step(self, *arguments: Any, **options: Any) -> None:
        with relative_step(self.lpn) if self.plan.relative_steps else nullcontext():
            super().optimizer_step(*arguments, **options)
        self.lpn.project()
        if not torch.nn.utils.get_total_norm(self.parameters()).isfinite():
            raise Diverged(len(self.history))

    def validation_step(self, clean: Tensor, index: int) -> None:
        # The ranks share the images, in such a way that the first gets the one that it draws.
        from_middle = index - self._validation_count() // 2
        if from_middle % self.trainer.world_size != self.global_rank:
            return
        score, example = self.validated(clean, index)
        self._scores.append(score)
        if from_middle == 0:
            self.example = example

    def validated(self, item: Tensor, index: int) -> tuple[float, Example | None]:
        """A validation item's score in dB, and its pictures."""
        truth, _, result = example = self.restored(item, seed=index)
        return psnr(result, truth), example

    def on_validation_epoch_end(self) -> None:
        own = torch.tensor(sum(self._scores), dtype=widest(self.lpn.weight_law), device=self.device)
        mean = float(self.trainer.strategy.reduce(own, reduce_op="sum")) / self._validation_count()
        self.history[-1] = self.history[-1]._replace(val_psnr=mean)
        self._scores.clear()
        if self.is_at_its_best():
            self.best = deepcopy(self.lpn.state_dict())

    def is_at_its_best(self) -> bool:
        """Whether the last step was validated, and scored higher than any before it."""
        *earlier, last = [row.val_psnr for row in self.history] or [None]
        return last is not None and all(last > score for score in earlier if score is not None)

    def best_network(self) -> LPN | None:
        """A copy of the network with the best weights, and with its automatic weight set."""
        if not self.best:
            return None
        lpn = deepcopy(self.lpn)
        lpn.load_state_dict(self.best)
        self.loss.set_weight_law(lpn)
        return lpn

    def _validation_count(self) -> int:
        return int(self.trainer.num_val_batches[0])

    @torch.no_grad()
    def restored(self, clean: Tensor, seed: int) -> Example:
        degraded, result = self.loss.restore(self.lpn, clean.to(self.device), seed)
        # Of a stack, the middle slice.
        planes = (image.cpu().reshape(-1, *image.shape[-2:]) for image in (clean, degraded, result))
        truth, degraded, result = (each[len(each) // 2] for each in planes)
        return truth.numpy(), degraded.numpy(), result.numpy()

    def checkpoint(self) -> Checkpoint:
        """A copy of the weights, the optimiser's state and the history."""
        moments = self.trainer.optimizers[0].state_dict()["state"]
        return Checkpoint(deepcopy(self.lpn.state_dict()), deepcopy(moments), list(self.history))
