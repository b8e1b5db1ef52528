"""What makes a network an LPN, for any weights."""

import copy
import pickle

import numpy as np
import pytest
import torch
from scipy import optimize

from lpn_pipeline import regulariser
from tests.networks.zoo import NETWORKS, SMOOTH, as_real, from_real, hessian, random_network

REAL, COMPLEX = torch.float64, torch.complex128
every_network = pytest.mark.parametrize("name", NETWORKS)
every_scale = pytest.mark.parametrize("scale", [1, 100])
both_fields = pytest.mark.parametrize("dtype", [REAL, COMPLEX], ids=["real", "complex"])


@every_network
@every_scale
@both_fields
def test_f_is_the_gradient_of_the_potential(name, scale, dtype):
    lpn = random_network(name, scale)
    for shape in [(1, 1), (2, 3), (1, 9), (17, 22), (33, 19)]:
        image = (0.1 * torch.randn(2, 1, *shape, dtype=dtype)).requires_grad_()
        (of_potential,) = torch.autograd.grad(lpn.potential(image).sum(), image)
        (of_envelope,) = torch.autograd.grad(lpn.envelope(image).sum(), image)
        assert (lpn(image) - of_potential).norm() <= 1e-10 * of_potential.norm()
        assert (lpn.evaluate(image)[1] - of_envelope).norm() <= 1e-9 * of_envelope.norm()


@every_network
@every_scale
@both_fields
def test_f_is_monotone_with_modulus_alpha(name, scale, dtype):
    lpn = random_network(name, scale)
    sizes = torch.logspace(-4, 1, 12).view(-1, 1, 1, 1)
    x, y = sizes * torch.randn(2, 12, 1, 17, 18, dtype=dtype)
    for move, change, size in zip(x - y, lpn(x) - lpn(y), lpn(x), strict=True):
        rounding = 1e-14 * size.norm() * move.norm()
        assert as_real(change) @ as_real(move) >= lpn.alpha * move.norm() ** 2 - rounding


@every_network
@every_scale
@both_fields
def test_the_dense_hessian_is_symmetric_and_bounded(name, scale, dtype):
    lpn = random_network(name, scale)
    for shape in [(1, 1), (2, 3), (7, 6)]:
        noise = torch.randn(1, 1, *shape, dtype=dtype)
        for image in (0 * noise - 1e-9, 0.003 * noise, 0.3 * noise):
            matrix = hessian(lpn, image)
            rounding = 1e-12 * matrix.norm()
            assert (matrix - matrix.T).norm() <= rounding
            assert torch.linalg.eigvalsh(matrix)[-1] <= 1 - lpn.alpha + rounding


@every_network
@every_scale
@both_fields
def test_the_potential_grows_slower_than_half_the_squared_norm(name, scale, dtype):
    lpn = random_network(name, scale)
    noise = torch.randn(1, 1, 9, 8, dtype=dtype)
    far = 1e40 * torch.cat([noise, noise.abs(), torch.ones_like(noise), -torch.ones_like(noise)])
    share = 2 * lpn.envelope(far) / far.abs().square().sum((1, 2, 3))
    assert lpn.growth() < 1
    assert share.min() >= (1 - lpn.growth()) * (1 - 1e-6)


def conjugate(lpn, x):
    """Ψ*(x) and its gradient, by SciPy."""

    def negated(z):
        image = from_real(torch.from_numpy(z), x)
        value = lpn.potential(image) - as_real(image) @ as_real(x)
        return value.item(), as_real(lpn(image) - x).numpy()

    found = optimize.minimize(negated, as_real(x).numpy(), jac=True, options={"gtol": 1e-8})
    return -found.fun, found.x


