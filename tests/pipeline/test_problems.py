import numpy as np
import pytest
import torch

from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.mri.simulation import MRIProblem
from lpn_pipeline.pipeline.problems import PAPER_PROBLEMS

PROBLEMS = [CTProblem(30, 0.5, bins=100), MRIProblem(4, 0.1)]


@pytest.mark.parametrize(
    ("name", "expected"),
    [("ct_low_dose", 24.82), ("ct_sparse_view", 27.94), ("mri_r2", 26.80), ("mri_r4", 21.04)],
)
def test_start_images_score_as_on_the_benchmark(shared_data, name, expected):
    def load(stem):
        return torch.from_numpy(np.load(shared_data / "benchmark" / f"{stem}.npy"))

    modality, _, variant = name.partition("_")
    given = (load("mri_coil_maps"), load(f"mri_mask_{variant}")) if modality == "mri" else ()
    scores = []
    for seed, image in enumerate(load(f"{modality}_images")):
        scan = PAPER_PROBLEMS[modality][name].simulate(image[None, None], seed, *given)
        start = scan.to_image(scan.operator.start(scan.measurement))
        scores.append(-10 * (start.clamp(0, 1) - scan.truth).square().mean().log10())
    assert np.mean(scores) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("factor", [1, 3])
def test_the_stated_noise_is_that_of_each_real_number(problem, factor):
    clean = torch.rand(1, 1, 40, 36)
    scan = problem.noisier(factor).simulate(clean, seed=0)
    exact = scan.operator.forward(clean)
    noise, expected = scan.measurement - exact, 0.5
    if noise.is_complex():
        acquired = scan.operator.mask.bool()
        assert not scan.measurement[..., ~acquired].any()
        noise = torch.view_as_real(noise[..., acquired])
        expected = 0.1 * torch.view_as_real(exact[..., acquired]).square().mean().sqrt().item()
    assert scan.noise_std == pytest.approx(factor * expected, rel=1e-5)
    assert noise.std().item() == pytest.approx(scan.noise_std, rel=0.05)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_seed_alone_decides_the_noise(problem):
    clean = torch.rand(1, 1, 20, 20)
    first, other = (problem.simulate(clean, seed).measurement for seed in (3, 4))
    double = problem.simulate(clean.double(), 3).measurement
    torch.testing.assert_close(double.to(first.dtype), first)
    assert not first.allclose(other)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_noiseless_problem_still_gives_a_finite_weight(problem):
    assert problem.noisier(0).simulate(torch.rand(1, 1, 8, 8), seed=0).noise_std > 0
