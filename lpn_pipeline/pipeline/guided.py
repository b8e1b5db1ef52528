"""`algorithm=guided`: two plain solves of `envelope`, with a network between them."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn import functional

from lpn_pipeline.networks.coupled import PEDESTAL
from lpn_pipeline.networks.guide import Guide
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.pipeline.evidence import evidence
from lpn_pipeline.solvers.algorithms import ALGORITHMS, Algorithm
from lpn_pipeline.solvers.envelope import EnvelopeObjective, descent
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.interfaces import Prior, TrainedPrior
from lpn_pipeline.solvers.preconditioner import TYPICAL_CURVATURE
from lpn_pipeline.solvers.record import Reconstruction, Record
from lpn_pipeline.solvers.solve import Callback, Method, run_to_stop
from lpn_pipeline.solvers.weight import automatic_weight

#: The share of `iterations` that is kept for the second pass.
SECOND_PASS = 0.2
#: No guide may move a pixel by more than the image's nominal range.
LARGEST_CORRECTION = 1.0
#: A network can run wild on what it never saw. Sound corrections stay well below this RMS in every
#: square of this side, so a plane that exceeds it gets none.
WILD_RMS, WILD_SIDE = 0.25, 5


@dataclass(frozen=True)
class GuidedMethod(Method):
    """x₁ = argmin w·fid + g, m = x₁ + guide(x₁), and x = argmin c·w·fid(x) + g(x − m + ¼)."""

    algorithm: str = "guided"

    def entry(self) -> Algorithm:
        return ALGORITHMS["envelope"]

    def run(
        self, prior: TrainedPrior, fidelity: Fidelity, noise_std: float, callback: Callback
    ) -> Reconstruction:
        assert isinstance(prior, LPN)
        if prior.guide is None:  # a coupled prior that the guide does not suit
            return Method.run(self, prior, fidelity, noise_std, callback)
        first_pass = replace(self, iterations=self._first_pass_limit())
        image, trace = Method.run(first_pass, prior, fidelity, noise_std, callback)
        (iterations, tolerance), last = self.stopping(), trace[-1]
        if last.iteration == iterations:
            return Reconstruction(image, trace)

        weight = automatic_weight(prior, fidelity, noise_std, self.strength)
        proposal = propose(prior, fidelity, weight, noise_std, image)
        objective = centred_objective(prior, fidelity, prior.guide.data_weight * weight, proposal)
        start = objective(proposal)

        def join(image: Tensor, own: Record) -> None:
            # The second objective is shifted by a constant, to begin where the first ended.
            record = own._replace(
                iteration=last.iteration + own.iteration,
                objective=last.objective + (own.objective - start.value),
                evaluations=last.evaluations + own.evaluations,
            )
            record.pass_number = 2
            trace.append(record)
            callback(image, record)

        left, watched = iterations - last.iteration, fidelity.operator.watched
        second = run_to_stop(descent(objective, start), proposal, left, tolerance, join, watched)
        return Reconstruction(second.image, trace)

    def has_converged(self, image: Tensor, trace: list[Record]) -> bool | None:
        """Whether both passes converged. A first pass that stopped short of its limit did."""
        first = [record for record in trace if record.pass_number == 1]
        if len(first) == len(trace):
            return super().has_converged(image, trace)
        if len(first) == self._first_pass_limit() and super().has_converged(image, first) is False:
            return False
        return super().has_converged(image, trace[len(first) :])

    def _first_pass_limit(self) -> int:
        iterations, _ = self.stopping()
        return iterations - math.ceil(SECOND_PASS * (iterations - 1))


def propose(lpn: LPN, fidelity: Fidelity, weight: float, noise_std: float, image: Tensor) -> Tensor:
    """The image plus the guide's correction, which is made finite and bounded."""
    assert lpn.guide is not None
    seen = evidence(lpn, fidelity, weight, noise_std, image)
    seen = seen.with_neighbours(lpn) if lpn.guide.sees_neighbours else seen
    # A plane at a time, or the guide would take more memory than the solve of a volume.
    planes = zip(seen.planes.split(1), seen.numbers.split(1), strict=True)
    correction = torch.cat([_unless_wild(_seen_twice(lpn.guide, *plane)) for plane in planes])
    correction = seen.phase * correction.clamp(-LARGEST_CORRECTION, LARGEST_CORRECTION)
    return image + correction.reshape(image.shape)


def _seen_twice(guide: Guide, planes: Tensor, numbers: Tensor) -> Tensor:
    """The mean with the correction of a turned and shifted copy, whose errors are partly others."""
    turned = functional.pad(planes.flip(2, 3), (1, 0, 1, 0), "replicate")
    return (guide(planes, numbers) + guide(turned, numbers)[..., 1:, 1:].flip(2, 3)) / 2


def _unless_wild(correction: Tensor) -> Tensor:
    squares = functional.avg_pool2d(correction.square(), WILD_SIDE, 1, WILD_SIDE // 2)
    return torch.where((squares <= WILD_RMS**2).all(), correction, 0)  # NaN fails too


def centred_objective(
    prior: Prior, fidelity: Fidelity, weight: float, proposal: Tensor
) -> EnvelopeObjective:
    """The second pass's objective, weight·fid(x) + g(x − proposal + ¼)."""
    return EnvelopeObjective(Shifted(prior, proposal - PEDESTAL), fidelity, weight)


@dataclass(frozen=True)
class Shifted:
    """The prior g(x − shift). It has the curvature and the growth of g, so it is an LPN's too."""

    prior: Prior
    shift: Tensor
    guaranteed = differentiable = True

    @property
    def modes(self) -> Tensor | None:
        return self.prior.modes

    def evaluate(self, image: Tensor) -> tuple[Tensor, Tensor]:
        return self.prior.evaluate(image - self.shift)

    def curvature(self, like: Tensor) -> Tensor:
        # Near the shift the image is flat, so g has all of its curvature, not just a share.
        return self.prior.curvature(like) / TYPICAL_CURVATURE
