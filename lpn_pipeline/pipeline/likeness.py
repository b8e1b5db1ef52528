"""How alike neighbouring slices are, which sets the strength of the prior across them."""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.tensors import to_parts, totals

#: Below this RMS slope, on images of about [0, 1], a slice is blank and resembles nothing.
FLATTEST = 1e-6
#: A slice with a shorter side is too small to be compared.
SMALLEST_SIDE = 4


def distances(slices: Sequence[Tensor]) -> Tensor:
    """From each slice to the next: how many pixels within a slice bring as much change.

    It is about 1 for cubic voxels, and infinite between slices of different shapes.
    """
    return torch.tensor([_distance(*pair) for pair in pairwise(map(_blurred, slices))])


def _distance(first: Tensor, second: Tensor) -> float:
    if first.shape != second.shape or not first.numel():
        return math.inf
    both = torch.cat([first, second])
    steps = (first - second, both.diff(dim=-1) / 2, both.diff(dim=-2) / 2)
    change, *slopes = totals(*(step.square().mean() for step in steps))
    slope = sum(slopes) / 2
    return math.sqrt(change / slope) if slope > FLATTEST**2 else math.inf


def _blurred(image: Tensor) -> Tensor:
    """Every second pixel after a blur of about two pixels, which hides a rough solve's errors."""
    planes = to_parts(image.reshape(-1, 1, *image.shape[-2:]))
    if min(planes.shape[-2:]) < SMALLEST_SIDE:
        return planes[:0]
    halved = functional.avg_pool2d(planes, 4, stride=2, padding=1, count_include_pad=False)
    return functional.avg_pool2d(halved, 3, stride=1, padding=1, count_include_pad=False)
