"""Coil sensitivities (coils, height, width) whose root sum of squares is 1."""

import math

import torch
from torch import Tensor

from lpn_pipeline.mri.line_masks import central_lines
from lpn_pipeline.mri.operators.cartesian import centre_crop, centred_ifft, root_sum_of_squares


def simulated_maps(shape: tuple[int, int], coils: int = 15, radius: float = 1.3) -> Tensor:
    """A birdcage: long wires on a circle of `radius` half-widths, each with a field of 1/z."""
    rows, columns = (torch.linspace(-1, 1, length) for length in shape)
    position = torch.complex(columns[None, :], rows[:, None])
    turn = torch.exp(2j * math.pi * torch.arange(coils) / coils)[:, None, None]
    return _normalised(turn / (position - radius * turn))


def low_resolution_maps(kspace: Tensor, lines: int = 30) -> Tensor:
    """The paper's estimate, from the central columns of (coils, height, width) k-space."""
    return _normalised(centred_ifft(kspace * central_lines(kspace.shape[-1], lines).to(kspace)))


def maps_for_target(kspace: Tensor, shape: tuple[int, int]) -> Tensor:
    """The paper's maps for an image that is a centre crop of the scan's, or else simulated ones."""
    maps = centre_crop(low_resolution_maps(kspace), shape) if kspace.any() else kspace[:0]
    return maps if len(maps) and maps.shape[1:] == shape else simulated_maps(shape)


def _normalised(maps: Tensor) -> Tensor:
    maps = maps / maps.abs().max()  # raw k-space can be small enough for its squares to vanish
    return maps / root_sum_of_squares(maps).clamp(min=1e-12)
