import subprocess
import sys

import pytest
import torch
from torch.nn import functional

import lpn_pipeline
from lpn_pipeline import InputError, MultiCoilMRI, load_lpn, parallel_beam, reconstruct, save_lpn
from lpn_pipeline.datasets.catalogue import open_dataset
from lpn_pipeline.mri.coil_maps import simulated_maps
from lpn_pipeline.mri.operators.cartesian import centre_crop
from lpn_pipeline.networks.total_variation import TotalVariation
from tests.networks.zoo import random_network


class Blur:
    """A user's operator, with nothing but the two methods."""

    def forward(self, image):
        return sum(image.roll(shift, axis) for shift in (-1, 0, 1) for axis in (-2, -1)) / 6

    adjoint = forward


def phantom(*batch):
    image = functional.pad(torch.full((*batch, 16, 14), 0.5), (9, 8, 8, 8))
    image[..., 12:18, 13:19] = 0.8
    return image


def noisy(operator, image, noise_std=0.02):
    exact = operator.forward(image)
    return exact + noise_std * torch.randn_like(exact)


@pytest.fixture
def tv():
    lpn = TotalVariation()
    lpn.weight_law[0] = -3.4
    return lpn


@pytest.mark.parametrize("batch", [(), (1,), (1, 1), (2, 1), (1, 3)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.complex64])
def test_a_users_operator_works_on_images_of_any_layout(tv, batch, dtype):
    truth = phantom(*batch).to(dtype)
    measurement = noisy(Blur(), truth)
    image, trace = reconstruct(measurement, Blur(), tv, noise_std=0.02, iterations=30)
    assert (image.shape, image.dtype) == (truth.shape, dtype)
    assert (image - truth).norm() < 0.3 * (measurement - truth).norm()
    assert trace[-1].objective < trace[0].objective
    assert tv.weight_law.dtype == torch.float32


