"""Published raw scans, and a measured brain with one flaw at a time. None is given a key."""

import numpy as np
import pytest

from lpn_pipeline import InputError, read_scan, reconstruct_scan
from lpn_pipeline.formats.arrays.files import open_arrays
from tests.mri import scans
from tests.mri.scans import codes, psnr, rss


@pytest.fixture
def awkward(shared_data):
    return shared_data / "raw/awkward_mri"


@pytest.fixture
def truth(awkward):
    return rss(np.load(awkward / "full.npy"))[None]


@pytest.mark.parametrize(
    ("name", "least"),
    [("clean.npy", 46.65), ("separate_calibration.mat", 46), ("partial_fourier_unpadded.npy", 39)],
)
def test_a_brain_comes_out_right(awkward, truth, name, least):
    """The reference's air is all noise floor, which `mri` keeps in part and the default removes."""
    magnitudes = reconstruct_scan(awkward / name, lpn="mri", algorithm="envelope")
    assert psnr(magnitudes.images, truth) > least and not magnitudes.warnings
    result, head = reconstruct_scan(awkward / name), truth > 0.1 * truth.max()
    assert psnr(result.images[head], truth[head]) > psnr(magnitudes.images[head], truth[head]) + 1
    assert psnr(result.images, truth) > least - 0.6 and not result.warnings


def test_two_noisy_coils_with_and_without_their_noise_scan(awkward, truth, tmp_path):
    np.save(tmp_path / "alone.npy", np.load(awkward / "two_noisy_coils.npz")["kspace"])
    given, alone = map(reconstruct_scan, (awkward / "two_noisy_coils.npz", tmp_path / "alone.npy"))
    assert not given.warnings and not alone.warnings
    assert psnr(given.images, truth) > 32.5
    assert psnr(alone.images, truth) > psnr(given.images, truth) - 1


@pytest.mark.parametrize(("name", "gain"), [("Rn_normal_8", 0.3), ("Rn_broken_8", 8)])
def test_whitening_gains_with_measured_covariances(shared_data, truth, tmp_path, name, gain):
    arrays = open_arrays(shared_data / "raw/mri/noise_covariances.mat", 1)
    colour = np.linalg.cholesky(next(a for a in arrays if a.name == name).read())
    maps = scans.sensitivities(8, (128, 128))
    kspace = scans.fft(truth * maps / np.linalg.norm(maps, axis=0))
    kspace += np.tensordot(colour, scans.noise(kspace.shape, 0.012 * truth.max()), 1)
    path = tmp_path / "a.npz"
    np.savez(path, kspace=kspace * scans.lines(128, 3, 20), noise=colour @ scans.noise((8, 999), 1))
    whitened, plain = (reconstruct_scan(path, noise=noise).images for noise in (None, False))
    assert psnr(whitened, truth) > psnr(plain, truth) + gain


def test_half_an_echo(awkward, truth):
    result, stored = reconstruct_scan(awkward / "half_echo.npy"), np.load(awkward / "half_echo.npy")
    assert codes(result) == ["half_echo"]
    assert psnr(result.images, truth) >= psnr(rss(stored)[None], truth)


def test_images_and_alternating_signs(awkward, truth, tmp_path):
    with pytest.raises(InputError, match="holds images, not k-space"):
        reconstruct_scan(awkward / "coil_images.npy")
    result = reconstruct_scan(awkward / "alternating_sign.npy")
    assert codes(result) == ["rolled"]
    assert "along axis 1. Multiply every second line" in result.warnings[0]
    assert psnr(np.fft.fftshift(result.images, 2), truth) > 45


@pytest.mark.parametrize(("name", "most"), [("grid_2x2.npy", 0.07), ("grid_3d.h5", 0.095)])
def test_a_grid_of_points_comes_out_right(shared_data, name, most):
    path = shared_data / "raw/awkward_mri_2" / name
    result, truth = reconstruct_scan(path), np.load(path.with_name(f"{path.stem}_truth.npy"))
    assert np.linalg.norm(result.images - truth) < most * np.linalg.norm(truth)
    assert not result.warnings


def test_a_low_snr_gets_enough_of_the_prior(shared_data):
    folder = shared_data / "raw/awkward_mri_2"
    result = reconstruct_scan(folder / "grid_2x2_low_snr.npy")
    truth = np.load(folder / "grid_2x2_truth.npy")
    assert np.linalg.norm(result.images - truth) < 0.11 * np.linalg.norm(truth)


@pytest.mark.parametrize("iterations", [3, 5, 10])
def test_the_guide_does_not_run_wild_on_a_short_first_pass(awkward, truth, iterations):
    assert psnr(reconstruct_scan(awkward / "clean.npy", iterations=iterations).images, truth) > 36


