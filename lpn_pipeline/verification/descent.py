"""What the certificate measures of the algorithms, on a small inpainting problem."""

from collections.abc import Callable
from copy import deepcopy
from itertools import islice, pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.solvers.algorithms import algorithm_named
from lpn_pipeline.solvers.envelope import EnvelopeObjective, descent
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.lbfgs import Point
from lpn_pipeline.solvers.record import Iterate
from lpn_pipeline.solvers.tuning import Tuning
from lpn_pipeline.tensors import norm
from lpn_pipeline.verification.probes import TINY, Finding, NotApplicable, Probes

ETA, RELAXATION, RESIDUAL, DECAY = 0.9, 0.5, 1e-4, 1.6
ITERATIONS, MOST_EVALUATIONS = 7, 200


def descends(probes: Probes, name: str) -> Finding:
    algorithm, fidelity = algorithm_named(name), _inpainting(probes)
    if algorithm.needs_continuity:
        _require_continuity(probes.lpn, name)
    prior = deepcopy(probes.lpn)
    if algorithm.needs_guide and prior.guide is None:  # any guide must do, even one of pure noise
        prior.guide = lambda planes, _: probes.directions(planes[:, :1]).sgn()  # type: ignore[assignment]
    prior.evaluate = _limited(prior.evaluate)  # type: ignore[method-assign, assignment]
    tuning = Tuning(1, ETA, RELAXATION, (RESIDUAL, DECAY), iterations=ITERATIONS)
    iterates = list(islice(algorithm.iterates(prior, fidelity, tuning), ITERATIONS))
    if algorithm.searches:
        point = EnvelopeObjective(prior, fidelity, weight=1)(fidelity.start)
        iterates.insert(0, Iterate(point.image, point.value, norm(point.gradient), 0))

    excesses = []
    for k, (before, after) in enumerate(pairwise(iterates), start=1):
        step = norm(after.image - before.image)
        inexact = RESIDUAL / (k + 1) ** DECAY * step if algorithm.relaxation == "gamma" else 0
        excess = after.objective - before.objective + algorithm.decrease(ETA) * step**2 - inexact
        excesses.append(excess / (abs(before.objective) + abs(after.objective) + TINY))
    value = torch.tensor(excesses, dtype=torch.float64).max().item()

    # A line search never rises, so what a wrong gradient makes it do is stall.
    first, last = iterates[0], [each for each in iterates if each.pass_number == 1][-1]
    promise = first.gradient_norm**2
    stalled = first.objective - last.objective < 1e-6 * promise
    if algorithm.searches and stalled and promise > 1e-9 * abs(first.objective):
        return Finding(value, 1e-9, False, "the line search stalls, far from a critical point")
    return Finding.at_most(value, 1e-9, "rise of the objective beyond its guarantee")


def sufficient_decrease(probes: Probes) -> Finding:
    """The paper's S1 for `envelope`, with J computed afresh at each iterate."""
    objective, images = _envelope_path(probes)
    values = [objective(image).value for image in images]
    a = objective.safeguard().sufficient_decrease()
    excesses = [
        (after - before + a * norm(new - old) ** 2) / (abs(before) + abs(after) + TINY)
        for (before, after), (old, new) in zip(pairwise(values), pairwise(images), strict=True)
    ]
    value = torch.tensor(excesses, dtype=torch.float64).max().item()
    return Finding.at_most(value, 1e-9, "shortfall of J's fall from a‖Δx‖², in a step of envelope")


def relative_error(probes: Probes) -> Finding:
    """The paper's S2, with the Lipschitz constant that the search itself met."""
    objective, images = _envelope_path(probes)
    met, rounding = list(objective.met), 1e-12 * norm(images[0])
    slopes = [
        norm(second.gradient - first.gradient) / distance
        for first, second in pairwise(met)
        if (distance := norm(second.image - first.image)) > rounding
    ]
    b = objective.safeguard().relative_error(max([1.0, *slopes]))
    at_rest = 1e-5 * norm(met[0].gradient) + 1e-7 * abs(met[0].value) ** 0.5 + TINY
    steps = (step if (step := norm(new - old)) > rounding else 0 for old, new in pairwise(images))
    ratios = [
        norm(objective(image).gradient) / (b * step + at_rest)
        for image, step in zip(images[1:], steps, strict=True)
    ]
    value = torch.tensor(ratios, dtype=torch.float64).max().item()
    return Finding.at_most(value, 1, "‖∇J‖ over b‖Δx‖, after a step of envelope")


class _Watched(EnvelopeObjective):
    met: list[Point]

    def __call__(self, image: Tensor) -> Point:
        self.met.append(super().__call__(image))
        return self.met[-1]


def _envelope_path(probes: Probes) -> tuple[_Watched, list[Tensor]]:
    _require_continuity(probes.lpn, "envelope")
    objective = _Watched(probes.lpn, _inpainting(probes), weight=1)
    objective.met, start = [], objective.fidelity.start
    iterates = islice(descent(objective, objective(start)), ITERATIONS)
    return objective, [start, *(iterate.image for iterate in iterates)]


def _require_continuity(lpn: LPN, algorithm: str) -> None:
    if not lpn.differentiable:
        raise NotApplicable(f"{algorithm} needs a continuous f, which ReLU does not give")


def _inpainting(probes: Probes) -> Fidelity:
    """From a start that fits the data, so that the first step is the prior's alone."""
    start = probes.images(torch.float64)[-1:]
    mask = _Mask(probes.directions(start) > 0)
    return Fidelity(mask, mask.forward(start), start)


class _Mask(NamedTuple):
    kept: Tensor

    def forward(self, image: Tensor) -> Tensor:
        return self.kept * image

    def adjoint(self, measurement: Tensor) -> Tensor:
        return self.kept * measurement


def _limited(evaluate: Callable[[Tensor], object]) -> Callable[[Tensor], object]:
    """An ill-conditioned inner solve could otherwise take minutes."""
    budget = iter(range(MOST_EVALUATIONS))

    def limited(image: Tensor) -> object:
        if next(budget, None) is None:
            raise NotApplicable(f"unfinished after {MOST_EVALUATIONS} evaluations of the network")
        return evaluate(image)

    return limited
