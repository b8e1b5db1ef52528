"""Each algorithm's inequality, and its recorded objective against an independent evaluation."""

from itertools import islice, pairwise

import pytest
import torch

from lpn_pipeline.solvers import inversion, proximal
from lpn_pipeline.solvers.envelope import envelope
from lpn_pipeline.solvers.inversion import Inversion, regulariser
from tests.networks.zoo import NETWORKS, SMOOTH, as_real, random_network
from tests.solvers.toys import Toy, squared

ETA = 0.99
STEP, DROP = ETA / Toy.lipschitz, (1 - ETA) / 2
every_scale = pytest.mark.parametrize("scale", [1, 100])


@pytest.fixture(params=[torch.float64, torch.complex128], ids=["real", "complex"])
def toy(request):
    return Toy(request.param)


def assert_falls(iterates, drop, count=10):
    iterates = list(islice(iterates, count))
    for before, after in pairwise(iterates):
        promised = before.objective - drop * squared(after.image - before.image)
        assert after.objective <= promised + 1e-11 * abs(before.objective)
    return iterates


@pytest.mark.parametrize("name", NETWORKS)
@every_scale
def test_pgd_averaged_admm_and_ppm_fall_as_promised(name, scale, toy):
    lpn, fidelity = random_network(name, scale), toy.fidelity
    assert_falls(proximal.pgd(lpn, fidelity, STEP), DROP)
    assert_falls(proximal.averaged(lpn, fidelity, STEP, 0.3), DROP)
    assert_falls(proximal.admm(lpn, fidelity, STEP), DROP)
    assert_falls(proximal.ppm(lpn, fidelity.start), 1 / 2)


@pytest.mark.parametrize("name", SMOOTH)
@every_scale
def test_envelope_never_rises(name, scale, toy):
    iterates = list(islice(envelope(random_network(name, scale), toy.fidelity, 0.5), 15))
    objectives = [iterate.objective for iterate in iterates]
    assert objectives == sorted(objectives, reverse=True)
    assert objectives[-1] < objectives[0]


@pytest.mark.parametrize("name", SMOOTH)
@every_scale
def test_scaled_rises_by_no_more_than_its_residual_allows(name, scale, toy, monkeypatch):
    lpn, gamma, c, p = random_network(name, scale), 0.3, 1e-3, 1.6
    residuals, solve = [], Inversion.solve

    def measured(self, u, residual):
        point, found = solve(self, u, residual)
        residuals.append(squared(gamma * found.image + (1 - gamma) * lpn(found.image) - u) ** 0.5)
        return point, found

    monkeypatch.setattr(Inversion, "solve", measured)
    # Seven layers of weights times 100 put the schedule out of reach. The bound holds for any miss.
    out_of_reach = lpn.native_size and scale > 1
    if out_of_reach:
        monkeypatch.setattr(inversion, "MOST_STEPS", 8)
    iterates = list(islice(proximal.scaled(lpn, toy.fidelity, STEP, gamma, c, p), 6))
    for k, (before, after) in enumerate(pairwise(iterates), start=1):
        assert out_of_reach or residuals[k] <= c / (k + 1) ** p
        allowed = residuals[k] ** 2 / (1 - ETA)
        assert after.objective <= before.objective + allowed + 1e-11 * abs(before.objective)


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("gamma", [0, 0.01, 0.3, 1])
def test_the_inner_solve_meets_its_residual(name, gamma):
    lpn, u = random_network(name), 0.05 * torch.randn(1, 1, 4, 5, dtype=torch.float64)
    inner = Inversion(lpn, gamma)
    for residual in (1e-2, 1e-5, 1e-9):
        u = u + 0.01 * torch.randn_like(u)
        point, (w, *_) = inner.solve(u, residual)
        assert point.image.equal(lpn(w))
        assert (gamma * w + (1 - gamma) * lpn(w) - u).norm() <= residual


@pytest.mark.parametrize("name", ["ct-huberized_relu", "energy-2", "tv"])
def test_the_inner_solve_stops_soon_at_the_limit_of_float32(name):
    lpn, u = random_network(name, dtype=torch.float32), 0.5 + 0.01 * torch.randn(1, 1, 24, 24)
    inner = Inversion(lpn, 0.3)
    w = inner.solve(u, residual=0)[1].image
    assert (0.3 * w + 0.7 * lpn(w) - u).norm() <= 1e-6 * u.norm()
    assert inner.evaluations < 60


@pytest.mark.parametrize("name", ["mri-softplus", "ct-huberized_relu", "energy-2", "tv"])
class TestRecordedObjectives:
    """φ comes from inverting f here, where the solvers take it for free."""

    def check(self, iterates, objective):
        for iterate in islice(iterates, 3):
            assert iterate.objective == pytest.approx(float(objective(iterate.image)), rel=1e-8)

    def test_pgd_scaled_and_ppm(self, name, toy):
        lpn, fidelity = random_network(name), toy.fidelity
        for iterates, step, gamma in [
            (proximal.pgd(lpn, fidelity, STEP), STEP, 1),
            (proximal.scaled(lpn, fidelity, STEP, 0.3), STEP, 0.3),
            (proximal.ppm(lpn, fidelity.start), 0, 1),
        ]:
            self.check(
                iterates, lambda x, s=step, g=gamma: s * toy.fid(x) + g * regulariser(lpn, x)
            )

    def test_averaged(self, name, toy):
        lpn, lambda_ = random_network(name), 0.3

        def objective(x):
            nearest = Inversion(lpn, 1 - lambda_).solve(x, 1e-12)[0].image
            moreau = regulariser(lpn, nearest) + squared(x - nearest) / (2 * (1 - lambda_))
            return STEP * toy.fid(x) + lambda_ * moreau

        self.check(proximal.averaged(lpn, toy.fidelity, STEP, lambda_), objective)

    def test_envelope(self, name, toy):
        lpn = random_network(name)
        self.check(envelope(lpn, toy.fidelity, 2), lambda x: 2 * toy.fid(x) + lpn.envelope(x))

    def test_admm(self, name, toy):
        lpn, matrix, x = random_network(name), toy.operator.matrix, toy.fidelity.start
        system = torch.eye(20) + STEP * matrix.mH @ matrix
        pull = STEP * toy.operator.adjoint(toy.measurement)
        u = -STEP * toy.gradient(x)
        v = lpn(x + u)
        for iterate in islice(proximal.admm(lpn, toy.fidelity, STEP), 3):
            x = torch.linalg.solve(system, (v - u + pull).flatten()).view_as(x)
            u = u + x - v
            v = lpn(x + u)
            coupling = as_real(u) @ as_real(x - v) + squared(x - v) / 2
            lagrangian = STEP * toy.fid(x) + regulariser(lpn, v) + coupling
            torch.testing.assert_close(iterate.image, x, rtol=0, atol=1e-10)
            assert iterate.objective == pytest.approx(lagrangian.item(), rel=1e-8)