@pytest.mark.parametrize(
    ("name", "scale", "dtype"),
    [(name, 1, REAL) for name in SMOOTH] + [("energy-2", 100, REAL), ("energy-1", 1, COMPLEX)],
)
def test_f_minimises_the_proximal_objective(name, scale, dtype):
    lpn, w = random_network(name, scale), 0.02 * torch.randn(1, 1, 2, 2, dtype=dtype)
    centre = as_real(w).numpy()

    def objective(x):  # ½‖x − w‖² + φ(x), with φ = Ψ* − ½‖·‖²
        value, gradient = conjugate(lpn, from_real(torch.from_numpy(x), w))
        return value - x @ centre + centre @ centre / 2, gradient - centre

    found = optimize.minimize(objective, centre, jac=True, options={"gtol": 1e-7})
    np.testing.assert_allclose(found.x, as_real(lpn(w)), atol=1e-6)
    assert found.fun == pytest.approx(lpn.envelope(w).item(), abs=1e-10)


@every_network
@every_scale
def test_no_other_point_beats_f_in_the_proximal_objective(name, scale):
    """This needs no optimiser, so it covers kinks and huge weights too."""
    lpn, w = random_network(name, scale), torch.rand(1, 1, 5, 6, dtype=REAL)
    z = w + torch.logspace(-3, 1, 40).view(-1, 1, 1, 1) * torch.randn(40, 1, 5, 6)
    x = lpn(z)
    # Fenchel's equality gives φ(x) + ½‖x‖² = ⟨x, z⟩ − Ψ(z).
    objectives = (x * (z - w)).sum((1, 2, 3)) - lpn.potential(z) + w.square().sum() / 2
    assert objectives.min() >= lpn.envelope(w) - 1e-12 * lpn.potential(z).abs().max()


@every_network
@both_fields
def test_the_regulariser_at_any_image_is_the_free_one(name, dtype):
    lpn, w = random_network(name), 0.1 * torch.randn(2, 1, 6, 5, dtype=dtype)
    free = lpn.envelope(w) - (w - lpn(w)).abs().square().sum((1, 2, 3)) / 2
    tolerance = 1e-9 if lpn.differentiable else 1e-4
    torch.testing.assert_close(regulariser(lpn, lpn(w)), free, rtol=tolerance, atol=0)
    torch.testing.assert_close(regulariser(lpn, lpn(w)[0, 0]), free[:1], rtol=tolerance, atol=0)


@every_network
@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_f_needs_no_autograd(name, mode):
    lpn, image = random_network(name, dtype=torch.float32), torch.rand(2, 1, 18, 21)
    with mode():
        without = lpn(image.clone())
    torch.testing.assert_close(without, lpn.requires_grad_()(image))


@every_network
def test_every_plane_is_an_image_of_its_own(name):
    lpn, images = random_network(name), torch.rand(3, 2, 17, 9, dtype=REAL)
    planes = images.flatten(0, 1)
    torch.testing.assert_close(lpn(images).flatten(0, 1), torch.stack([lpn(p) for p in planes]))
    each = torch.cat([lpn.envelope(plane) for plane in planes])
    torch.testing.assert_close(lpn.envelope(images), each.view(3, 2).sum(1))


@every_network
def test_a_network_survives_copying_and_pickling(name):
    """Spawned processes receive their model this way."""
    lpn, image = random_network(name, dtype=torch.float32), torch.rand(1, 1, 8, 8)
    output = lpn(image)
    assert copy.deepcopy(lpn)(image).equal(output)
    assert pickle.loads(pickle.dumps(lpn))(image).equal(output)


@pytest.mark.parametrize("name", [name for name in SMOOTH if name != "tv"])
def test_every_trainable_weight_gets_a_gradient(name):
    """DDP waits for ever on one that does not."""
    lpn, image = NETWORKS[name](), torch.randn(2, 1, 32, 32)
    lpn(image).square().sum().backward()
    trainable = {key: weight for key, weight in lpn.named_parameters() if weight.requires_grad}
    assert [key for key, weight in trainable.items() if weight.grad is None] == []
    assert all(weight.grad.isfinite().all() for weight in trainable.values())
