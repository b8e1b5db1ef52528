"""A CT problem as a small crop of the slice would see it, at a fraction of the cost."""

import math

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.operators.base import Acquisition, LinearOperator
from lpn_pipeline.operators.noise import gaussian_like
from lpn_pipeline.tensors import convolved

SLICE_SIDE = 512
#: Views resolve the body, not the air around it, so its width sets how far apart they lie.
BODY_WIDTHS = (300, 480)


class Convolution(LinearOperator):
    """A real, even gain on each frequency of `rfft2`."""

    def __init__(self, gain: Tensor, start_gain: Tensor | None = None) -> None:
        self.gain = gain
        self.start_gain = torch.where(gain > 0, 1 / gain, 0) if start_gain is None else start_gain

    def forward(self, image: Tensor) -> Tensor:
        return convolved(image, self.gain)

    def adjoint(self, measurement: Tensor) -> Tensor:
        return self.forward(measurement)

    def normal(self, image: Tensor) -> Tensor:
        return convolved(image, self.gain.square())

    def start(self, measurement: Tensor) -> Tensor:
        return convolved(measurement, self.start_gain)


def slice_lipschitz(problem: CTProblem) -> float:
    """‖A‖² on a whole slice, which is 110.9² at 180 angles."""
    return 110.9**2 * problem.angles / 180


def simulate_on_crops(
    problem: CTProblem, clean: Tensor, seed: int, streaks: bool = False
) -> Acquisition:
    """Measure crops through a convolution that resembles the problem on a whole slice.

    A*A keeps its radial profile, and the gaps between views become random holes.
    With `streaks`, the start overweights what lies between the holes, as FBP does.
    """
    random = np.random.default_rng(seed)
    height, width = clean.shape[-2:]
    geometry = Geometry.of_paper((SLICE_SIDE, SLICE_SIDE), problem.angles, problem.bins)
    pixel, bin_in_pixels = geometry.pixel_size, geometry.bin_width / geometry.pixel_size
    radius = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.fftfreq(width))
    radius[0, 0] = 0.3 / max(height, width)

    precision = problem.angles * pixel**2 / (math.pi * bin_in_pixels * radius)
    precision *= (np.sinc(radius * bin_in_pixels) * np.sinc(radius)) ** 2
    precision *= radius < 0.5 / bin_in_pixels  # the detector's Nyquist limit
    covered = np.minimum(problem.angles / (math.pi * radius * random.uniform(*BODY_WIDTHS)), 1)
    draw = random.random((height, width))
    draw = (draw + np.roll(draw[::-1, ::-1], 1, (0, 1))) % 1  # uniform, and equal at ±ω
    gain = np.sqrt(precision * (draw < covered) / covered)[:, : width // 2 + 1]

    ramp = torch.from_numpy(gain / np.maximum(precision, 1e-30)[:, : width // 2 + 1]).to(clean)
    operator = Convolution(torch.from_numpy(gain).to(clean), ramp if streaks else None)
    noisy = operator.forward(clean) + problem.noise_std * gaussian_like(clean, seed)
    return Acquisition(noisy, operator, problem.noise_std, truth=clean[0, 0])
