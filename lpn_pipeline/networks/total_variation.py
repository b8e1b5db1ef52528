"""The baseline: smoothed isotropic total variation, scaled to be the envelope of an LPN."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.errors import require
from lpn_pipeline.networks.energy import EPSILON
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.tensors import squared_magnitude, widest


class TotalVariation(LPN):
    """g = Σ √(|∇x|² + δ²) / L + ε/2 ‖x‖². The sum's Hessian is at most 8/δ."""

    def __init__(self, delta: float = 0.002, alpha: float = 0.05) -> None:
        super().__init__(alpha, delta=delta)
        require(delta > 0, f"architecture.delta={delta} is out of range. Use a positive number.")
        self.delta = delta
        self._bound = 8 / delta / (1 - alpha - EPSILON)

    def evaluate_planes(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        down = functional.pad(planes.diff(dim=-2), (0, 0, 0, 1))
        right = functional.pad(planes.diff(dim=-1), (0, 1))
        length = (squared_magnitude(down) + squared_magnitude(right) + self.delta**2).sqrt()
        scale = 1 / (length * self._bound)
        down, right = down * scale, right * scale
        gradient = EPSILON * planes - down - right
        gradient[..., 1:, :] += down[..., :-1, :]
        gradient[..., 1:] += right[..., :-1]
        density = (length - self.delta) / self._bound + EPSILON / 2 * squared_magnitude(planes)
        return density.sum((1, 2, 3), dtype=widest(planes)), gradient

    evaluate_complex_planes = evaluate_planes

    def normaliser(self) -> Tensor:
        return self.weight_law.new_tensor(self._bound)

    def growth(self) -> float:
        return 1 - EPSILON

    def curvature(self, like: Tensor) -> Tensor:
        shape = like.shape[-2:]
        rows, columns = (2 - 2 * torch.cos(2 * math.pi * torch.fft.fftfreq(n)) for n in shape)
        return (rows[:, None] + columns).to(self.weight_law) / (self.delta * self._bound)
