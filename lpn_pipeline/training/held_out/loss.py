"""`loss=solver`, judged by the samples that the solve was not given."""

from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.base import Acquisition, LinearOperator
from lpn_pipeline.operators.noise import gaussian_like
from lpn_pipeline.pipeline.evidence import smooth_phase
from lpn_pipeline.pipeline.guided import GuidedMethod, propose
from lpn_pipeline.pipeline.held_out import Judge
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method, solve
from lpn_pipeline.tensors import dots, squared_magnitude
from lpn_pipeline.training.held_out.slices import MeasuredSlices
from lpn_pipeline.training.losses import Loss
from lpn_pipeline.training.solver_loss import differentiable_weight, solved_with_gradients

#: Of the second difference. It undoes a pixel's blur twice: in taking its mean, and in its shadow.
SHARPENING = 1 / 8


@dataclass
class HeldOut(Loss):
    """A batch holds only seeds, and what is validated is the number of a slice.

    A guide learns beside the prior, from the error of its proposal.
    """

    trains_weight_law = True
    score_name = "prediction"

    slices: MeasuredSlices
    iterations: int
    unrolled_steps: int
    #: A part of a slice is solved at the weight of the whole at 0, and at its own at 1. The second
    #: leaves the whole a stronger prior, which a complex image needs, and a magnitude does not.
    own_weight: float = field(default=0.0, kw_only=True)

    def __call__(self, lpn: LPN, clean: Tensor, seeds: list[int], progress: float) -> Tensor:
        return torch.stack([self.of_seed(lpn, seed) for seed in seeds]).mean()

    def of_seed(self, lpn: LPN, seed: int) -> Tensor:
        part, judge, whole = self.slices.training(seed)
        steps, random = (self.iterations, self.unrolled_steps), np.random.default_rng([seed, 1])
        part, weight = with_model_error(part, seed), self._weight_of(lpn, part, whole)
        image = solved_with_gradients(lpn, part, *steps, random, weight)
        loss = _error(judge, image, whole).log()
        if lpn.guide is None:
            return loss
        first, fidelity = image.detach(), Fidelity(part.operator, part.measurement)
        proposal = propose(lpn.frozen(), fidelity, weight.item(), part.noise_std, first)
        return loss + (_error(judge, proposal, whole) + unjudged(judge, proposal - first)).log()

    def restore(self, lpn: LPN, clean: Tensor, seed: int) -> tuple[Tensor, Tensor]:
        """The classical image and the result, from all the samples."""
        whole = self.slices.whole(int(clean))
        start = whole.operator.start(whole.measurement)
        return whole.to_image(start), whole.to_image(_solved(lpn, whole))

    @torch.no_grad()
    def score(self, lpn: LPN, number: int) -> float:
        """In dB: the reserved samples, over the error with which they are predicted."""
        part, judge, whole = self.slices.validation(number)
        strength = float(_weight(lpn, part) / self._weight_of(lpn, part, whole))
        image = _solved(lpn, with_model_error(part, number), strength)
        return -10 * _error(judge, image, whole).log10().item()

    @torch.no_grad()
    def phase_detail_under(self, lpn: LPN) -> float:
        """The mean `phase_detail` of the validated slices, which must be complex."""
        trials = map(self.slices.validation, self.slices.validated)
        return fmean(phase_detail(_solved(lpn, part), judge) for part, judge, _ in trials)

    def _weight_of(self, lpn: LPN, part: Acquisition, whole: Acquisition) -> Tensor:
        weight = _weight(lpn, whole)
        return weight.lerp(_weight(lpn, part), self.own_weight) if self.own_weight else weight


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


def unjudged(judge: Judge, correction: Tensor) -> Tensor:
    """A correction's energy in the samples that never judge, in the units of `unexplained`.

    Nothing else would keep a guide from shifting the image's contrast.
    """
    if judge.unjudged is None:
        return correction.real.new_zeros(())
    moved = squared_magnitude(_Measured.apply(judge.unjudged, correction)).sum()
    return moved / (squared_magnitude(judge.measurement).sum() + 1e-20)


def without_phase_noise(image: Tensor, judge: Judge) -> Tensor:
    """The image, with only as much of its part across its smooth phase as predicts the samples.

    Where that part is noise alone, a magnitude hardly shows it, and it would ask for too strong
    a prior.
    """
    if not image.is_complex():
        return image
    along = _along_phase(image)
    return along + phase_detail(image, judge) * (image - along)


@torch.no_grad()
def phase_detail(image: Tensor, judge: Judge) -> float:
    """The share of a complex image's part across its smooth phase that best predicts the samples.

    It is 0 where that part is noise, and near 1 where fat or flow puts signal there.
    """
    along = _along_phase(image)
    offered = judge.emphasised(judge.operator.forward(image - along))
    wanted = judge.emphasised(judge.measurement - judge.operator.forward(along))
    agreement, size = dots((offered, wanted), (offered, offered))
    return min(max(agreement / (size + 1e-20), 0), 1)


def _along_phase(image: Tensor) -> Tensor:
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


def _error(judge: Judge, image: Tensor, whole: Acquisition) -> Tensor:
    return unexplained(judge, as_measured(without_phase_noise(image, judge), whole))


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
