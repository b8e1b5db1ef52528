"""Parallel-beam CT: its geometry and filtered back projection, for any projector."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.operators.base import LinearOperator

IMAGE_SPAN = 256.0


@dataclass(frozen=True)
class Geometry:
    """A pixel at centred (X, Y) = (column, row) lands at s = X cos θ + Y sin θ."""

    shape: tuple[int, int]
    degrees: tuple[float, ...]
    bins: int
    pixel_size: float
    bin_width: float
    #: How many bins past the detector's middle the centre of rotation lies.
    offset: float = 0.0

    @classmethod
    def of_paper(cls, shape: tuple[int, int], angles: int, bins: int = 400) -> "Geometry":
        """The image spans 256 units, and the detector its diagonal."""
        pixel_size = IMAGE_SPAN / max(shape)
        degrees = tuple(180 * view / angles for view in range(angles))
        return cls(shape, degrees, bins, pixel_size, pixel_size * math.hypot(*shape) / bins)


class ParallelBeam(LinearOperator):
    """Maps (..., height, width) to line integrals (..., angles, bins)."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry

    def start(self, measurement: Tensor) -> Tensor:
        """Filtered back projection, with the Ram-Lak filter."""
        geometry = self.geometry
        length = 2 ** math.ceil(math.log2(2 * geometry.bins))
        ramp = torch.fft.rfft(_ramp_kernel(length).to(measurement)).real
        filtered = torch.fft.irfft(torch.fft.rfft(measurement, length) * ramp, length)
        arcs = torch.from_numpy(_arcs(geometry.degrees)).to(measurement)
        return self.adjoint(filtered[..., : geometry.bins] * arcs[:, None]) / geometry.pixel_size**2


def _ramp_kernel(length: int) -> Tensor:
    lag = torch.fft.fftfreq(length, 1 / length, dtype=torch.float64).round()
    kernel = torch.where(lag % 2 == 1, -1 / (math.pi * lag) ** 2, 0.0)
    kernel[0] = 0.25
    return kernel


def _arcs(degrees: tuple[float, ...]) -> np.ndarray:
    """The radians of the half turn that each view stands for."""
    directions, view_of, repeats = np.unique(
        np.round(np.mod(degrees, 180), 6) % 180, return_inverse=True, return_counts=True
    )
    gaps = np.diff(directions, append=directions[0] + 180)
    gaps = np.minimum(gaps, 4 * np.median(gaps))  # a missing wedge belongs to no view
    return np.radians((gaps + np.roll(gaps, 1)) / 2 / repeats)[view_of]
