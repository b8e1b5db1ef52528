"""Spikes, stacks, and data that no coil maps explain."""

import numpy as np
import pytest

from lpn_pipeline import InputError, read_scan, reconstruct_scan
from lpn_pipeline.pipeline.measured_mri import MeasuredMRI
from lpn_pipeline.pipeline.source import Request
from tests.mri import scans
from tests.mri.scans import codes, in_memory, lines

IMAGES = scans.coil_images()[0]
FULL, SPOKES = scans.kspace()[0], scans.spokes(40, 48)


def prepared(kspace, **keys):
    return MeasuredMRI(in_memory([kspace.astype(np.complex64)], **keys), Request()).acquire(0)


def test_spikes_get_no_weight_and_are_named():
    kspace, places = FULL * lines(48, 2, 12), [(5, 40), (6, 40), (18, 28)]
    for place in places:
        kspace[:, *place] = 30 * abs(FULL).max()
    acquisition, notes, (finding,) = prepared(kspace)
    assert finding.code == "spike" and "(5, 40), (6, 40), (18, 28)" in finding.advice
    assert "(5, 40), (6, 40), (18, 28)" in notes[-1]
    missing = lines(48, 2, 12) & (acquisition.operator.mask == 0).numpy()
    assert list(map(tuple, np.argwhere(missing))) == places
    assert not prepared(kspace, check=False).findings


@pytest.mark.parametrize("coils", [1, 4])
@pytest.mark.parametrize("stripes", [0, 0.8])
def test_the_peaks_of_a_flat_or_tagged_object_are_no_spikes(coils, stripes):
    image = np.ones((48, 1)) * (1 + stripes * np.cos(2 * np.pi * 10 * np.arange(48) / 48))
    maps = scans.sensitivities(4, (48, 48)) if coils > 1 else np.ones((1, 1, 1))
    kspace = scans.fft(maps * image) + scans.noise((coils, 48, 48), 0.01)
    assert not prepared(kspace).findings


def test_a_spike_on_a_spoke_does_no_harm(tmp_path):
    samples = scans.sampled(IMAGES, SPOKES) + scans.noise((4, 40, 48), 0.002)
    samples[:, 7, 35] = abs(samples).max()
    np.savez(tmp_path / "a.npz", kspace=samples, traj=SPOKES)
    result = reconstruct_scan(tmp_path / "a.npz")
    assert codes(result) == ["spike"] and "(shot, sample) (7, 35)" in result.warnings[0]
    assert scans.psnr(result.images[0], np.linalg.norm(IMAGES, axis=0)) > 35


def test_even_noise_is_not_called_uneven(tmp_path):
    np.savez(tmp_path / "a.npz", kspace=FULL, noise=scans.noise((4, 500), 1.0))
    notes = " ".join(MeasuredMRI(read_scan(tmp_path / "a.npz"), Request()).notes)
    assert "whitened from the noise scan" in notes and "uneven" not in notes


def test_a_misfit_of_one_slice_names_it_and_leaves_the_others_alone():
    stack = np.stack([FULL, FULL, FULL])
    stack[1] = [np.roll(coil, 4 * n, 0) * (-1) ** (n * np.c_[:48]) for n, coil in enumerate(FULL)]
    stack[1] = (stack[1] + FULL) / 2
    result, plain = (
        reconstruct_scan(in_memory(stack, sets=1, check=check), iterations=2)
        for check in (None, False)
    )
    assert [(each.code, each.slices) for each in result.findings] == [("unexplained", (1,))]
    np.testing.assert_array_equal(result.images[::2], plain.images[::2])
    np.testing.assert_allclose(result.images[1], scans.rss(stack[1]), atol=1e-4)


def test_two_sets_of_maps_do_not_take_up_motion_in_silence():
    body = scans.phantom(1, (48, 48), 0)[0] + 0.1
    still, moved = (
        scans.fft(np.roll(body, shift, 1) * scans.sensitivities(6, (48, 48))) for shift in (0, 3)
    )
    noise = scans.noise(still.shape, 0.002)
    for kspace, keys, found in (
        (np.where(np.arange(48) % 4 < 2, still, moved), {}, ["ghosts"]),
        (np.where(np.arange(48) % 4 < 2, still, moved), {"sets": 2}, []),
        (still, {}, []),
    ):
        scan = in_memory([(kspace + noise).astype(np.complex64)], **keys)
        assert codes(MeasuredMRI(scan, Request())) == found


