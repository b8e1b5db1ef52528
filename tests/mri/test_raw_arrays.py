"""k-space in plain arrays, as people save it, against truths made with numpy."""

import re

import numpy as np
import pytest
import scipy.io

from lpn_pipeline import InputError, read_scan, reconstruct_scan
from tests.formats.layouts import write_cfl
from tests.mri import scans
from tests.mri.scans import codes, lines, psnr, rss

FULL = scans.kspace()[0]
TRUTH, KEPT = rss(FULL)[None], lines(48, 2, 12)
SPOKES = scans.spokes(40, 48)
RADIAL = scans.sampled(scans.coil_images()[0], SPOKES) + scans.noise((4, 40, 48), 0.002)


@pytest.fixture
def saved(tmp_path):
    def save(name="a.npz", **arrays):
        if name.endswith(".npy"):
            np.save(tmp_path / name, *arrays.values())
        else:
            np.savez(tmp_path / name, **arrays)
        return tmp_path / name

    return save


def score(path, truth=TRUTH, **keys):
    result = reconstruct_scan(path, **keys)
    assert not result.warnings
    return psnr(result.images, truth)


def noted(path, start, **keys):
    notes = reconstruct_scan(path, [0], iterations=1, **keys).notes
    return next((note for note in notes if note.startswith(start)), None)


def test_noisy_coils_are_whitened_and_the_image_keeps_its_units(saved):
    exact = scans.fft(scans.coil_images(8, (64, 64))[0])
    mixing = np.diag([1, 1, 12, 1, 1, 15, 1, 1]) + 0.3j * np.eye(8, k=1)
    kspace = exact + np.tensordot(mixing, scans.noise(exact.shape, 0.01), 1)
    kspace, truth = 1e-4 * kspace * lines(64, 3, 16), 1e-4 * rss(exact)[None]
    samples = mixing @ scans.noise((8, 1000), 5.0, seed=1)
    plain = score(saved(kspace=kspace, noise=samples), truth, noise=False)
    measured = score(saved(kspace=kspace, noise=samples.T), truth)
    assert measured > plain + 4
    assert score(saved(kspace=kspace), truth) > measured - 1
    covariance = saved("psi.npy", psi=mixing @ mixing.conj().T)
    assert score(saved(kspace=kspace), truth, noise=covariance) > measured - 0.3


@pytest.mark.parametrize("noise_std", [0, 0.002, 0.05])
@pytest.mark.parametrize("scattered", [False, True])
def test_white_noise_and_signal_are_not_whitened(saved, noise_std, scattered):
    centre = lines(48, 99, 16)
    points = (np.random.default_rng(0).random((48, 48)) < 0.4) | np.outer(centre, centre)
    kspace = scans.kspace(8, noise_std=noise_std)[0] * (points if scattered else KEPT)
    assert noted(saved(kspace=kspace), "coil noise") is None


def test_a_dead_coil_does_no_harm(saved):
    live = np.reshape([1, 1, 0, 1], (4, 1, 1))
    path = saved(kspace=FULL * live * KEPT, noise=live[..., 0] * scans.noise((4, 500), 1.0))
    assert score(path, rss(FULL * live)[None]) > 38


def test_compression_keeps_the_shading(saved):
    full = scans.kspace(20, noise_std=0.001)[0]
    path = saved(kspace=full * KEPT)
    assert noted(path, "coils").startswith("coils: 20 compressed to 16")
    assert score(path, rss(full)[None], coils=3) > 36
    with pytest.raises(InputError, match=r"scan\.coils=21 exceeds"):
        reconstruct_scan(path, coils=21)


@pytest.mark.parametrize(
    "change",
    [
        lambda k: k[:, :, 12:],
        lambda k: k[:, :, :36],
        lambda k: k[:, :36, 12:],
        lambda k: np.roll(k, 9, 1),
    ],
)
def test_an_off_centre_k_space_is_centred(saved, change):
    assert score(saved(kspace=change(FULL * KEPT))) > 35


def test_lines_left_out_of_a_small_oblong_scan_may_stretch_it(saved):
    result = reconstruct_scan(saved(kspace=scans.kspace(shape=(40, 48))[0, ..., 12:]), iterations=1)
    assert codes(result) == ["off_centre"] and result.images.shape == (1, 40, 48)


def test_a_shift_that_noise_hides_is_undone_with_a_warning(saved):
    result = reconstruct_scan(saved(kspace=np.roll(FULL * KEPT, (9, -7), (1, 2))))
    assert psnr(result.images, TRUTH) > 35
    assert codes(result) == ["off_centre"] and "off centre along axis 1" in result.warnings[0]


