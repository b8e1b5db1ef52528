"""A guide's examples: crops of first passes, each of which is solved once and then kept."""

import shutil
from collections.abc import Sequence
from copy import deepcopy
from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.storage import write_tensors
from lpn_pipeline.pipeline.evidence import evidence
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method, solve
from lpn_pipeline.solvers.weight import automatic_weight
from lpn_pipeline.training.augmentation import log_uniform
from lpn_pipeline.training.datamodule import Examples
from lpn_pipeline.training.guide.problems import random_acquisition
from lpn_pipeline.training.losses import ERROR_FLOOR
from lpn_pipeline.training.plan import Plan

FOLDER = "first_passes"
#: A 512² first pass takes 6 MB.
MOST_IN_MEMORY = 600
#: Users also stop early, so this share of the first passes does.
CUT_SHORT = 0.08
#: The others stop at a tolerance in this range.
TOLERANCES = 5e-4, 2.5e-3
#: Losing a lesion is worse than leaving noise, so a faint blob's error counts this many times.
BLOB_WEIGHT = 3.0


class GuideExamples(Examples):
    """Example n is the evidence, then the wanted correction and its weights, and the numbers.

    The last number is the first pass's error on the whole slice. First pass k depends only on the
    seed and on k, so ranks and resumed runs share them through the run's folder.
    """

    def __init__(
        self, slices: Sequence[np.ndarray], plan: Plan, lpn: LPN, count: int, run_folder: Path
    ) -> None:
        super().__init__(slices, plan, str(lpn.modality))
        self.lpn, self.count, self.folder = deepcopy(lpn).cpu(), count, run_folder / FOLDER
        self.first_pass = lru_cache(MOST_IN_MEMORY)(self._stored_or_solved)

    def __getitem__(self, number: int) -> tuple[Tensor, Tensor]:  # type: ignore[override]
        random = np.random.default_rng([self.plan.seed, number])
        solved = self.first_pass(int(random.integers(self.count)))
        planes, (height, width) = solved["planes"], self.plan.crop
        # Of three crops, the one with most in it: half of a slice can be air.
        crops = (_crop(planes, height, width, random) for _ in range(3))
        crop = max(crops, key=lambda each: _filled_share(each) + random.uniform(0, 0.6))
        crop = crop.flip([axis for axis in (1, 2) if random.random() < 0.5])
        # MRI's lines always skip columns, which a guide may as well learn.
        turns = height == width and self.modality == "ct" and random.random() < 0.5
        return crop.mT if turns else crop, solved["numbers"]

    def discard(self) -> None:
        """Delete the stored first passes."""
        shutil.rmtree(self.folder, ignore_errors=True)

    def path(self, number: int) -> Path:
        return self.folder / f"{number:05d}.safetensors"

    def _stored_or_solved(self, number: int) -> dict[str, Tensor]:
        if not self.path(number).exists():
            self.store(number)
        stored = load(self.path(number).read_bytes())
        weights = torch.ones_like(stored["planes"][:1])
        if "blobs" in stored:
            weights[:, stored["blobs"]] = BLOB_WEIGHT
        return stored | {"planes": torch.cat([stored["planes"], weights])}

    @torch.no_grad()
    def store(self, number: int) -> None:
        random = np.random.default_rng([self.plan.seed, number, 2])
        acquisition, blobs = random_acquisition(self.draw(random), self.lpn, number, random)
        fidelity = Fidelity(acquisition.operator, acquisition.measurement)
        noise_std = acquisition.noise_std
        iterations = int(random.integers(6, 20)) if random.random() < CUT_SHORT else 60
        method = Method(iterations=iterations, tolerance=log_uniform(random, *TOLERANCES))
        image = solve(self.lpn, fidelity, noise_std, method).image
        weight = automatic_weight(self.lpn, fidelity, noise_std, 1.0)
        seen = evidence(self.lpn, fidelity, weight, noise_std, image)
        assert acquisition.truth is not None
        truth = (acquisition.truth * torch.as_tensor(seen.phase).conj()).real
        example = as_example(seen.planes[0], seen.numbers[0], truth.view(image.shape[-2:]))
        write_tensors(self.path(number), example | ({} if blobs is None else {"blobs": blobs}), {})


def as_example(planes: Tensor, numbers: Tensor, truth: Tensor) -> dict[str, Tensor]:
    first = (planes[:1] + 1) / 2
    # Where the clean image was clipped, a guide must not learn to clip.
    wanted = torch.where((truth == 1) & (first > 1), 0, truth - first)
    error = wanted.square().mean() + ERROR_FLOOR
    return {"planes": torch.cat([planes, wanted]), "numbers": torch.cat([numbers, error[None]])}


def _filled_share(crop: Tensor) -> float:
    return 2 * (crop[0, ::8, ::8] + 1).clamp(0, 0.5).mean().item()


def _crop(planes: Tensor, height: int, width: int, random: np.random.Generator) -> Tensor:
    short = max(width - planes.shape[2], 0), max(height - planes.shape[1], 0)
    if any(short):
        planes = functional.pad(planes, (0, short[0], 0, short[1]), "replicate")
    top, left = random.integers(np.array(planes.shape[1:]) - (height, width) + 1)
    return planes[:, top : top + height, left : left + width]