@pytest.mark.parametrize(
    ("name", "truth_name", "most", "said"),
    [
        ("stars", "stars", 0.08, "by a transform along axis 1"),
        ("radial_wide_object", "radial_wide_object", 0.05, "and 64 shown"),
        ("radial_delay_3", "radial", 0.06, "gradient delays: -3.00 and -2.00 samples"),
    ],
)
def test_awkward_spokes_come_out_right(shared_data, name, truth_name, most, said):
    folder = shared_data / "raw/awkward_mri_2"
    result = reconstruct_scan(folder / f"{name}.npz")
    truth = np.load(folder / f"{truth_name}_truth.npy").reshape(result.images.shape)
    assert np.linalg.norm(result.images - truth) < most * np.linalg.norm(truth)
    assert said in " ".join(result.notes) and not result.warnings


@pytest.mark.parametrize(
    ("name", "shape"), [("interleaved", (1, 8)), ("random", (1, 8)), ("time_and_slices", (2, 4))]
)
def test_a_cine_needs_no_key(shared_data, name, shape):
    scan = read_scan(shared_data / f"raw/awkward_mri_2/cine_{name}.cfl")
    result = reconstruct_scan(scan, algorithm="classical")
    assert (len(result.images) // scan.frames, scan.frames) == shape and not result.warnings


def test_spokes_that_turn_with_kz_are_refused(shared_data):
    path = shared_data / "raw/awkward_mri_2/stars_rotated.npz"
    with pytest.raises(InputError, match=r"shots change with kz.*scan\.slice_axis=1"):
        read_scan(path)
    assert len(read_scan(path, slice_axis=1)) == 8


def test_a_spike_near_the_centre_is_left_out(shared_data, truth):
    result = reconstruct_scan(shared_data / "raw/awkward_mri_2/spike_near_centre.npy")
    assert np.linalg.norm(result.images - truth) < 0.03 * np.linalg.norm(truth)
    assert codes(result) == ["spike"] and "left out at (60, 58)" in " ".join(result.notes)


def test_the_slices_of_one_coil_are_not_merged(shared_data):
    path = shared_data / "raw/mri/low_field_fse.mat"
    with pytest.raises(InputError, match=r"scan\.slice_axis=2.*scan\.coil_axis=2"):
        reconstruct_scan(path)
    result = reconstruct_scan(path, slice_axis=2, iterations=1)
    assert result.images.shape == (4, 128, 126) and not result.warnings
    assert codes(reconstruct_scan(path, coil_axis=2, iterations=1)) == ["unexplained"]


def test_two_legs_are_not_taken_for_a_rolled_image(shared_data):
    path = shared_data / "raw/awkward_mri_2/two_legs_cut.npy"
    truth, result = rss(np.load(path)), reconstruct_scan(path, lpn="mri", algorithm="envelope")
    assert psnr(result.images[0], truth) > 34 and not result.warnings
    legs = truth > 0.2 * truth.max()  # elsewhere it is a noise floor, which the default removes
    default = reconstruct_scan(path)
    assert psnr(default.images[0][legs], truth[legs]) > 34 and not default.warnings


def test_3d_k_space(awkward):
    volume = np.linalg.norm(scans.ifft(np.load(awkward / "kspace_3d.npy"), (1, 2, 3)), axis=0)
    result = reconstruct_scan(awkward / "kspace_3d.npy", [0, 5, 11])
    assert len(read_scan(awkward / "kspace_3d.npy")) == 12
    assert psnr(result.images, volume[[0, 5, 11]]) > 40 and not result.warnings


@pytest.mark.parametrize(
    ("name", "mask"),
    [("se_t1_sag_data.mat", "fully sampled"), ("cartesian_ksp.npy", "2-D, R = 7.9")],
)
def test_clean_published_scans(shared_data, name, mask):
    result = reconstruct_scan(shared_data / "raw/mri" / name, iterations=1)
    assert "map sets: 1" in " ".join(result.notes) and "uneven" not in " ".join(result.notes)
    assert f"mask: {mask}" in " ".join(result.notes) and not result.warnings


def test_a_radial_heart_agrees_with_its_gridding(shared_data):
    from finufft import nufft2d1
    from scipy.ndimage import gaussian_filter

    scan = read_scan(shared_data / "raw/mri/radial_cardiac_25_projections.mat")
    result = reconstruct_scan(scan, iterations=12)
    assert result.images.shape == (1, 256, 256) and not result.warnings
    points = 2 * np.pi * scan.trajectory[0].reshape(-1, 2)
    radius = np.linalg.norm(points, axis=1)
    ramped = scan[0].reshape(12, -1) * radius * np.exp(-((radius / 0.5) ** 2))
    gridded = np.linalg.norm(nufft2d1(*points.T.copy(), ramped, (256, 256), isign=1), axis=0)
    smooth = [gaussian_filter(image, 2).ravel() for image in (gridded, result.images[0])]
    assert np.corrcoef(smooth)[0, 1] > 0.9
