"""An approximate inverse of the Hessian of w·fid + g. It is fixed, and positive definite."""

import math

import torch
from torch import Tensor

from lpn_pipeline.solvers.fidelity import DataTerm
from lpn_pipeline.solvers.interfaces import Prior
from lpn_pipeline.solvers.spectra import Basis
from lpn_pipeline.tensors import totals

#: Most pixels sit well below the bound on the curvature, which holds for a flat image.
TYPICAL_CURVATURE = 0.3
CURVATURE_FLOOR = 0.002
#: The data's weight is served at a few levels, about this many times apart.
LEVEL_RATIO, MOST_LEVELS = 5, 4


class Preconditioner:
    """P = Σ_k S_k C_k S_k, where C_k would be that inverse, were both of its terms convolutions.

    Weighted data count for more at some pixels than at others, so there is a C_k for each of a few
    levels of weight. The diagonal S_k share each pixel between the two levels nearest its own.
    As Σ_k S_k² = I, the eigenvalues of P lie within those of the C_k.
    """

    def __init__(self, prior: Prior, fidelity: DataTerm, weight: float) -> None:
        curvature = prior.curvature(fidelity.start)
        curvature = TYPICAL_CURVATURE * (curvature + CURVATURE_FLOOR * curvature.mean())
        plain, weighting = fidelity.unweighted
        levels, self._shares = _levels(weighting.pixel_weights) if weighting else ([1.0], [])
        self._basis = Basis(prior, plain)
        spectrum = self._basis.data_spectrum
        gains = torch.stack([1 / (weight * level * spectrum + curvature) for level in levels])
        self._extremes = gains.min(), gains.max()
        if not fidelity.start.is_complex():
            gains = gains[..., : gains.shape[-1] // 2 + 1].contiguous()
        self._gains = gains

    def __call__(self, image: Tensor) -> Tensor:
        if not self._shares:
            return self._basis.filtered(image, self._gains[0])
        total = torch.zeros_like(image)
        for share, gain in zip(self._shares, self._gains, strict=True):
            total += share * self._basis.filtered(share * image, gain)
        return total

    def eigenvalue_bounds(self) -> list[float]:
        return totals(*self._extremes)


def _levels(pixel_weights: Tensor) -> tuple[list[float], list[Tensor]]:
    """Levels in geometric progression, and their shares of each pixel if there are several."""
    logs = pixel_weights.log()
    lowest, highest = totals(logs.min(), logs.max())
    steps = min(round((highest - lowest) / math.log(LEVEL_RATIO)), MOST_LEVELS - 1)
    if not steps:
        return [pixel_weights.mean().item()], []
    step = (highest - lowest) / steps
    logs_of_levels = [lowest + k * step for k in range(steps + 1)]
    shares = [(1 - (logs - log).abs() / step).clamp(min=0) for log in logs_of_levels]
    # A sine rises from 0 smoothly, and its square and its neighbour's add up to 1.
    return [*map(math.exp, logs_of_levels)], [(math.pi / 2 * share).sin() for share in shares]
