"""Against the real library, which `make test-deepinv` installs beside a torch that suits it."""

import runpy
import sys
from pathlib import Path

import pytest
import torch

from lpn_pipeline import InputError, load_lpn, reconstruct
from scripts.benchmarks.speed.slices import sample_image

deepinv = pytest.importorskip("deepinv", reason="run `make test-deepinv`")

from lpn_pipeline.interop.deepinv import LPNDenoiser, LPNPrior  # noqa: E402

physics, SIDE = deepinv.physics, 64
CLEAN = sample_image("ct", SIDE)
KERNEL = physics.functional.gaussian_blur(sigma=(1.2, 1.2))


def noise(sigma=0.01):
    return {"noise_model": physics.GaussianNoise(sigma)}


def blur():
    return physics.BlurFFT((1, SIDE, SIDE), KERNEL, **noise())


def holes():
    return physics.Inpainting((1, SIDE, SIDE), mask=0.6, **noise())


def error(image, truth=CLEAN):
    return (image - truth).norm() / truth.norm()


PROBLEMS = {
    "blur": blur,
    "blur-reflected": lambda: physics.Blur(KERNEL, padding="reflect", **noise()),
    "inpainting": holes,
    "super-resolution": lambda: physics.Downsampling((1, SIDE, SIDE), "bicubic", 2, **noise()),
    "tomography": lambda: physics.Tomography(40, SIDE, normalize=False, **noise(0.1)),
    "stacked": lambda: physics.stack(blur(), holes()),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_linear_physics_are_operators(name):
    model = PROBLEMS[name]()
    image = reconstruct(model(CLEAN), model).image
    assert image.shape == CLEAN.shape
    assert error(image) < 0.7 * error(blur().A(CLEAN))


def test_the_noise_model_gives_the_level_and_adds_no_noise():
    noisy, quiet = blur(), physics.BlurFFT((1, SIDE, SIDE), KERNEL)
    measurement = noisy(CLEAN)
    expected = reconstruct(measurement, quiet, noise_std=noisy.noise_model.sigma.item()).image
    assert reconstruct(measurement, noisy).image.equal(expected)


def test_mri_is_solved_as_a_complex_image_of_any_phase():
    magnitude, mask = sample_image("mri", SIDE), (torch.rand(SIDE) < 0.4).float()
    mask[26:38] = 1
    model = physics.MRI(mask.expand(SIDE, SIDE), **noise())
    truth = torch.cat([-0.6 * magnitude, -0.8 * magnitude], 1)
    measurement = model(truth)
    zero_filled = model.A_adjoint(measurement)
    for start in None, zero_filled:
        image = reconstruct(measurement, model, start=start).image
        assert error(image, truth) < 0.8 * error(zero_filled, truth)


def test_nonlinear_physics_are_refused():
    with pytest.raises(InputError, match="Haze is not linear"):
        reconstruct(CLEAN, physics.Haze())


def test_the_denoiser_deblurs_in_plug_and_play():
    model = blur()
    measurement, prior = model(CLEAN), deepinv.optim.PnP(LPNDenoiser())
    solver = deepinv.optim.PGD(deepinv.optim.L2(), prior, stepsize=0.99, max_iter=40)
    assert error(solver(measurement, model)) < 0.9 * error(measurement)


def test_two_channels_are_one_complex_image_to_a_model_for_mri():
    image = torch.randn(3, 1, 16, 16, dtype=torch.complex64)
    denoised = LPNDenoiser("mri_denoiser")(torch.cat([image.real, image.imag], 1), 0.1)
    torch.testing.assert_close(
        torch.complex(*denoised.chunk(2, 1)), load_lpn("mri_denoiser")(image)
    )


@pytest.mark.parametrize("gamma", [0.3, 1])
def test_the_priors_value_gradient_and_prox_belong_together(gamma):
    prior = LPNPrior(load_lpn("ct_denoiser").double())
    noisy = 0.5 + 0.02 * torch.randn(2, 1, 12, 12, dtype=torch.float64)
    with torch.no_grad():
        point = prior.prox(noisy, gamma=gamma)
    gradient, step = prior.grad(point), 1e-5 * torch.randn_like(point)
    assert error(gamma * gradient, noisy - point) < 1e-4
    slopes = (prior(point + step) - prior(point - step)) / 2
    torch.testing.assert_close(slopes, (gradient * step).sum((1, 2, 3)), rtol=1e-3, atol=0)


def test_deepinvs_own_cost_falls_with_the_prior():
    model = blur()
    solver = deepinv.optim.PGD(deepinv.optim.L2(), LPNPrior(), 0.5, stepsize=0.99, max_iter=6)
    _, metrics = solver(model(CLEAN), model, compute_metrics=True)
    costs = torch.tensor(metrics["cost"][0])
    assert len(costs) == 6 and (costs.diff() < 0).all()


def test_a_prox_that_need_not_be_unique_is_refused():
    with pytest.raises(InputError, match="lambda_reg"):
        LPNPrior().prox(CLEAN, gamma=2)


def test_the_example_and_the_page_run(tmp_path, monkeypatch):
    root = Path(__file__).parents[2]
    monkeypatch.setattr(sys, "argv", ["example", str(tmp_path / "picture.png")])
    names = runpy.run_path(str(root / "examples" / "deepinv_deblurring.py"))
    assert (tmp_path / "picture.png").stat().st_size > 10_000
    assert error(names["restored"], names["clean"]) < 0.6 * error(names["blurred"], names["clean"])
    page = (root / "docs" / "deepinv.md").read_text(encoding="utf-8")
    blocks = [block.partition("```")[0] for block in page.split("```py\n")[1:]]
    exec("".join(blocks), names := {})
    assert names["image"].shape == names["clean"].shape