@pytest.mark.parametrize("algorithm", ["envelope", "pgd", "averaged", "scaled", "admm", "ppm"])
@pytest.mark.parametrize("name", ["energy-2", "mri-softplus"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_every_algorithm_gives_the_same_in_inference_mode(algorithm, name, dtype):
    lpn = random_network(name, dtype=torch.float32).requires_grad_()
    measurement = noisy(Blur(), phantom().to(dtype))
    with torch.inference_mode():
        inside = reconstruct(measurement, Blur(), lpn, algorithm=algorithm, iterations=3)
    outside = reconstruct(measurement, Blur(), lpn, algorithm=algorithm, iterations=3)
    assert inside.trace == outside.trace
    assert not outside.image.requires_grad


@pytest.mark.parametrize("algorithm", ["envelope", "tv"])
@pytest.mark.parametrize("modality", ["ct", "mri"])
def test_the_default_prior_follows_the_data_and_improves_on_the_start(modality, algorithm):
    anatomy = torch.tensor(open_dataset("sample", modality=modality).split("all")[0])
    truth = centre_crop(anatomy, (64, 63))[None, None]
    if modality == "ct":
        operator, noise_std = parallel_beam((64, 63), 40, bins=96), 2.0
    else:
        mask = (torch.arange(63) % 3 == 0) | ((torch.arange(63) - 31).abs() < 3)
        operator, noise_std = MultiCoilMRI(simulated_maps((64, 63)), mask), 0.01
    measurement = noisy(operator, truth, noise_std)
    image = reconstruct(measurement, operator, noise_std=noise_std, algorithm=algorithm).image
    named = load_lpn(f"tv_{modality}" if algorithm == "tv" else modality)
    stopping = {"iterations": 2, "noise_std": noise_std}
    default = reconstruct(measurement, operator, algorithm=algorithm, **stopping)
    assert default.trace == reconstruct(measurement, operator, named, **stopping).trace
    assert (image - truth).norm() < 0.5 * (operator.start(measurement) - truth).norm()


def test_arrays_paths_and_a_start_are_accepted(tv, tmp_path):
    save_lpn(tv, tmp_path / "model.safetensors")
    measurement, start = noisy(Blur(), phantom()), phantom()
    expected = reconstruct(measurement, Blur(), tv, start=start, iterations=2)
    given = reconstruct(measurement.numpy(), Blur(), tmp_path, start=start.numpy(), iterations=2)
    assert given.trace == expected.trace
    assert expected.trace != reconstruct(measurement, Blur(), tv, iterations=2).trace
    assert start.equal(phantom())


@pytest.mark.parametrize("dtype", [torch.int16, torch.float16, torch.bfloat16])
def test_integers_and_half_precision_are_reconstructed_in_float32(tv, dtype):
    measurement = (10 * phantom()).to(dtype)
    image = reconstruct(measurement, Blur(), tv, iterations=2).image
    assert image.equal(reconstruct(measurement.float(), Blur(), tv, iterations=2).image)


@pytest.mark.parametrize("algorithm", ["envelope", "pgd", "scaled", "admm"])
def test_a_blank_measurement_gives_a_blank_image(tv, algorithm):
    assert not reconstruct(torch.zeros(8, 8), Blur(), tv, algorithm=algorithm).image.any()


@pytest.mark.parametrize(
    ("value", "settings", "message"),
    [
        (torch.nan, {}, "NaN"),
        (1, {"noise_std": 0}, "noise_std=0"),
        (1, {"noise_std": torch.inf}, "noise_std=inf"),
        (1, {"algorithm": "fista"}, "algorithm=fista is unknown. Use envelope, guided, pgd"),
        (1, {"algorithm": "tv"}, "Leave lpn out"),
        (1, {"algorithm": "averaged", "lambda_": 2}, "lambda=2"),
    ],
)
def test_bad_input_is_refused(tv, value, settings, message):
    with pytest.raises(InputError, match=message):
        reconstruct(value * phantom(), Blur(), tv, **settings)


def test_an_adjoint_that_is_wrong_is_refused(tv):
    """Every guarantee rests on it, and the objective would go on falling all the same."""
    operator = Blur()
    operator.adjoint = lambda measurement: 2 * operator.forward(measurement)
    with pytest.raises(InputError, match=r"Blur\.adjoint"):
        reconstruct(noisy(operator, phantom()), operator, tv)


def test_an_operators_own_normal_and_start_are_used(tv):
    class Complete(Blur, torch.nn.Module):
        normals = 0

        def normal(self, image):
            self.normals += 1
            return self.adjoint(self.forward(image))

        def start(self, measurement):
            return measurement

    operator, measurement = Complete(), noisy(Blur(), phantom())
    expected = reconstruct(measurement, Blur(), tv, start=measurement, iterations=2)
    assert reconstruct(measurement, operator, tv, iterations=2).trace == expected.trace
    assert operator.normals > 2


def test_an_object_that_is_no_operator_is_refused(tv):
    with pytest.raises(InputError, match="forward and adjoint"):
        reconstruct(phantom(), torch.nn.Identity(), tv)


def test_every_public_name_resolves():
    assert all(getattr(lpn_pipeline, name).__name__ == name for name in lpn_pipeline.__all__)
    assert not hasattr(lpn_pipeline, "no_such_name")


def test_reconstructing_imports_neither_lightning_nor_hydra(tv, tmp_path):
    save_lpn(tv, tmp_path / "model.safetensors")
    script = """
import sys, lpn_pipeline
assert "torch" not in sys.modules
import torch
operator = lpn_pipeline.parallel_beam((8, 8), 4, 12)
lpn_pipeline.reconstruct(torch.rand(4, 12), operator, sys.argv[1], iterations=2)
print(*sys.modules)
"""
    modules = subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True).split()
    assert "lpn_pipeline.solvers.solve" in modules
    assert not {"lightning", "pytorch_lightning", "hydra", "omegaconf", "wandb"} & set(modules)
