"""Two passes of `envelope`. The second is centred on what a guide makes of the first."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.errors import InputError
from lpn_pipeline.solvers.envelope import EnvelopeObjective, descent, envelope
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.interfaces import Prior
from lpn_pipeline.solvers.preconditioner import TYPICAL_CURVATURE
from lpn_pipeline.solvers.record import Iterate, Move, has_settled
from lpn_pipeline.solvers.tuning import Tuning
from lpn_pipeline.solvers.weight import descriptors

#: g also sees the local mean and the sign, so the proposal is moved to this level of grey.
PEDESTAL = 0.25
#: The share of `iterations` that is kept for the second pass.
SECOND_PASS = 0.2
#: No guide may move a pixel by more than the image's nominal range.
LARGEST_CORRECTION = 1.0
#: These bring fine detail, and what the data leave open, to a size of about 1.
DETAIL_GAIN, FILLING_GAIN = 80, 40
#: The share of its largest curvature at which the prior is compared with the data.
FILLING_CURVATURE = 0.1


class Evidence(NamedTuple):
    """What a guide sees of a first pass. Every plane of the image is one entry of the batch."""

    #: The image, its detail, the part of it that the prior filled in, and its residual.
    planes: Tensor
    #: The descriptors of the automatic weight, and the logarithm of the residual's size.
    numbers: Tensor
    #: The smooth phase that was taken out of a complex image, or else 1.
    phase: Tensor | float


@dataclass(frozen=True)
class Shifted:
    """g(x − shift) has the curvature and the growth of g, so it is the envelope of an LPN too."""

    prior: Prior
    shift: Tensor
    differentiable = True
    guide = None

    def evaluate(self, image: Tensor) -> tuple[Tensor, Tensor]:
        return self.prior.evaluate(image - self.shift)

    def curvature(self, like: Tensor) -> Tensor:
        """Near the shift the image is flat, so g has all of its curvature, not just a share."""
        return self.prior.curvature(like) / TYPICAL_CURVATURE

    def weight_factor(self, descriptors: Tensor) -> Tensor:
        return self.prior.weight_factor(descriptors)


def guided(prior: Prior, fidelity: Fidelity, tuning: Tuning) -> Iterator[Iterate]:
    """The second pass's objective is shifted by a constant, to begin where the first ended."""
    guide = required_guide(prior)
    most = first_pass_limit(tuning.iterations)
    last, image, steps = None, fidelity.start, []
    for last in islice(envelope(prior, fidelity, tuning.weight), most):
        yield last._replace(in_last_pass=False)
        image, move = last.image, last.move or Move.between(image, last.image)
        steps.append(move.length)
        if tuning.tolerance and has_settled(steps, move.image_norm, tuning.tolerance):
            break
    assert last is not None

    seen = evidence(prior, fidelity, tuning.weight, tuning.noise_std, image)
    proposal = image + _correction(guide, seen).reshape(image.shape)
    shifted = Shifted(prior, proposal - PEDESTAL)
    weight = getattr(guide, "data_weight", 1.0) * tuning.weight
    objective = EnvelopeObjective(shifted, fidelity, weight)
    first = objective(proposal)
    for iterate in descent(objective, first):
        yield iterate._replace(
            objective=last.objective + (iterate.objective - first.value),
            evaluations=last.evaluations + iterate.evaluations,
            pass_number=2,
        )


def first_pass_limit(iterations: int) -> int:
    return iterations - math.ceil(SECOND_PASS * (iterations - 1))


def _correction(guide: Callable[[Tensor, Tensor], Tensor], seen: Evidence) -> Tensor:
    proposed = guide(seen.planes, seen.numbers).nan_to_num()
    return seen.phase * proposed.clamp(-LARGEST_CORRECTION, LARGEST_CORRECTION)


def required_guide(prior: Prior) -> Callable[[Tensor, Tensor], Tensor]:
    if (guide := getattr(prior, "guide", None)) is None:
        raise InputError(
            "algorithm=guided needs a prior with a guide, and this one has none. "
            "Use algorithm=envelope, or train one with experiment=guide."
        )
    return guide


def evidence(
    prior: Prior, fidelity: Fidelity, weight: float, noise_std: float, image: Tensor
) -> Evidence:
    shape = -1, 1, *image.shape[-2:]
    residual = fidelity.unexplained(image)
    curvature = FILLING_CURVATURE * prior.curvature(image)
    left_open = curvature / (weight * fidelity.spectrum + curvature).clamp(min=1e-30)
    filled = torch.fft.ifft2(left_open * torch.fft.fft2(image))

    image, filled, residual = (each.reshape(shape) for each in (image, filled, residual))
    phase: Tensor | float = 1.0
    if image.is_complex():
        phase = torch.complex(_local_mean(image.real), _local_mean(image.imag)).sgn()
        image, filled, residual = (each * phase.conj() for each in (image, filled, residual))
    image, filled, residual = image.real, filled.real, residual.real

    size = residual.square().mean((1, 2, 3), keepdim=True).sqrt().clamp(min=1e-6)
    detail = (DETAIL_GAIN * (image - _local_mean(image))).asinh()
    planes = [
        2 * image - 1,
        detail,
        (FILLING_GAIN * filled).asinh(),
        (residual / size).clamp(-6, 6),
    ]
    described = descriptors(fidelity, noise_std).to(image).expand(len(image), -1)
    level = (size.view(-1, 1) / 0.02).log().clamp(-3, 3)
    return Evidence(torch.cat(planes, 1), torch.cat([described, level], 1), phase)


def _local_mean(planes: Tensor) -> Tensor:
    return functional.avg_pool2d(functional.pad(planes, (2,) * 4, "replicate"), 5, stride=1)