def test_an_idle_second_set_of_maps_changes_nothing():
    noisy = (FULL + scans.noise(FULL.shape, 0.03)) * lines(48, 2, 16)
    one, two = (reconstruct_scan(noisy, sets=sets).images for sets in (1, 2))
    assert np.linalg.norm(one - two) < 0.005 * np.linalg.norm(one)


def test_a_spiral_with_off_resonance_is_no_worse_than_gridding(tmp_path):
    import torch

    from lpn_pipeline.mri.operators.nufft import Nufft

    time = np.linspace(0, 1, 600)
    turns = time**0.6 / 2 * np.exp(2j * np.pi * (6.5 * time**0.6 + np.c_[:4] / 4))
    points, (rows, columns) = np.stack([turns.real, turns.imag], -1), np.indices((48, 48)) / 24 - 1
    cycles = 14 * (np.hypot(rows, columns) > 0.45)
    parts = [
        scans.sampled(IMAGES * np.exp(2j * np.pi * cycles * time[n]), points[:, n : n + 10])
        for n in range(0, 600, 10)
    ]
    np.savez(tmp_path / "a.npz", kspace=(samples := np.concatenate(parts, -1)), traj=points)
    nufft, truth = Nufft(torch.tensor(points), (48, 48)), np.linalg.norm(IMAGES, axis=0)
    gridded = nufft.adjoint(torch.tensor(samples) * nufft.density_weights).norm(dim=0).numpy()
    result = reconstruct_scan(tmp_path / "a.npz", size=48)
    assert codes(result) == ["unexplained"]
    assert scans.psnr(result.images[0], truth) > scans.psnr(gridded, truth) - 0.05


@pytest.mark.parametrize(("cycles", "found"), [(0, []), (0.7, ["off_resonance"])])
def test_off_resonance_that_the_maps_explain_is_named(cycles, found):
    time = np.linspace(0, 1, 400)
    turns = time / 2 * np.exp(2j * np.pi * (4 * time + np.c_[:6] / 6))
    points = np.stack([turns.real, turns.imag], -1)
    samples = scans.sampled(IMAGES, points) * np.exp(2j * np.pi * cycles * time)
    scan = read_scan(samples + scans.noise(samples.shape, 0.002), trajectory=points, size=48)
    assert codes(MeasuredMRI(scan, Request())) == found


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (1, 0, 2, 3), (3, 2, 1, 0), (3, 2, 0, 1)])
def test_a_stack_of_stars_in_any_order_of_axes(tmp_path, order):
    points = scans.spokes(10, 48)
    slices = scans.sampled(IMAGES, points) * np.linspace(1, 2, 8).reshape(8, 1, 1, 1)
    np.savez(tmp_path / "a.npz", kspace=scans.fft(slices, (0,)).transpose(order), traj=points)
    np.testing.assert_allclose(list(read_scan(tmp_path / "a.npz")), slices, atol=1e-4)


def test_the_advice_on_a_trajectory_with_kz_works(tmp_path):
    points = np.broadcast_to(scans.spokes(10, 48), (5, 10, 48, 2))
    slices = scans.sampled(scans.coil_images(slices=5), points[0])
    kz = np.broadcast_to(np.arange(-2, 3).reshape(5, 1, 1, 1) / 5, (5, 10, 48, 1))
    stack, path = scans.fft(slices, (0,)), tmp_path / "a.npz"
    np.savez(path, kspace=stack, traj=np.concatenate([points, kz], -1))
    with pytest.raises(InputError, match=r"give kx and ky alone, and set scan\.partition_axis"):
        read_scan(path)
    np.savez(path, kspace=stack, traj=points)
    np.testing.assert_allclose(list(read_scan(path, partition_axis=0)), slices, atol=1e-4)
