from copy import deepcopy

import pytest
import torch

from lpn_pipeline import InputError
from lpn_pipeline.networks.energy import EnergyNetwork
from lpn_pipeline.networks.kernels.small_product import multiply
from tests.networks.zoo import ENERGIES, hessian, random_network


def top_curvature(lpn, shape):
    """Just below zero, every energy and the negativity term curve as much as they can."""
    flat = torch.full((1, 1, *shape), -1e-12, dtype=torch.float64)
    return torch.linalg.eigvalsh(hessian(lpn, flat))[-1].item()


@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
@pytest.mark.parametrize("planes", [(), (3,), (1, 2), (2, 3)])
def test_the_gradient_for_training_takes_any_stack_of_planes(planes, dtype):
    lpn, image = EnergyNetwork(8, 3, 2), torch.randn(*planes, 9, 12, dtype=dtype)
    torch.testing.assert_close(lpn.gradient_map()(image), lpn.evaluate(image)[1])


@pytest.mark.parametrize("name", ENERGIES)
@pytest.mark.parametrize("shape", [(1, 7), (2, 2), (3, 4), (5, 5), (9, 12), (13, 11)])
def test_the_bound_holds_at_the_borders_whichever_term_dominates(name, shape):
    for _ in range(3):
        lpn = random_network(name)
        for weight in lpn.parameters():
            weight.add_(3 * torch.randn(()) + 2 * torch.randn_like(weight))
        assert top_curvature(lpn, shape) <= 1 - lpn.alpha


def test_the_bound_wastes_little():
    lpn = EnergyNetwork(width=8, kernel_size=5, scales=1).double().requires_grad_(False)
    assert 0.85 < top_curvature(lpn, (16, 16)) / (1 - lpn.alpha) <= 1


@pytest.mark.parametrize("name", ENERGIES)
@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64], ids=["real", "complex"])
def test_the_fused_path_equals_the_plain_one(name, scale, dtype):
    lpn = random_network(name, scale, torch.float32)
    shapes = [(1, 1), (2, 3), (32, 64), (33, 65), (70, 131)]
    images = [0.03 * torch.randn(2, 1, *shape, dtype=dtype) for shape in shapes]
    with torch.no_grad():
        fused = [lpn.evaluate(image) for image in images]
    for image, (value, gradient) in zip(images, fused, strict=True):
        exact = lpn.double().evaluate(image.to(torch.promote_types(dtype, torch.float64)))
        torch.testing.assert_close(value, exact[0], rtol=2e-5, atol=1e-9)
        assert (gradient - exact[1]).norm() <= 2e-5 * exact[1].norm() + 1e-7 * image.norm()


def test_grain_shifts_each_energy_along_its_curve():
    scale = random_network("energy-2").scales[0]()
    flat = torch.full((1, 1, 1, 1), 0.3, dtype=torch.float64)  # only the mean filter responds
    shift = 0.02**2 * scale.pooling[:, 1:].sum(1)
    at_zero, at_flat = (
        (1 + shift + mean**2 * scale.pooling[:, 0]) ** scale.exponents for mean in (0, 0.3)
    )
    expected = (scale.amplitudes / scale.exponents) @ (at_flat - at_zero)
    torch.testing.assert_close(scale.with_grain(0.02).evaluate(flat)[0][0], expected)


def test_the_fused_path_takes_strided_and_conjugated_views():
    lpn = random_network("energy-2", dtype=torch.float32)
    view = torch.randn(2, 1, 20, 18, dtype=torch.complex64).mT[..., ::2].conj()
    assert lpn(view).equal(lpn(view.resolve_conj().contiguous()))
    assert lpn(view.real).equal(lpn(view.real.contiguous()))


@pytest.mark.parametrize("name", ENERGIES)
def test_flips_transposes_and_a_global_phase_change_nothing(name):
    lpn, image = random_network(name), 0.05 * torch.randn(1, 1, 12, 16, dtype=torch.complex128)
    for same in (image.flip(-1), image.flip(-2), image.mT, (0.6 + 0.8j) * image):
        torch.testing.assert_close(lpn.envelope(same), lpn.envelope(image), rtol=1e-6, atol=0)


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_a_change_of_weights_takes_effect_at_once(mode):
    lpn, other = (random_network("energy-2", dtype=torch.float32) for _ in range(2))
    image = 0.05 * torch.randn(1, 1, 9, 9)
    with mode():
        before = lpn(image)
    for weight, new in zip(lpn.parameters(), other.parameters(), strict=True):
        weight.data.copy_(new)  # which leaves the version counter as it was
    with mode():
        assert lpn(image).equal(other(image))
        assert not lpn(image).equal(before)


@pytest.mark.parametrize(
    "settings", [{"width": 12}, {"width": 0}, {"kernel_size": 4}, {"scales": 0}, {"alpha": 1}]
)
def test_settings_without_a_guarantee_are_refused(settings):
    with pytest.raises(InputError, match=f"architecture.{next(iter(settings))}="):
        EnergyNetwork(**settings)


@pytest.mark.parametrize("name", ENERGIES)
@pytest.mark.parametrize("shape", [(1, 1), (5, 7), (19, 70)])
def test_the_fused_backward_pass_equals_autograd_in_float64(name, shape):
    def gradients(dtype, apply):
        network, x = deepcopy(lpn).to(dtype).requires_grad_(), image.to(dtype).requires_grad_()
        weights = [x, *(w for w in network.parameters() if w is not network.weight_law)]
        loss = (apply(network, x) * incoming).sum()
        found = torch.autograd.grad(loss, weights, materialize_grads=True)
        return found[0].double(), torch.cat([each.flatten() for each in found[1:]]).double()

    lpn = random_network(name, dtype=torch.float32)
    image, incoming = 0.03 * torch.randn(2, 3, 1, *shape)
    exact = gradients(torch.float64, lambda network, x: network.evaluate(x)[1])
    fused = gradients(torch.float32, lambda network, x: network.gradient_map()(x))
    for found, wanted in zip(fused, exact, strict=True):
        assert (found - wanted).norm() <= 1e-3 * wanted.norm()


@pytest.mark.parametrize("sizes", [(4, 1, 16), (5, 41, 64), (17, 33, 48), (9, 8, 80)])
def test_the_tiled_product_is_a_matrix_product(sizes):
    rows, inner, columns = sizes
    left, right, out = (
        torch.randn(rows, inner),
        torch.randn(inner, columns),
        torch.empty(rows, columns),
    )
    multiply(left.numpy(), right.numpy(), out.numpy(), columns)
    torch.testing.assert_close(out, left @ right)
