from types import SimpleNamespace

import pytest
import torch

from lpn_pipeline import InputError
from lpn_pipeline.operators.wrapping import as_operator
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.weight import automatic_weight, estimate_noise_std
from tests.networks.zoo import Quadratic
from tests.solvers.toys import SHAPE, Matrix, Toy


def pixel_gains(gains):
    return as_operator(SimpleNamespace(forward=gains.mul, adjoint=gains.mul))


@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
def test_the_value_stays_accurate_as_it_falls_by_many_orders(dtype):
    toy = Toy(dtype)
    exact = (torch.linalg.pinv(toy.operator.matrix) @ toy.measurement).view(SHAPE)
    for distance in (1, 0.1, 0.01, 0.001, 1):
        image = exact + distance * torch.randn_like(exact)
        value, gradient = toy.fidelity(image)
        assert value == pytest.approx(toy.fid(image), rel=1e-3)
        assert (gradient - toy.gradient(image)).norm() <= 1e-3 * gradient.norm()


def test_the_norm_is_found_where_one_pixel_of_many_carries_it():
    """Too low a norm puts η outside the guarantee."""
    gains = torch.ones(1, 1, 512, 512)
    gains[0, 0, 100, 200] = 1.05
    assert Fidelity(pixel_gains(gains), gains).lipschitz == pytest.approx(1.05**2, rel=1e-3)


def test_an_operator_that_measures_nothing_is_refused():
    with pytest.raises(InputError, match="every image to zero"):
        _ = Fidelity(as_operator(Matrix(torch.zeros(3, 20))), torch.ones(3)).lipschitz


def test_the_automatic_weight_does_not_depend_on_the_units_of_the_data():
    lpn, gains = Quadratic(), torch.rand(1, 1, 16, 16)
    lpn.weight_law.copy_(torch.tensor([-3, 0.5, 0.3, 0.1]))
    weight = automatic_weight(lpn, Fidelity(pixel_gains(gains), gains), 0.01, strength=1)
    scaled = automatic_weight(lpn, Fidelity(pixel_gains(50 * gains), gains), 0.5, strength=2)
    assert 2 * 50**2 * scaled == pytest.approx(weight, rel=1e-4)


@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
def test_the_noise_of_each_real_number_is_estimated(dtype):
    noise = torch.randn(40, 200, dtype=dtype) * (2**0.5 if dtype.is_complex else 1)
    measurement = (torch.linspace(1, 9, 200) + 0.1 * noise) * (torch.arange(40) % 2)[:, None]
    assert estimate_noise_std(measurement) == pytest.approx(0.1, rel=0.1)
