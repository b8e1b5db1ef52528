"""Training batches that depend only on the seed and the step, whatever the number of ranks."""

import logging
import signal
from collections.abc import Sequence

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from lpn_pipeline.datasets.slices import Slices, select_slices
from lpn_pipeline.errors import InputError
from lpn_pipeline.training.augmentation import augmented_crop, random_crop
from lpn_pipeline.training.plan import Plan

MOST_REDRAWS = 100

Images = Sequence[np.ndarray]

log = logging.getLogger(__name__)


class Examples(Dataset[tuple[Tensor, int]]):
    """Example n of the whole run: a clean image, and the seed of its noise."""

    def __init__(self, slices: Images, plan: Plan, modality: str) -> None:
        self.slices, self.plan, self.modality = slices, plan, modality
        # With augmentation every volume counts the same, so that a long one cannot dominate.
        self.groups = [range(len(slices))]
        if plan.augment and isinstance(slices, Slices):
            self.groups = slices.by_volume()
        self._damaged: set[int] = set()

    def __getitem__(self, number: int) -> tuple[Tensor, int]:
        random = np.random.default_rng([self.plan.seed, number])
        image = self.draw(random)
        if self.plan.augment:
            image = augmented_crop(image, self.plan.crop, self.modality, random)
        else:
            image = random_crop(image, self.plan.crop, random)
        return image[None], int(random.integers(2**31))

    def draw(self, random: np.random.Generator) -> Tensor:
        for _ in range(MOST_REDRAWS):
            group = self.groups[random.integers(len(self.groups))]
            index = group[random.integers(len(group))]
            if index not in self._damaged:
                if (image := _read(self.slices, index)) is not None:
                    return image
                self._damaged.add(index)
        raise InputError("Nearly all training images are damaged. Copy dataset.root again.")


class ImageDataModule(LightningDataModule):
    """The training and validation images. An epoch is the steps up to the next validation.

    With `one_shape`, even the validation images are cut to the crop's.
    """

    def __init__(
        self,
        train: Images,
        val: Images,
        plan: Plan,
        modality: str,
        first_step: int,
        one_shape: bool = False,
    ):
        super().__init__()
        self.plan, self.first_step, self.one_shape = plan, first_step, one_shape
        self.examples = Examples(train, plan, modality)
        chosen = select_slices(len(val), plan.validation_images) if plan.validation_images else []
        images = (_read(val, index) for index in chosen)
        self.validation = [self.whole(image)[None] for image in images if image is not None]

    def whole(self, image: Tensor) -> Tensor:
        """As much of an image as the problem can measure, from its middle."""
        if not self.one_shape:
            return image
        for axis, wanted in enumerate(self.plan.crop):
            spare = max(image.shape[axis] - wanted, 0)
            image = image.narrow(axis, spare // 2, image.shape[axis] - spare)
        return random_crop(image, self.plan.crop, np.random.default_rng(0))  # which only pads

    def example(self) -> tuple[Tensor, int]:
        """The figure's image and its seed: from validation, or else a whole training image."""
        if self.validation:
            middle = len(self.validation) // 2
            return self.validation[middle][None], middle
        return self.whole(self.examples.draw(np.random.default_rng(0)))[None, None], 0

    def train_dataloader(self) -> DataLoader:
        assert self.trainer is not None
        plan, rank, ranks = self.plan, self.trainer.global_rank, self.trainer.world_size
        first = self.first_step + self.trainer.global_step
        stop = min((first // plan.validate_every + 1) * plan.validate_every, plan.steps)
        size, _ = plan.micro_batches(ranks)
        starts = range(first * plan.batch_size + rank * size, stop * plan.batch_size, ranks * size)
        batches = [list(range(start, start + size)) for start in starts]
        return DataLoader(
            self.examples,
            batch_sampler=batches,
            num_workers=plan.workers,
            worker_init_fn=_leave_signals_to_the_trainer,
        )

    def val_dataloader(self) -> DataLoader:
        return DataLoader(self.validation)  # type: ignore[arg-type]


def _leave_signals_to_the_trainer(worker: int) -> None:
    """Ignore the signals that every process gets, since a dead worker would cost the checkpoint."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)


def _read(slices: Images, index: int) -> Tensor | None:
    try:
        return torch.tensor(slices[index])
    except InputError as error:
        if not isinstance(slices, Slices):  # only a file can be damaged
            raise
        log.warning("Skipping an image: %s", error)
        return None