@pytest.mark.parametrize("block", [np.s_[:, :, 18:30], np.s_[:, 15:32, 17:30]])
def test_calibration_lines_in_a_second_array_or_file(saved, block):
    kspace, merged = FULL * lines(48, 2, 0), FULL * lines(48, 2, 0)
    merged[block] = FULL[block]
    expected = reconstruct_scan(saved(kspace=merged), iterations=3).images
    beside = reconstruct_scan(saved(data=kspace, acs=FULL[block]), iterations=3)
    other = saved("lines.npy", lines=FULL[block].transpose(1, 2, 0))
    apart = reconstruct_scan(saved(kspace=kspace), reference=other, iterations=3)
    for result in beside, apart:
        np.testing.assert_allclose(result.images, expected, atol=1e-5)


def test_zeros_by_chance_are_samples_but_a_dropped_one_is_not(saved):
    single = FULL[:1].copy()
    single[0, 3, 5] = 0
    assert noted(saved(kspace=single), "mask").startswith("mask: fully sampled")
    assert noted(saved(kspace=single * KEPT), "mask").startswith("mask: 1-D")
    assert noted(saved(kspace=(250 * single).round()), "mask").startswith("mask: fully sampled")
    single[0, 24, 27] = 0
    assert noted(saved(kspace=single), "mask").startswith("mask: 2-D")


@pytest.mark.parametrize("coils", [1, 12])
@pytest.mark.parametrize("gain", [None, 20])
def test_the_gaps_of_a_grid_are_not_measured_zeros(saved, coils, gain):
    centre, even = lines(48, 99, 16), lines(48, 2, 0)
    mask = np.outer(even, even) | np.outer(centre, centre)
    kspace = scans.kspace(coils, noise_std=0.05)[0] * mask
    path = saved(kspace=kspace if gain is None else (gain * kspace).round())
    assert float(noted(path, "mask").split()[4]) >= round(1 / mask.mean(), 2)


def test_coils_and_slices_that_fade_towards_the_ends_are_not_partitions(saved):
    gains = np.reshape([0.1, 0.2, 0.7, 0.9, 1, 0.8, 0.2, 0.1], (8, 1, 1))
    partial_fourier = gains * scans.kspace(8)[0] * (np.arange(48) >= 12)
    np.testing.assert_allclose(read_scan(saved(k=partial_fourier))[0], partial_fourier, atol=1e-6)
    stack = gains[..., None] * scans.kspace(slices=8)
    np.testing.assert_allclose(list(read_scan(saved(k=stack))), stack, atol=1e-6)


def test_coils_that_are_nearly_as_many_as_the_lines_are_told_by_the_echo(saved):
    kspace = scans.kspace(32, (48, 56))[0]
    for stored in kspace, kspace.transpose(1, 2, 0):
        np.testing.assert_array_equal(read_scan(saved(k=stored))[0], kspace)


def volume():
    images = scans.coil_images(slices=8, shape=(32, 28)).transpose(1, 0, 2, 3)
    kspace = scans.fft(images, (1, 2, 3))
    return (kspace + scans.noise(kspace.shape, 0.002)).astype(np.complex64)


def test_3d_k_space_in_any_layout_gives_the_same_slices(saved, tmp_path):
    kspace = volume()
    slices = scans.ifft(kspace, (1,)).transpose(1, 0, 2, 3)
    for path, keys in [
        (saved("a.npy", k=kspace), {}),
        (saved("b.npy", k=kspace.transpose(2, 3, 1, 0)), {}),
        (saved("c.npy", k=kspace.transpose(1, 0, 2, 3)), {}),
        (saved("d.npy", k=kspace.transpose(0, 2, 3, 1)), {"partition_axis": -1}),
        (write_cfl(tmp_path / "a", kspace.transpose(2, 3, 1, 0)), {}),
    ]:
        np.testing.assert_allclose(list(read_scan(path, **keys)), slices, atol=1e-5)
    with pytest.raises(InputError, match=r"scan\.partition_axis"):
        read_scan(saved("a.npy", k=kspace[0]))
    single = read_scan(tmp_path / "a.npy", partition_axis=0)
    np.testing.assert_allclose(list(single), slices[:, :1], atol=1e-5)


def test_3d_k_space_with_gaps_on_two_axes_is_cut_along_the_third(saved):
    kspace = volume()
    kept = ((np.arange(8)[:, None] + np.arange(28)) % 2 == 0)[:, None]
    truth = np.linalg.norm(scans.ifft(kspace, (1, 2, 3)), axis=0).transpose(1, 0, 2)
    path = saved(kspace=kspace * kept, calib=kspace[:, :, 8:24, 8:20])
    assert score(path, truth[[10, 16]], slices=[10, 16]) > 30
    scattered = np.random.default_rng(0).random(kspace.shape[1:]) < 0.5
    with pytest.raises(InputError, match="gaps along every axis"):
        read_scan(saved(kspace=kspace * scattered), partition_axis=1)


