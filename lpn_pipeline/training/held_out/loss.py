"""`loss=solver`, judged by the samples that the solve was not given."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.base import Acquisition, LinearOperator
from lpn_pipeline.operators.noise import gaussian_like
from lpn_pipeline.pipeline.evidence import smooth_phase
from lpn_pipeline.pipeline.guided import GuidedMethod
from lpn_pipeline.pipeline.held_out import Judge
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method, solve
from lpn_pipeline.tensors import squared_magnitude
from lpn_pipeline.training.held_out.slices import MeasuredSlices
from lpn_pipeline.training.losses import Loss
from lpn_pipeline.training.solver_loss import differentiable_weight, solved_with_gradients

#: Of the second difference. It undoes a pixel's blur twice: in taking its mean, and in its shadow.
SHARPENING = 1 / 8


@dataclass
class HeldOut(Loss):
    """A batch holds only seeds, and what is validated is the number of a slice.

    Part of a slice is solved at the weight of the whole, since that is the weight to be learned.
    """

    trains_weight_law = True
    score_name = "prediction"

    slices: MeasuredSlices
    iterations: int
    unrolled_steps: int

    def __call__(self, lpn: LPN, clean: Tensor, seeds: list[int], progress: float) -> Tensor:
        return torch.stack([self.of_seed(lpn, seed) for seed in seeds]).mean()

    def of_seed(self, lpn: LPN, seed: int) -> Tensor:
        part, judge, whole = self.slices.training(seed)
        steps, random = (self.iterations, self.unrolled_steps), np.random.default_rng([seed, 1])
        part = with_model_error(part, seed)
        image = solved_with_gradients(lpn, part, *steps, random, _weight(lpn, whole))
        return unexplained(judge, as_measured(as_shown(image), whole)).log()

    def restore(self, lpn: LPN, clean: Tensor, seed: int) -> tuple[Tensor, Tensor]:
        """The classical image and the result, from all the samples."""
        whole = self.slices.whole(int(clean))
        start = whole.operator.start(whole.measurement)
        return whole.to_image(start), whole.to_image(_solved(lpn, whole))

    @torch.no_grad()
    def score(self, lpn: LPN, number: int) -> float:
        """In dB: the reserved samples, over the error with which they are predicted."""
        part, judge, whole = self.slices.validation(number)
        strength = float(_weight(lpn, part) / _weight(lpn, whole))
        image = _solved(lpn, with_model_error(part, number), strength)
        return -10 * unexplained(judge, as_measured(as_shown(image), whole)).log10().item()


def with_model_error(problem: Acquisition, seed: int) -> Acquisition:
    """Adds noise as large as the model's error.

    Neighbouring views share that error, so a prior that fitted it would predict them, and ring.
    """
    if not problem.model_error:
        return problem
    noise = problem.model_error * gaussian_like(problem.measurement, seed)
    return replace(problem, measurement=problem.measurement + noise)


def unexplained(judge: Judge, image: Tensor) -> Tensor:
    """The share of the samples' energy that the image does not predict."""
    residual = _Measured.apply(judge.operator, image) - judge.measurement
    error, energy = (
        squared_magnitude(judge.emphasised(each)).sum() + 1e-20
        for each in (residual, judge.measurement)
    )
    return error / energy


def as_shown(image: Tensor) -> Tensor:
    """A complex image without what is at right angles to its smooth phase.

    A magnitude hardly shows that part. It is mostly noise, and would ask for too strong a prior.
    """
    if not image.is_complex():
        return image
    phase = smooth_phase(image.detach())
    return (image * phase.conj()).real * phase


def as_measured(image: Tensor, problem: Acquisition) -> Tensor:
    """The image sharpened, as far as the scan's error is the model's.

    The pixels' means of a sharp object project to views that are too blurred. Judged as they are,
    they would lose to an image that overshoots at every edge.
    """
    if not problem.model_error:
        return image
    amount = SHARPENING * problem.model_error / problem.noise_std
    for axis in (-2, -1):
        first, last = image.narrow(axis, 0, 1), image.narrow(axis, -1, 1)
        image = image - amount * image.diff(2, axis, prepend=first, append=last)
    return image


def _weight(lpn: LPN, problem: Acquisition) -> Tensor:
    fidelity = Fidelity(problem.operator, problem.measurement)
    return differentiable_weight(lpn, fidelity, problem.noise_std)


def _solved(lpn: LPN, problem: Acquisition, strength: float = 1) -> Tensor:
    method = (GuidedMethod if lpn.guide else Method)(strength=strength)
    fidelity = Fidelity(problem.operator, problem.measurement)
    return solve(lpn, fidelity, problem.noise_std, method).image


class _Measured(torch.autograd.Function):
    """Ax, with A* as its derivative, so that no operator has to support autograd."""

    @staticmethod
    def forward(context: Any, operator: LinearOperator, image: Tensor) -> Tensor:
        context.operator = operator
        return operator.forward(image.detach())

    @staticmethod
    def backward(context: Any, incoming: Tensor) -> tuple[None, Tensor]:
        return None, context.operator.adjoint(incoming.contiguous())
