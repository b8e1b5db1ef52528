"""The default solver meets the paper's conditions S1 and S2, and so its iterates converge."""

from itertools import islice, pairwise

import pytest
import torch

from lpn_pipeline.solvers.envelope import EnvelopeObjective, envelope
from lpn_pipeline.solvers.inverse_hessian import MEMORY, InverseHessian
from lpn_pipeline.solvers.lbfgs import LBFGS, Point, Safeguard
from tests.networks.zoo import random_network
from tests.solvers.toys import Toy, squared

WEIGHT = 2


def hostile(lpn):
    """Huge weights of random sign, before the network's own constraints."""
    with torch.no_grad():
        for weight in lpn.parameters():
            weight.copy_(10 * torch.randn_like(weight))
    return lpn


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [lambda lpn: lpn, hostile], ids=["random", "hostile"])
@pytest.mark.parametrize("name", ["energy-2", "ct-huberized_relu", "mri-softplus", "tv"])
def test_s1_and_s2(name, make, seed):
    torch.manual_seed(seed)
    lpn, toy = make(random_network(name)), Toy()
    safeguard = EnvelopeObjective(lpn, toy.fidelity, WEIGHT).safeguard()
    solve = envelope(lpn, toy.fidelity, WEIGHT)
    images = [toy.fidelity.start, *(iterate.image for iterate in islice(solve, 15))]
    values = [WEIGHT * toy.fid(x) + lpn.envelope(x).item() for x in images]
    gradients = [WEIGHT * toy.gradient(x) + x - lpn(x) for x in images]
    moves = [after - before for before, after in pairwise(images)]
    pairs = zip(pairwise(gradients), moves, strict=True)
    lipschitz = max((new - old).norm() / move.norm() for (old, new), move in pairs if move.any())
    a, b = safeguard.sufficient_decrease(), safeguard.relative_error(lipschitz)

    assert moves[0].any()
    for k, move in enumerate(moves):
        rounding = 1e-13 * abs(values[k])
        promised = -(gradients[k] * move).sum()
        assert values[k] - values[k + 1] >= max(a * squared(move), 1e-4 * promised) - rounding
        at_rest = gradients[k + 1].norm() <= 1e-6 * gradients[0].norm()
        assert at_rest or gradients[k + 1].norm() <= b * move.norm()


@pytest.mark.parametrize("curvature", [1e-9, 1e9], ids=["too long", "too short"])
def test_a_direction_outside_the_safeguard_gives_way_to_the_gradient(curvature):
    def bowl(scale):
        return lambda x: Point(x, scale * squared(x) / 2, scale * x)

    gradient = torch.randn(8, dtype=torch.float64)
    free, guarded = LBFGS(), LBFGS(safeguard=Safeguard(1e-3, 1e3))
    for optimiser in (free, guarded):  # each learns a misleading curvature
        optimiser.step(bowl(curvature), bowl(curvature)(gradient))
    torch.testing.assert_close(
        free.direction(gradient)[0], -gradient / curvature, rtol=1e-4, atol=0
    )
    torch.testing.assert_close(guarded.direction(gradient)[0], -gradient)


def test_the_search_goes_on_past_its_usual_number_of_cuts():
    def cliff(x):
        return Point(x, 1e14 * squared(x) / 2, 1e14 * x)

    start = cliff(torch.ones(4, dtype=torch.float64))
    assert LBFGS().step(cliff, start) is start
    assert LBFGS(safeguard=Safeguard(1e-3, 1e3)).step(cliff, start).value < start.value


def test_the_iterates_reach_a_critical_point_along_a_path_of_finite_length():
    lpn, toy = random_network("energy-2"), Toy()
    images = [iterate.image for iterate in islice(envelope(lpn, toy.fidelity, WEIGHT), 600)]
    steps = torch.stack([(after - before).norm() for before, after in pairwise(images)])
    assert steps[300:].sum() < 1e-4 * steps.sum()
    assert (WEIGHT * toy.gradient(images[-1]) + images[-1] - lpn(images[-1])).norm() < 1e-7


@pytest.mark.parametrize("steps", [1, 5, MEMORY + 3])
def test_the_compact_inverse_hessian_equals_the_dense_updates_of_bfgs(steps):
    roots = torch.randn(2, 12, 12, dtype=torch.float64)
    first, hessian = roots @ roots.mT + torch.eye(12)
    images = torch.randn(steps + 2, 12, dtype=torch.float64)
    gradients = list(images @ hessian + images**3)
    memory = InverseHessian(lambda v: first @ v, images[0])
    for k in range(steps + 1):
        memory.learn(images[k + 1] - images[k], gradients[k], gradients[k + 1])
    memory.forget_last()

    dense = 0.7 * first
    for k in range(max(steps + 1 - MEMORY, 0), steps):
        s, y = images[k + 1] - images[k], gradients[k + 1] - gradients[k]
        shear = torch.eye(12) - s.outer(y) / s.dot(y)
        dense = shear @ dense @ shear.T + s.outer(s) / s.dot(y)
    torch.testing.assert_close(memory.times(gradients[-1], 0.7), dense @ gradients[-1])
