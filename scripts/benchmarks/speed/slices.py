"""The slices on which speed is measured: the samples, at any size."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.datasets.catalogue import open_dataset
from lpn_pipeline.mri.operators.cartesian import centre_crop
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.pipeline.problems import PAPER_PROBLEMS

PAPER_SIDES = {"ct": 512, "mri": 320}
MODALITIES = {name: modality for modality, named in PAPER_PROBLEMS.items() for name in named}


def sample_image(modality: str, side: int) -> Tensor:
    """The central square of the first sample, as (1, 1, side, side)."""
    image = torch.tensor(open_dataset("sample", modality=modality).split("auto")[0])
    square = centre_crop(image, (min(image.shape),) * 2)[None, None]
    return functional.interpolate(square, side, mode="bilinear", antialias=True)


def bins_for(side: int) -> int:
    """The detector is refined with the image, as a scanner's would be."""
    return CTProblem.bins * side // PAPER_SIDES["ct"]


def acquire(problem: str, side: int) -> Acquisition:
    setting = PAPER_PROBLEMS[MODALITIES[problem]][problem]
    if isinstance(setting, CTProblem):
        setting = replace(setting, bins=bins_for(side))
    return setting.simulate(sample_image(MODALITIES[problem], side), seed=0)
