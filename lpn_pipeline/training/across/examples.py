"""A coupling's examples: crops of runs of neighbouring slices, (1, depth, height, width)."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.datasets.slices import Slices, select_slices
from lpn_pipeline.errors import require
from lpn_pipeline.training.augmentation import augmented_crop, random_crop
from lpn_pipeline.training.datamodule import Examples, ImageDataModule
from lpn_pipeline.training.guide.problems import BLOB_CONTRASTS, with_blobs
from lpn_pipeline.training.plan import Plan

DEPTHS = {"slices": 8, "frames": 16}
FEWEST_SLICES = 4
#: Of an example's slices, in the data's own. Each is equally likely.
THICKNESSES = {"slices": (0.5, 1, 1, 1, 1, 2, 2, 3, 4), "frames": (0.7, 1, 1, 1, 1, 2)}
#: An example is cut from so many slices, and so many are kept in memory.
BLOCK, MOST_IN_MEMORY = 64, 256
#: Voxels no longer than this times their width may be cut along any axis.
NEARLY_CUBIC = 1.2
#: The share of films in which only added discs move.
STILL_SHARE = 0.4


def runs_of(slices: Slices) -> list[range]:
    """The runs of neighbours that are long enough to learn from."""
    runs = dict.fromkeys(slices.neighbours(volume.start) for volume in slices.by_volume())
    return [run for run in runs if len(run) >= FEWEST_SLICES]


class Stacks(Examples):
    def __init__(self, slices: Slices, plan: Plan, modality: str) -> None:
        super().__init__(slices, plan, modality)
        self.groups, self.kind, self._place = runs_of(slices), slices.across, slices.volume
        require(
            self.groups,
            f"loss=across needs at least {FEWEST_SLICES} adjoining slices or frames, and no train "
            "volume states that it has them. Give NIfTI or DICOM volumes of thin slices.",
        )
        self.depth = min(DEPTHS[self.kind], *map(len, self.groups))
        self._read = lru_cache(MOST_IN_MEMORY)(slices.__getitem__)

    def __getitem__(self, number: int) -> tuple[Tensor, int]:
        random = np.random.default_rng([self.plan.seed, number])
        stack = self.draw(random)
        if not self.plan.augment:
            return random_crop(stack, self.plan.crop, random)[None], int(random.integers(2**31))
        is_still = self.kind == "frames" and random.random() < STILL_SHARE
        if is_still:  # and coarser, so that it has more detail in each pixel
            still = functional.avg_pool2d(stack[:1], int(random.integers(1, 3)))
            stack = still.expand(len(stack), -1, -1)
        stack = augmented_crop(stack, self.plan.crop, self.modality, random, not is_still)
        stack = with_moving_discs(stack, random) if is_still else stack
        stack = with_deep_blobs(stack, self.modality, random) if random.random() < 0.5 else stack
        return stack[None], int(random.integers(2**31))

    def draw(self, random: np.random.Generator) -> Tensor:
        """Whole neighbouring slices. With augmentation, of any thickness and along any axis."""
        run = self.groups[random.integers(len(self.groups))]
        thickness = random.choice(THICKNESSES[self.kind]) if self.plan.augment else 1
        run = _part(run, BLOCK, random)
        axis = self._axis(run, random) if self.plan.augment else 0
        count = round(self.depth * thickness)
        if axis:
            block = self._stack(run).movedim(axis, 0)
            part = _part(range(len(block)), count, random)
            block = block[part.start : part.stop]
        else:
            block = self._stack(_part(run, count, random))
        columns = block.flatten(1).T[None]
        mode = "area" if len(block) >= self.depth else "linear"
        resized = functional.interpolate(columns, self.depth, mode=mode)[0].T
        return resized.reshape(self.depth, *block.shape[1:])

    def _axis(self, run: range, random: np.random.Generator) -> int:
        voxel = self._place(run.start).voxel_mm
        is_cubic = self.kind == "slices" and voxel and max(voxel) <= NEARLY_CUBIC * min(voxel)
        return int(random.integers(3)) if is_cubic and len(run) >= min(self.plan.crop) else 0

    def _stack(self, run: range) -> Tensor:
        return torch.from_numpy(np.stack([self._read(index) for index in run]))


class StackDataModule(ImageDataModule):
    """It validates on the middle slices of whole volumes."""

    def __init__(self, train: Slices, val: Slices, plan: Plan, modality: str, first_step: int):
        super().__init__(train, [], plan, modality, first_step)
        self.examples = self.stacks = stacks = Stacks(train, plan, modality)
        runs, count = runs_of(val) if val.across == stacks.kind else [], plan.validation_images
        for number in select_slices(len(runs), count) if runs and count else []:
            run = runs[number]
            middle = run[max(len(run) - stacks.depth, 0) // 2 :][: stacks.depth]
            self.validation.append(torch.from_numpy(np.stack([val[k] for k in middle]))[None])


def with_deep_blobs(stack: Tensor, modality: str, random: np.random.Generator) -> Tensor:
    """Add faint blobs that span several slices, and some in one only, which are as real."""
    for reach in (0.3, random.uniform(1, 4)):
        place = int(random.integers(len(stack)))
        blobs = with_blobs(stack[place], BLOB_CONTRASTS[modality], random) - stack[place]
        profile = torch.exp(-(((torch.arange(len(stack)) - place) / reach) ** 4))
        stack = (stack + profile[:, None, None] * blobs).clamp(0, 1)
    return stack


def with_moving_discs(film: Tensor, random: np.random.Generator) -> Tensor:
    """Add sharp discs that pulse and drift, as a phantom or a catheter has them."""
    count, height, width = film.shape
    rows, columns = torch.arange(height)[:, None], torch.arange(width)
    for _ in range(random.integers(1, 4)):
        cycle = torch.sin(torch.arange(count) * random.uniform(0.3, 0.9) + random.uniform(0, 7))
        start = random.uniform((0, 0, 3), (height, width, 12))
        swings = random.uniform(-1, 1, 3) * (3, 3, start[2] / 2)
        row, column, radius = (
            a + b * cycle[:, None, None] for a, b in zip(start, swings, strict=True)
        )
        inside = (radius - torch.hypot(rows - row, columns - column)) / random.uniform(0.1, 1.5)
        film = film.lerp(torch.tensor(random.uniform(0, 1.1)), (inside + 0.5).clamp(0, 1))
    return film


def _part(run: range, length: int, random: np.random.Generator) -> range:
    first = random.integers(max(len(run) - length, 0) + 1)
    return run[first : first + length]
