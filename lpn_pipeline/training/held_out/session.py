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
from lpn_pipeline.networks.guide import Guide
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.scaling import bright_level
from lpn_pipeline.reporting.training_log import Example
from lpn_pipeline.training.checkpoints import Checkpoint
from lpn_pipeline.training.datamodule import Examples, ImageDataModule
from lpn_pipeline.training.guide.module import LAST, LAST_RATE
from lpn_pipeline.training.held_out.loss import HeldOut
from lpn_pipeline.training.held_out.slices import MeasuredSlices
from lpn_pipeline.training.module import LPNModule
from lpn_pipeline.training.recipe import Recipe

#: In dB. The best of several validations gains so much by chance.
LEAST_GAIN = 0.01
#: The factor on the pooling's learning rate. A trained prior has switched most of its pooling off,
#: and at the usual rate so short a training cannot switch it on again.
POOLING_RATE = 3.0
#: The same for the guide, whose weights are far smaller.
GUIDE_RATE = 0.06
#: Of the second pass. A guide that is fitted to these scans leaves it less to mend.
DATA_WEIGHT = 0.5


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
        lpn.modality = slices.modality
        if slices.modality == "ct":  # a guide could learn the error that neighbouring views share
            lpn.guide = None
        elif lpn.guide:
            lpn.guide.settings["data_weight"] = DATA_WEIGHT
        lpn.couplings.clear()
        self.loss = HeldOut(
            slices, recipe.solver_loss.iterations, recipe.solver_loss.unrolled_steps
        )
        if slices.sources[0].is_complex:
            unguided = _with_guide(first, None).to(slices.sources[0].request.device)
            self.loss.own_weight = self.loss.phase_detail_under(unguided)
        self.module = _Module(lpn, self.loss, recipe, resumed)
        self.data = ImageDataModule(
            [], [], replace(recipe, validation_images=0), "", len(resumed.history)
        )
        self.data.examples = _Seeds([], recipe, slices.modality)
        self.data.validation = [torch.tensor(number) for number in slices.validated]

    def outcome(self, best: LPN | None, device: torch.device) -> Outcome:
        """`best` is the network of the step with the best validation score.

        It must beat the first prior by more than chance, each without a guide. It keeps its guide,
        or inherits the first's, where it gains by it. It must then beat the first as that is.
        """
        first, rows = self.first.to(device), self.module.history
        before = self._score(first)
        scored = [(row.val_psnr, row.step) for row in rows if row.val_psnr is not None]
        score, step = max(scored, default=(before, 0))
        unguided = self._score(_with_guide(first, None)) if first.guide else before
        has_learned = score >= unguided + LEAST_GAIN
        if best and (guide := best.guide or first.guide):
            guided_score = self._score(guided := _with_guide(best, guide).to(device))
            best = guided if guided_score > score else _with_guide(best, None)
            score = max(score, guided_score)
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
            f"{', with a guide' if best.guide else ''}."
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


def _with_guide(lpn: LPN, guide: Guide | None) -> LPN:
    copy = deepcopy(lpn)
    copy.guide = guide
    return copy


class _Module(LPNModule):
    loss: HeldOut

    def rate_factor(self, name: str) -> float:
        if name.startswith("guide."):
            return GUIDE_RATE * (LAST_RATE if name.endswith(LAST) else 1)
        return super().rate_factor(name) * (POOLING_RATE if name.endswith("pooling") else 1)

    def validated(self, item: Tensor, index: int) -> tuple[float, Example | None]:
        return self.loss.score(_with_guide(self.lpn, None), int(item)), None


class _Seeds(Examples):
    def __getitem__(self, number: int) -> tuple[Tensor, int]:
        return torch.zeros(()), int(np.random.default_rng([self.plan.seed, number]).integers(2**31))
