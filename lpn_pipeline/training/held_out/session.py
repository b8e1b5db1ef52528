"""From a prior and measured scans to the better of that prior and the trained one."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.errors import require
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.scaling import bright_level
from lpn_pipeline.reporting.training_log import Example
from lpn_pipeline.training.checkpoints import Checkpoint
from lpn_pipeline.training.datamodule import Examples, ImageDataModule
from lpn_pipeline.training.held_out.loss import HeldOut
from lpn_pipeline.training.held_out.slices import MeasuredSlices
from lpn_pipeline.training.module import LPNModule
from lpn_pipeline.training.recipe import Recipe

#: In dB. The best of several validations gains so much by chance.
LEAST_GAIN = 0.01
#: The factor on the pooling's learning rate. A trained prior has switched most of its pooling off,
#: and at the usual rate so short a training cannot switch it on again.
POOLING_RATE = 3.0


class Outcome(NamedTuple):
    prior: LPN
    #: In dB, on the reserved samples. It is 0 where `prior` is the one that training began with.
    gain: float
    message: str


class HeldOutSession:
    """One training of `lpn`, which began as `first`. Building it writes nothing."""

    def __init__(
        self,
        lpn: LPN,
        first: LPN,
        slices: MeasuredSlices,
        recipe: Recipe,
        resumed: Checkpoint,
        pass_over: Callable[[str], None],
    ) -> None:
        require(
            lpn.guaranteed and lpn.differentiable,
            "loss=held_out needs an LPN with a differentiable activation. Start from ct or mri.",
        )
        for key in ("crop", "noise_std", "calibration_images"):
            if getattr(recipe, key):
                pass_over(f"loss=held_out takes whole slices as they were measured, and no {key}.")
        self.first, self.plan = deepcopy(first), recipe
        lpn.modality, lpn.guide = slices.modality, None
        lpn.couplings.clear()
        self.loss = HeldOut(
            slices, recipe.solver_loss.iterations, recipe.solver_loss.unrolled_steps
        )
        self.module = _Module(lpn, self.loss, recipe, resumed)
        self.data = ImageDataModule(
            [], [], replace(recipe, validation_images=0), "", len(resumed.history)
        )
        self.data.examples = _Seeds([], recipe, slices.modality)
        self.data.validation = [torch.tensor(number) for number in slices.validated]

    def outcome(self, best: LPN | None, device: torch.device) -> Outcome:
        """`best` is the network of the step with the best validation score.

        It must beat the first prior by more than chance, each without a guide. It inherits the
        first's guide where it gains by it, and must then beat the first with that guide too.
        """
        first, rows = self.first.to(device), self.module.history
        before = self._score(first)
        scored = [(row.val_psnr, row.step) for row in rows if row.val_psnr is not None]
        score, step = max(scored, default=(before, 0))
        (unguided := deepcopy(first)).guide = None
        has_learned = score >= (self._score(unguided) if first.guide else before) + LEAST_GAIN
        if best and first.guide:
            (guided := deepcopy(best).to(device)).guide = first.guide
            if (guided_score := self._score(guided)) > score:
                best, score = guided, guided_score
        if best is None or not has_learned or score <= before:
            message = (
                "Training gained nothing on the samples that it never saw, so the model is the one "
                "that it began with. That may suit these scans already. If not, try more scans, "
                "more steps or a lower learning_rate."
            )
            return Outcome(first, 0.0, message)
        message = (
            f"The error on the samples that training never saw fell by {score - before:.3f} dB, "
            f"or {1 - 10 ** ((before - score) / 20):.2%}. The model is that of step {step}"
            f"{', with the first guide' if best.guide else ''}."
        )
        return Outcome(best.to(device), score - before, message)

    def _score(self, lpn: LPN) -> float:
        return fmean(self.loss.score(lpn, number) for number in self.loss.slices.validated)

    def example(self, trained: LPN) -> Example:
        """A validated slice: its classical image, and what the two priors make of it."""
        number = torch.tensor(self.loss.slices.validated[len(self.loss.slices.validated) // 2])
        start, before = self.loss.restore(self.first, number, 0)
        images = start, before, self.loss.restore(trained, number, 0)[1]
        level = 1.2 * bright_level(before) or 1
        first, second, third = ((image / level).numpy(force=True) for image in images)
        return first, second, third


class _Module(LPNModule):
    loss: HeldOut

    def rate_factor(self, name: str) -> float:
        return super().rate_factor(name) * (POOLING_RATE if name.endswith("pooling") else 1)

    def validated(self, item: Tensor, index: int) -> tuple[float, Example | None]:
        return self.loss.score(self.lpn, int(item)), None


class _Seeds(Examples):
    def __getitem__(self, number: int) -> tuple[Tensor, int]:
        return torch.zeros(()), int(np.random.default_rng([self.plan.seed, number]).integers(2**31))
