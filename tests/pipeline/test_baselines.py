"""Wavelets and unconstrained denoisers, and the warnings about a prior or an argument."""

import csv
import json

import numpy as np
import pytest
import pywt
import torch
from scipy.ndimage import gaussian_filter

from lpn_pipeline import CNN, ICNN, EnergyNetwork, InputError, reconstruct, save_lpn, verify
from lpn_pipeline.networks.wavelet import LEVEL_FACTOR, SHIFTS, WaveletSparsity
from tests.networks.zoo import Quadratic

TRUTH = torch.zeros(1, 1, 16, 16)
TRUTH[..., 4:12, 5:11] = 0.5
NOISY = TRUTH + 0.05 * torch.randn(TRUTH.shape, generator=torch.Generator().manual_seed(0))


class Identity:
    def forward(self, image):
        return image

    adjoint = forward


def denoised(*prior, **keys):
    return reconstruct(NOISY, Identity(), *prior, noise_std=0.05, **{"iterations": 3} | keys)


def test_the_wavelet_prior_is_the_l1_norm_of_the_librarys_details():
    lpn, image = WaveletSparsity("db2", 2, delta=1e-9).double(), torch.rand(16, 24).double()
    norms = []
    for shift in SHIFTS:
        _, coarse, fine = pywt.wavedec2(np.roll(image, shift, (0, 1)), "db2", "periodization", 2)
        norms.append(np.abs(fine).sum() + LEVEL_FACTOR * np.abs(coarse).sum())
    sparsity = (lpn.envelope(image) - 1e-9 / 2 * image.square().sum()) * lpn.normaliser()
    assert sparsity.item() == pytest.approx(np.mean(norms), rel=1e-5)


def test_the_wavelet_baseline_is_certified_and_removes_noise():
    assert verify("wavelet_ct")
    error = denoised(algorithm="wavelet", iterations=50).image - TRUTH
    assert error.norm() < 0.6 * (NOISY - TRUTH).norm()


def shrink_arrays(image, level):
    assert isinstance(image, np.ndarray) and image.ndim == 2
    return image * (1 - 5 * level)


class ShrinkTensors(torch.nn.Module):
    def forward(self, x, sigma=None):
        assert not self.training and x.ndim == 4
        return x.mul_(1 - 5 * sigma)


@pytest.mark.parametrize("denoiser", [lambda x: 0.9 * x, shrink_arrays, ShrinkTensors()])
@pytest.mark.parametrize(
    ("keys", "factor"),
    [({"algorithm": "pgd"}, 0.9), ({"algorithm": "admm"}, 0.9), ({"lambda_": 0.5}, 0.95)],
)
def test_any_denoiser_reaches_its_fixed_point_and_has_no_guarantee(denoiser, keys, factor, caplog):
    image, trace = denoised(denoiser=denoiser, eta=0.5, iterations=60, **keys)
    torch.testing.assert_close(image, factor * 0.5 * NOISY / (1 - factor * 0.5), atol=1e-5, rtol=0)
    assert trace[-1].objective == pytest.approx((image - NOISY).norm().item() ** 2 / 4, rel=1e-2)
    assert "no guarantee of convergence" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"denoiser": torch.abs, "algorithm": "envelope"}, "Use pgd, averaged, admm"),
        ({"denoiser": torch.abs, "lpn": "ct"}, "only one"),
        ({"denoiser": lambda x: x[..., 1:]}, "same shape"),
        ({"denoiser": lambda x: 1 / 0}, "fails on a tensor.*ZeroDivision"),
        ({"denoiser": "bm3d"}, "Give a function"),
        ({"lpn": torch.nn.Identity()}, "as denoiser="),
    ],
)
def test_a_wrong_denoiser_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        denoised(**keys)


def test_a_cnn_gets_no_certificate():
    cnn = CNN(2, 2)
    torch.nn.init.normal_(cnn.layers[-1].weight)
    assert not verify(cnn) and not verify(CNN(2, 2))


@pytest.mark.parametrize(("key", "algorithm"), [("gamma", "scaled"), ("lambda_", "averaged")])
def test_gamma_and_lambda_select_their_algorithms_unless_one_is_given(key, algorithm, caplog):
    assert denoised(**{key: 0.3}).image.equal(denoised(**{key: 0.3}, algorithm=algorithm).image)
    assert "ignores" not in caplog.text
    assert denoised(**{key: 0.3}, algorithm="envelope").image.equal(denoised().image)
    assert f"algorithm=envelope ignores {key.rstrip('_')}" in caplog.text


@pytest.mark.parametrize(
    ("keys", "said"), [({"eta": 0.5}, "ignores eta"), ({"gamma": 0.5, "strength": 2}, "strength")]
)
def test_other_ignored_arguments_are_warned_of(keys, said, caplog):
    denoised(**keys)
    assert said in caplog.text


@pytest.mark.parametrize("network", [lambda: ICNN(2), lambda: EnergyNetwork(8, 3, 1), Quadratic])
def test_a_network_with_no_weight_law_is_warned_of_where_the_law_is_used(network, caplog):
    lpn = network()
    denoised(lpn, lambda_=0.5)
    assert "no weight law" not in caplog.text
    denoised(lpn)
    assert "no weight law" in caplog.text
    caplog.clear()
    lpn.assume_denoiser(0.05)
    denoised(lpn)
    assert "no weight law" not in caplog.text


def test_broken_signs_are_warned_of(caplog):
    lpn = ICNN(2).requires_grad_(False)
    lpn.hidden[0][0, 0, 0, :2] = -1
    denoised(lpn)
    assert "sign constraints in 2 weights" in caplog.text


@pytest.mark.usefixtures("no_figures")
def test_a_sweep_mixes_them_and_passes_over_what_does_not_apply(run, small_scans, tmp_path):
    cnn = CNN(2, 2)
    cnn.assume_denoiser(0.02)
    save_lpn(cnn, tmp_path / "cnn.safetensors")
    line = f"reconstruct {small_scans} iterations=2 problem.angles=10 problem.bins=48"
    keys = "checkpoint=cnn.safetensors,ct algorithm=wavelet,envelope"
    outcome = run(f"{line} {keys} -m", cwd=tmp_path)
    with (outcome.folder / "slices.csv").open(encoding="utf-8") as file:
        methods = [row["method"] for row in csv.DictReader(file)]
    assert methods == ["wavelet", "cnn.safetensors (averaged)†", "ct (envelope)"]
    assert "no guarantee" in outcome.err and "algorithm=wavelet uses no checkpoint" in outcome.err
    alone = run(f"{line} checkpoint=cnn.safetensors algorithm=envelope", cwd=tmp_path, check=False)
    assert "needs an LPN" in alone.refusal


@pytest.mark.usefixtures("no_figures")
def test_the_command_takes_a_librarys_function_as_its_denoiser(run, small_scans):
    line = f"reconstruct {small_scans} iterations=1 problem.angles=10 problem.bins=48 lambda=1"
    line += " denoiser._target_=scipy.ndimage.gaussian_filter"
    sharp, blurred = (run(f"{line} denoiser.sigma={width}").folder for width in (1e-3, 2))
    images = [np.load(folder / "reconstruction.npy")[0] for folder in (sharp, blurred)]
    np.testing.assert_allclose(images[1], gaussian_filter(images[0], 2), atol=1e-6)
    assert json.loads((sharp / "run.json").read_text())["resolved"]["guaranteed"] is False
