"""Radial and spiral trajectories: (shots, samples, 2) in cycles per pixel."""

import math

import numpy as np
import torch
from torch import Tensor

_GOLDEN_ANGLE = math.pi * (math.sqrt(5) - 1) / 2
_INTERLEAVES = 8
#: The radius grows as this power of the angle, so the turns are closest at the centre.
_SPIRAL_POWER = 2


def radial(side: int, acceleration: float) -> Tensor:
    """Golden-angle spokes, sampled twice a cell. Full sampling takes side · π/2 of them."""
    spokes = max(round(side * math.pi / 2 / acceleration), 1)
    radius = (torch.arange(2 * side, dtype=torch.float64) - side) / (2 * side)
    return _polar(radius, _GOLDEN_ANGLE * torch.arange(spokes, dtype=torch.float64)[:, None])


def spiral(side: int, acceleration: float) -> Tensor:
    """Interleaves whose turns lie `acceleration` cells apart on average, sampled twice a cell."""
    sweep = 2 * math.pi * side / (2 * acceleration * _INTERLEAVES)
    fine = torch.linspace(0, 1, 64 * side, dtype=torch.float64)
    steps = _polar(fine**_SPIRAL_POWER / 2, sweep * fine).diff(dim=0).norm(dim=-1)
    length = steps.cumsum(0)
    even = torch.arange(0, length[-1].item(), 0.5 / side, dtype=torch.float64)
    progress = fine[torch.searchsorted(length, even)]
    turns = 2 * math.pi * torch.arange(_INTERLEAVES, dtype=torch.float64)[:, None] / _INTERLEAVES
    return _polar(progress**_SPIRAL_POWER / 2, sweep * progress + turns)


TRAJECTORIES = {"radial": radial, "spiral": spiral}


def is_radial(points: np.ndarray) -> bool:
    """Whether each shot of (shots, samples, 2) is straight, and crosses the centre."""
    length = np.linalg.norm(np.diff(points, axis=1), axis=-1).sum(1)
    first, last = np.linalg.norm(points[:, [0, -1]], axis=-1).T
    crosses = np.minimum(first, last) > 0.05 * length
    return bool((crosses & (abs(first + last - length) < 0.02 * length)).all())


def _polar(radius: Tensor, angle: Tensor) -> Tensor:
    return torch.stack([radius * angle.cos(), radius * angle.sin()], -1)
