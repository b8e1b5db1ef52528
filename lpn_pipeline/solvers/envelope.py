"""The default solver: minimise w·fid + g directly, so the weight is free of any step size."""

from collections.abc import Callable, Iterator
from itertools import repeat

import torch
from torch import Tensor

from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.interfaces import Prior, envelope_at
from lpn_pipeline.solvers.lbfgs import LBFGS, Point
from lpn_pipeline.solvers.proximal import require_differentiable
from lpn_pipeline.solvers.record import Iterate
from lpn_pipeline.tensors import norm

#: Most pixels sit well below the bound on the curvature, which holds for a flat image.
TYPICAL_CURVATURE = 0.3
CURVATURE_FLOOR = 0.002


class EnvelopeObjective:
    def __init__(self, prior: Prior, fidelity: Fidelity, weight: float) -> None:
        self.prior, self.fidelity, self.weight = prior, fidelity, weight
        self.evaluations = 0

    def __call__(self, image: Tensor) -> Point:
        fid, fid_gradient = self.fidelity(image)
        value, gradient = envelope_at(self.prior, image)
        self.evaluations += 1
        total_gradient = torch.add(gradient, fid_gradient, alpha=self.weight)
        return Point(image, self.weight * fid + value, total_gradient)

    def preconditioner(self) -> Callable[[Tensor], Tensor]:
        """The inverse of the Hessian, were both of its terms convolutions."""
        height, width = self.fidelity.start.shape[-2:]
        curvature = self.prior.curvature(self.fidelity.start)
        curvature = TYPICAL_CURVATURE * (curvature + CURVATURE_FLOOR * curvature.mean())
        gain = 1 / (self.weight * self.fidelity.spectrum + curvature)
        if self.fidelity.start.is_complex():
            return lambda image: torch.fft.ifft2(gain * torch.fft.fft2(image))
        half = gain[..., : width // 2 + 1].contiguous()
        return lambda image: torch.fft.irfft2(half * torch.fft.rfft2(image), (height, width))


def envelope(prior: Prior, fidelity: Fidelity, weight: float) -> Iterator[Iterate]:
    """L-BFGS with an Armijo search, so w·fid + g never rises."""
    require_differentiable(prior, "envelope")
    objective = EnvelopeObjective(prior, fidelity, weight)
    optimiser, point = LBFGS(objective.preconditioner()), objective(fidelity.start)
    while True:
        previous, point = point, optimiser.step(objective, point)
        iterate = Iterate(point.image, point.value, norm(point.gradient), objective.evaluations)
        yield from repeat(iterate) if point is previous else [iterate]