def test_a_trajectory_in_any_unit_and_layout(saved, tmp_path):
    pairs = SPOKES[..., 0] + 1j * SPOKES[..., 1]
    bart = np.concatenate([48 * SPOKES.T, np.zeros((1, 48, 40))])
    scipy.io.savemat(tmp_path / "a.mat", {"rawdata": RADIAL.T, "k": pairs.T, "w": abs(pairs.T)})
    flat = RADIAL.reshape(4, -1)
    for path, keys in [
        (tmp_path / "a.mat", {}),
        (saved("a.npz", data=RADIAL, traj=2 * np.pi * SPOKES), {}),
        (saved("b.npz", data=RADIAL.transpose(1, 0, 2), kx=pairs.real, ky=pairs.imag), {}),
        (saved("c.npz", data=RADIAL, path=470 * SPOKES.reshape(-1, 2)), {"trajectory": "path"}),
        (saved("d.npz", data=flat, traj=pairs.ravel()), {}),
        (
            write_cfl(tmp_path / "a", RADIAL.T[None]),
            {"trajectory": write_cfl(tmp_path / "t", bart)},
        ),
    ]:
        scan = read_scan(path, **keys)
        assert (len(scan), scan.size) == (1, 48)
        np.testing.assert_allclose(scan[0].reshape(4, -1), flat, atol=1e-5)
        np.testing.assert_allclose(scan.trajectory[0].ravel(), SPOKES.ravel(), atol=1e-5)


def test_frames_may_each_have_their_own_spokes(saved):
    points = scans.spokes(30, 48).reshape(3, 10, 48, 2)
    samples = np.stack([scans.sampled(scans.coil_images()[0], frame) for frame in points])
    scan = read_scan(saved(kspace=samples, traj=points))
    np.testing.assert_allclose(list(scan), samples, atol=1e-5)
    np.testing.assert_allclose(list(scan.trajectory), points)


def test_radial_and_spiral_scans_come_out_right(saved):
    assert score(saved(kspace=RADIAL, traj=SPOKES)) > 35
    time = np.linspace(0, 1, 500) ** 0.6
    turns = time / 2 * np.exp(2j * np.pi * (4 * time + np.arange(4)[:, None] / 4))
    spiral = np.stack([turns.real, turns.imag], -1)
    samples = scans.sampled(scans.coil_images()[0], spiral) + scans.noise((4, 4, 500), 0.002)
    assert score(saved(kspace=samples, traj=spiral), size=48) > 33


def test_gradient_delays_are_found_and_taken_out(saved):
    delayed = SPOKES + np.gradient(SPOKES, axis=1) * [0.6, 0.3]
    samples = scans.sampled(scans.coil_images()[0], delayed) + scans.noise((4, 40, 48), 0.002)
    path = saved(kspace=samples * np.exp(0.5j * SPOKES[:, :1, 0]), traj=SPOKES)
    assert noted(path, "gradient").startswith("gradient delays: -0.60 and -0.30 samples")
    assert score(path) > 35
    assert noted(saved(kspace=RADIAL, traj=SPOKES), "gradient") is None


@pytest.mark.parametrize("slices", [2, 3, 4])
def test_maps_for_each_slice_give_one_image_however_they_are_stored(saved, tmp_path, slices):
    maps = np.stack([scans.sensitivities(4, (48, 40), turn=n) for n in range(slices)])
    full = scans.fft(maps * abs(scans.coil_images(1, (48, 40), slices)))
    path = saved(kspace=(full + scans.noise(full.shape, 0.002)) * lines(40, 2, 0))
    bart = maps.transpose(2, 3, 1, 0).reshape(48, 40, 1, 4, *[1] * 9, slices)
    first, *others = (
        reconstruct_scan(path, [slices - 1], coil_maps=stored)
        for stored in (
            saved("first.npy", maps=maps),
            write_cfl(tmp_path / "maps", bart),
            saved("same.npy", maps=bart),
        )
    )
    assert psnr(first.images, rss(full)[-1:]) > 38 and not first.warnings
    for other in others:
        np.testing.assert_array_equal(other.images, first.images)


def spiked():
    kspace = FULL.copy()
    kspace[:, 9, 40] = 2 * abs(FULL).max()
    return kspace


def rolled():
    return scans.fft(np.roll(np.pad(scans.ifft(FULL), [(0, 0), (8, 8), (0, 0)]), 32, 1))


