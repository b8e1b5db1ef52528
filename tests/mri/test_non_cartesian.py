import numpy as np
import pytest
import torch

from lpn_pipeline import reconstruct
from lpn_pipeline.errors import InputError
from lpn_pipeline.mri.coil_maps import simulated_maps
from lpn_pipeline.mri.operators.cartesian import centred_fft
from lpn_pipeline.mri.operators.non_cartesian import NonCartesianMRI
from lpn_pipeline.mri.operators.nufft import Nufft
from lpn_pipeline.mri.operators.trajectories import TRAJECTORIES
from lpn_pipeline.mri.simulation import MRIProblem
from tests.formats.layouts import phantom

CLEAN = torch.tensor(phantom(1, (48, 48)))[None]


def error(found, expected):
    return ((found - expected).norm() / expected.norm()).item()


@pytest.mark.parametrize("shape", [(24, 24), (17, 30)])
@pytest.mark.parametrize("kind", TRAJECTORIES)
def test_the_operator_agrees_with_the_exact_sum(kind, shape):
    trajectory, maps = TRAJECTORIES[kind](max(shape), 2), simulated_maps(shape, 3)
    pixels = torch.cartesian_prod(*(torch.arange(n).double() - n // 2 for n in shape))
    waves = torch.exp(-2j * np.pi * (trajectory.flatten(0, 1) @ pixels.T))
    matrix = (waves * maps.flatten(1)[:, None]).flatten(0, 1) / len(pixels) ** 0.5
    operator = NonCartesianMRI(maps, Nufft(trajectory, shape), real=False)
    image = torch.randn(1, 1, *shape, dtype=torch.complex64)
    exact = matrix @ image.flatten().cdouble()
    assert error(operator.forward(image).flatten(), exact) < 1e-5
    assert error(operator.normal(image).flatten(), matrix.mH @ exact) < 1e-5


def test_on_the_grid_it_is_the_centred_fft_and_needs_no_compensation():
    grid = torch.cartesian_prod(*((torch.arange(n) - n // 2) / n for n in (9, 12)))
    nufft, image = Nufft(grid.view(9, 12, 2), (9, 12)), torch.randn(9, 12, dtype=torch.complex64)
    assert error(nufft.forward(image), centred_fft(image)) < 1e-5
    torch.testing.assert_close(nufft.density_weights, torch.ones(9, 12), atol=5e-3, rtol=0)


def test_coils_taken_a_few_at_a_time_give_the_same_normal():
    shape = 100, 120
    operator = NonCartesianMRI(simulated_maps(shape, 5), Nufft(torch.rand(4, 50, 2) - 0.5, shape))
    image = torch.rand(1, 1, *shape)
    assert error(operator.normal(image), operator.adjoint(operator.forward(image))) < 1e-5


@pytest.mark.parametrize(("kind", "acceleration"), [("radial", 1), ("spiral", 0.5)])
def test_gridding_a_full_scan_gives_the_image_in_its_units(kind, acceleration):
    scan = MRIProblem(acceleration, 0, 0, trajectory=kind).simulate(CLEAN, seed=0)
    assert error(scan.operator.start(scan.measurement), CLEAN) < 0.12


@pytest.mark.parametrize("kind", TRAJECTORIES)
def test_a_simulated_problem_states_its_noise_and_is_solved(kind):
    problem = MRIProblem(4, 0, trajectory=kind)
    scan = problem.simulate(CLEAN, 0, simulated_maps((48, 48), 6))
    noise = torch.view_as_real(scan.measurement - scan.operator.forward(CLEAN))
    assert noise.std().item() == pytest.approx(scan.noise_std, rel=0.05)
    image, _ = reconstruct(scan.measurement, scan.operator, noise_std=scan.noise_std)
    assert error(image, CLEAN) < 0.7 * error(scan.operator.start(scan.measurement), CLEAN)
    with pytest.raises(InputError, match=r"problem\.mask does not apply"):
        problem.simulate(CLEAN, 0, mask=torch.ones(48))
