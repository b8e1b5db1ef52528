import subprocess
import sys

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from skimage.metrics import peak_signal_noise_ratio

from lpn_pipeline.errors import InputError
from lpn_pipeline.reporting.scores import MAX_PSNR, fastmri_volume_scores, psnr, ssim

TRUTH = np.random.default_rng(0).random((15, 12), np.float32)
NOISY = TRUTH + 0.3 * np.random.default_rng(1).standard_normal(TRUTH.shape, np.float32)


def test_psnr_is_of_the_clipped_result():
    expected = peak_signal_noise_ratio(TRUTH, NOISY.clip(0, 1), data_range=1)
    assert psnr(NOISY, TRUTH) == pytest.approx(expected)


def test_ssim_follows_its_definition():
    windows = [sliding_window_view(x, (7, 7)).reshape(-1, 49) for x in (NOISY.clip(0, 1), TRUTH)]
    local = []
    for x, y in zip(*windows, strict=True):
        covariance = np.cov(x, y)
        luminance = (2 * x.mean() * y.mean() + 0.01**2) / (x.mean() ** 2 + y.mean() ** 2 + 0.01**2)
        local.append(luminance * (2 * covariance[0, 1] + 0.03**2) / (covariance.trace() + 0.03**2))
    assert ssim(NOISY, TRUTH) == pytest.approx(np.mean(local), rel=1e-5)


def test_zero_filling_scores_as_in_the_benchmark(shared_data):
    truths, maps, mask = (
        np.load(shared_data / "benchmark" / f"mri_{name}.npy")
        for name in ("images", "coil_maps", "mask_r4")
    )
    rng, mask = np.random.default_rng(0), np.fft.ifftshift(mask).astype(bool)
    scored = []
    for truth in truths:
        kspace = np.fft.fft2(maps * truth, norm="ortho")
        std = 0.1 * np.sqrt(np.mean(np.abs(kspace[..., mask]) ** 2) / 2)
        kspace += std * (rng.normal(size=kspace.shape) + 1j * rng.normal(size=kspace.shape))
        start = (maps.conj() * np.fft.ifft2(mask * kspace, norm="ortho")).sum(0).real
        scored.append((psnr(start, truth), ssim(start, truth)))
    assert np.mean(scored, axis=0) == pytest.approx([21.04, 0.592], rel=2e-3)


@pytest.mark.parametrize("score", [psnr, ssim])
@pytest.mark.parametrize("unit", [1e-25, 4000])
def test_scores_do_not_depend_on_units(score, unit):
    assert score(unit * NOISY, unit * TRUTH, unit) == pytest.approx(score(NOISY, TRUTH), rel=1e-5)


@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (4, 3), (6, 6), (15, 12)])
def test_identical_and_tiny_images_have_finite_scores(shape):
    for image in (TRUTH[: shape[0], : shape[1]], np.zeros(shape)):
        assert psnr(image, image) == MAX_PSNR
        assert ssim(image, image) == pytest.approx(1)


def test_absent_fastmri_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "fastmri", None)
    with pytest.raises(InputError, match=r"pip install .*fastmri"):
        fastmri_volume_scores(NOISY[None], TRUTH[None])


def test_imports_stay_light():
    script = """
import sys
import lpn_pipeline.reporting.status
assert "numpy" not in sys.modules
import lpn_pipeline.reporting.scores, lpn_pipeline.reporting.tracking
assert not {"matplotlib", "wandb"} & set(sys.modules)
import lpn_pipeline.reporting.run_folder, lpn_pipeline.reporting.sweep.report
assert not {"torch", "hydra", "lightning", "matplotlib.pyplot"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