@pytest.mark.parametrize(
    ("arrays", "code", "said"),
    [
        (
            {"kspace": FULL * KEPT * (np.arange(48)[:, None] >= 24)},
            "half_echo",
            "half of the echo .* axis 0",
        ),
        ({"kspace": FULL[:, :, 23:]}, "half_echo", "half of the echo .* axis 1"),
        ({"kspace": rolled()}, "rolled", "rolled by half along axis 0.*second line"),
        ({"kspace": spiked()}, "spike", "spike"),
        ({"kspace": scans.noise((4, 48, 48), 1.0)}, "no_echo", "no bright centre"),
        (
            {"kspace": RADIAL, "traj": scans.spokes(40, 48)[np.argsort(np.arange(40) % 7)]},
            "unexplained",
            "order",
        ),
    ],
)
def test_a_flawed_scan_draws_the_finding_for_its_flaw(saved, arrays, code, said):
    findings = reconstruct_scan(saved(**arrays), iterations=1).findings
    (finding,) = (each for each in findings if each.code == code)
    assert re.search(said, finding.advice) and finding.measured != finding.limit


def test_half_an_echo_is_no_worse_than_zero_filling(saved):
    half = FULL * KEPT * (np.arange(48)[:, None] >= 24)
    assert psnr(reconstruct_scan(saved(kspace=half)).images, TRUTH) >= psnr(rss(half)[None], TRUTH)


@pytest.mark.parametrize("change", [np.conj, np.flipud, lambda maps: maps.mT])
def test_maps_that_do_not_explain_the_data_get_a_warning(saved, change):
    maps, path = saved("maps.npy", m=change(scans.sensitivities(4, (48, 48)))), saved(k=FULL * KEPT)
    (finding,) = reconstruct_scan(path, coil_maps=maps, iterations=1).findings
    assert finding.code == "wrong_maps" and finding.measured > finding.limit
    assert finding.advice.startswith("problem.coil_maps does not explain the data")
    assert not reconstruct_scan(path, coil_maps=maps, iterations=1, check=False).warnings


@pytest.mark.parametrize(
    ("arrays", "keys", "said"),
    [
        ({"a": 0 * FULL}, {}, "only zeros"),
        ({"a": np.nan * FULL}, {}, "NaN"),
        ({"a": scans.ifft(FULL)}, {}, "holds images, not k-space"),
        ({"a": RADIAL}, {}, r"not Cartesian.*scan\.trajectory"),
        ({"a": RADIAL[..., 24:].T}, {}, r"not Cartesian.*scan\.trajectory"),
        ({"a": SPOKES[..., 0] + 1j * SPOKES[..., 1]}, {}, "holds a trajectory"),
        ({"a": RADIAL, "traj": SPOKES[:30]}, {}, "does not fit"),
        ({"a": RADIAL, "traj": np.dstack([SPOKES, SPOKES[::-1, :, :1]])}, {}, "3-D trajectory"),
        ({"a": RADIAL, "traj": 48 * SPOKES}, {"size": 32}, r"scan\.size=32 is too small"),
        ({"a": RADIAL, "traj": SPOKES}, {"size": 10**5}, "max_gigabytes"),
        ({"a": RADIAL}, {"trajectory": "missing"}, r"scan\.trajectory=missing is not a file"),
        ({"kspace": FULL, "n": np.ones((3, 99))}, {"noise": "n"}, "no noise scan of 4 coils"),
        ({"kspace": FULL, "r": FULL[:3]}, {"reference": "r"}, r"scan\.reference=r does not fit"),
    ],
)
def test_what_is_not_k_space_is_refused(saved, arrays, keys, said):
    with pytest.raises(InputError, match=said):
        reconstruct_scan(saved(**arrays), **keys)


@pytest.mark.parametrize("stored", [FULL * lines(48, 99, 12), FULL[:, :, 18:30]])
def test_calibration_k_space_is_refused_as_maps(saved, stored):
    with pytest.raises(InputError, match=r"scan\.reference"):
        reconstruct_scan(saved(kspace=FULL * KEPT), coil_maps=saved("maps.npy", m=stored))


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("coils", [1, 4])
def test_the_complex_export_keeps_the_phase(run, saved, tmp_path, coils):
    """That of the one coil, or that of the object where its maps are given."""
    phase = np.exp(1j * np.linspace(-2, 2, 48)[:, None] ** 2 + 1j * np.linspace(0, 2, 40))
    image = abs(scans.coil_images(1, (48, 40))[0, 0]) * phase
    maps = scans.sensitivities(4, (48, 40)) if coils > 1 else np.ones((1, 48, 40))
    saved(kspace=scans.fft(maps * image) * lines(48, 2 if coils > 1 else 1, 12)[:, None])
    given = f"problem.coil_maps={saved('maps.npy', m=maps).name}" * (coils > 1)
    outcome = run(f"reconstruct measurement=a.npz export=complex {given}", cwd=tmp_path)
    found, expected = (
        np.load(outcome.folder / "complex/a.npy")[0],
        image * np.linalg.norm(maps, axis=0),
    )
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)
