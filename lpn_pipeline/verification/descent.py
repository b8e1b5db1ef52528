"""What the certificate measures of the algorithms, on a small inpainting problem."""

from collections.abc import Callable
from copy import deepcopy
from itertools import islice, pairwise
from types import SimpleNamespace

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.operators.wrapping import as_operator
from lpn_pipeline.pipeline.guided import centred_objective, propose
from lpn_pipeline.solvers.algorithms import ALGORITHMS, Tuning
from lpn_pipeline.solvers.envelope import EnvelopeObjective, descent
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.lbfgs import Point
from lpn_pipeline.solvers.record import Iterate
from lpn_pipeline.tensors import norm
from lpn_pipeline.verification.probes import TINY, NotApplicable, Probes, Verdict

ETA, RELAXATION, RESIDUAL, DECAY = 0.9, 0.5, 1e-4, 1.6
ITERATIONS, MOST_EVALUATIONS = 7, 200


def descends(probes: Probes, name: str) -> Verdict:
    """Whether the algorithm lowers its objective as promised. Each pass of `guided` has its own."""
    algorithm, fidelity = ALGORITHMS["envelope" if name == "guided" else name], _inpainting(probes)
    if algorithm.needs_continuity:
        _require_continuity(probes.lpn, name)
    prior = deepcopy(probes.lpn)
    prior.evaluate = _limited(prior.evaluate)  # type: ignore[method-assign, assignment]
    if algorithm.searches:
        iterates = _path(EnvelopeObjective(prior, fidelity, weight=1), fidelity.start)
    else:
        tuning = Tuning(1, ETA, RELAXATION, (RESIDUAL, DECAY))
        iterates = list(islice(algorithm.iterates(prior, fidelity, tuning), ITERATIONS))
    steps = list(pairwise(iterates))
    if name == "guided":
        steps += pairwise(_second_pass(probes, prior, fidelity, iterates[-1].image))

    excesses = []
    for k, (before, after) in enumerate(steps, start=1):
        step = norm(after.image - before.image)
        inexact = RESIDUAL / (k + 1) ** DECAY * step if algorithm.relaxation == "gamma" else 0
        promised = algorithm.decrease(ETA) * step**2 - inexact
        excesses.append(_excess(before.objective, after.objective, promised))

    # A line search never rises, so what a wrong gradient makes it do is stall.
    first, last = iterates[0], iterates[-1]
    promise = first.gradient_norm**2
    stalled = first.objective - last.objective < 1e-6 * promise
    if algorithm.searches and stalled and promise > 1e-9 * abs(first.objective):
        detail = "the line search stalls, far from a critical point"
        return Verdict(float(np.max(excesses)), 1e-9, False, detail)
    return Verdict.at_most(np.max(excesses), 1e-9, "rise of the objective beyond its guarantee")


def sufficient_decrease(probes: Probes) -> Verdict:
    """The paper's S1 for `envelope`, with J computed afresh at each iterate."""
    objective = _Watched(probes)
    images = [iterate.image for iterate in _path(objective, objective.fidelity.start)]
    values = [objective(image).value for image in images]
    a = objective.safeguard().sufficient_decrease()
    excesses = [
        _excess(before, after, a * norm(new - old) ** 2)
        for (before, after), (old, new) in zip(pairwise(values), pairwise(images), strict=True)
    ]
    detail = "shortfall of J's fall from a‖Δx‖², in a step of envelope"
    return Verdict.at_most(np.max(excesses), 1e-9, detail)


def relative_error(probes: Probes) -> Verdict:
    """The paper's S2, with the Lipschitz constant that the search itself met."""
    objective = _Watched(probes)
    images = [iterate.image for iterate in _path(objective, objective.fidelity.start)]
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
    return Verdict.at_most(np.max(ratios), 1, "‖∇J‖ over b‖Δx‖, after a step of envelope")


class _Watched(EnvelopeObjective):
    """The small problem's objective, which keeps every point at which it was evaluated."""

    def __init__(self, probes: Probes) -> None:
        _require_continuity(probes.lpn, "envelope")
        super().__init__(probes.lpn, _inpainting(probes), weight=1)
        self.met: list[Point] = []

    def __call__(self, image: Tensor) -> Point:
        self.met.append(super().__call__(image))
        return self.met[-1]


def _path(objective: EnvelopeObjective, start: Tensor) -> list[Iterate]:
    """The start, and the first iterates of `envelope` after it."""
    point = objective(start)
    first = Iterate(start, point.value, norm(point.gradient), 0)
    return [first, *islice(descent(objective, point), ITERATIONS)]


def _second_pass(probes: Probes, lpn: LPN, fidelity: Fidelity, image: Tensor) -> list[Iterate]:
    if lpn.guide is None:  # any guide must do, even one of pure noise
        weight, proposal = 1.0, image + probes.directions(image).sgn()
    else:
        weight, proposal = lpn.guide.data_weight, propose(lpn, fidelity, 1, 1, image)
    return _path(centred_objective(lpn, fidelity, weight, proposal), proposal)


def _excess(before: float, after: float, promised_fall: float) -> float:
    return (after - before + promised_fall) / (abs(before) + abs(after) + TINY)


def _require_continuity(lpn: LPN, algorithm: str) -> None:
    if not lpn.differentiable:
        raise NotApplicable(f"{algorithm} needs a continuous f, which ReLU does not give")


def _inpainting(probes: Probes) -> Fidelity:
    """A small problem whose start fits the data, so that the first step is the prior's alone."""
    start = probes.images(torch.float64)[-1:]
    masked = (probes.directions(start) > 0).mul
    mask = as_operator(SimpleNamespace(forward=masked, adjoint=masked))
    return Fidelity(mask, masked(start), start)


def _limited(evaluate: Callable[[Tensor], object]) -> Callable[[Tensor], object]:
    """Cap the number of evaluations, as an ill-conditioned inner solve could take minutes."""
    budget = iter(range(MOST_EVALUATIONS))

    def limited(image: Tensor) -> object:
        if next(budget, None) is None:
            raise NotApplicable(f"unfinished after {MOST_EVALUATIONS} evaluations of the network")
        return evaluate(image)

    return limited
