"""Time as an axis of its own: reading it, what frames share, and exporting it."""

from dataclasses import replace

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
import torch

from lpn_pipeline import InputError, read_scan, reconstruct_scan
from lpn_pipeline.mri.survey.frames import time_average
from lpn_pipeline.pipeline.measured_mri import MeasuredMRI
from lpn_pipeline.pipeline.source import Request
from tests.formats.layouts import write_cfl
from tests.mri import scans
from tests.mri.scans import Readout, in_memory, readouts

SIDE, NOISE = 32, 0.004


def beating(frames, slices=1, side=SIDE):
    """The coils' images, (slices, frames, coils, side, side), of a body with a pulsing disc."""
    radius = np.hypot(*(np.indices((side, side)) / side - 0.45))
    radii = 0.12 + 0.04 * np.cos(2 * np.pi * np.arange(frames) / frames).reshape(-1, 1, 1, 1)
    disc = 0.4 / (1 + np.exp((radius - radii) * 2 * side)) * scans.sensitivities(4, (side, side))
    return scans.coil_images(shape=(side, side), slices=slices)[:, None] + disc


def measured(images):
    return (scans.fft(images) + scans.noise(images.shape, NOISE)).astype(np.complex64)


def film(kspace, **keys):
    stack = kspace.reshape(-1, *kspace.shape[2:])
    return replace(in_memory(stack, **keys), frames=kspace.shape[1])


def in_turns(frames, step, centre=0):
    """(frames, 1, 1, lines)."""
    taken = (np.arange(SIDE) - np.c_[:frames]) % step == 0
    return (taken | (abs(np.arange(SIDE) - SIDE // 2 + 0.5) < centre / 2))[:, None, None]


def as_bart(values, *dimensions):
    """Each axis goes to its dimension."""
    return np.moveaxis(values[..., *[None] * (14 - values.ndim)], range(values.ndim), dimensions)


FULL = measured(beating(3, slices=2))
FLAT = FULL.reshape(6, 4, SIDE, SIDE)


def test_bart_has_time_in_dimension_10_and_echoes_are_no_frames(tmp_path):
    scan = read_scan(write_cfl(tmp_path / "a", as_bart(FULL, 13, 10, 3, 0, 1)))
    np.testing.assert_array_equal(list(scan), FLAT)
    assert (scan.frames, scan.adjoining) == (3, 1)
    assert read_scan(write_cfl(tmp_path / "a", as_bart(FULL[0], 5, 3, 0, 1))).frames == 1
    path = write_cfl(tmp_path / "a", as_bart(FULL[0], 10, 3, 0, 1))
    for keys, frames in ({}, 3), ({"slice_axis": 10}, 1), ({"time_axis": False}, 1):
        np.testing.assert_array_equal(list(scan := read_scan(path, **keys)), FULL[0])
        assert scan.frames == frames


@pytest.mark.parametrize("order", [(0, 1, 2, 3, 4), (1, 0, 2, 3, 4), (0, 2, 3, 4, 1)])
def test_a_plain_array_needs_only_its_time_axis(order):
    with pytest.raises(InputError, match=r"scan\.time_axis"):
        read_scan(FULL.transpose(order))
    scan = read_scan(FULL.transpose(order), time_axis=order.index(1))
    np.testing.assert_array_equal(list(scan), FLAT)
    assert scan.frames == 3


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"time_axis": 5}, "out of range"),
        ({"time_axis": True}, "an axis or false"),
        ({"time_axis": 2, "coil_axis": -3}, "both axis 2"),
    ],
)
def test_a_wrong_time_axis_is_refused(keys, said):
    with pytest.raises(InputError, match=said):
        read_scan(FULL, **keys)


@pytest.mark.parametrize("skips_partitions", [False, True])
def test_a_volume_has_each_slice_s_frames_together(tmp_path, skips_partitions):
    slices = 9 + scans.noise((4, 2, 2, 8, 6), 1.0)
    slices[..., 4, 3] += 99
    volume = scans.fft(slices, (0,))
    if skips_partitions:  # in turns, so that both frames together hold them all
        volume[::2, 0, ..., 1] = volume[1::2, 1, ..., 1] = 0
        slices = scans.ifft(volume, (3,)).transpose(3, 1, 2, 4, 0)
    listed = [
        readout
        for z, t in np.ndindex(4, 2)
        for readout in readouts(
            volume[z, t], volume[z, t].any((0, 1)), counters={"partition": z, "phase": t}
        )
    ]
    by_array = read_scan(
        write_cfl(tmp_path / "a", as_bart(volume, 2, 10, 3, 0, 1)), partition_axis=2
    )
    by_scanner = read_scan(scans.write_ismrmrd(tmp_path / "a.h5", listed, (8, 6, 4)))
    for scan in by_array, by_scanner:
        np.testing.assert_allclose(list(scan), np.concatenate(slices), atol=1e-4)
        assert (scan.frames, scan.adjoining) == (2, len(slices))


def turning_spokes(frames, count=8):
    return scans.spokes(frames * count, 2 * SIDE).reshape(frames, count, -1, 2)


def test_each_frame_keeps_its_own_spokes(tmp_path):
    points, samples = turning_spokes(3), scans.noise((2, 3, 4, 8, 2 * SIDE), 1.0)
    path = write_cfl(tmp_path / "a", as_bart(samples, 13, 10, 3, 2, 1))
    stated = as_bart(np.pad(SIDE * points, [(0, 0)] * 3 + [(0, 1)]), 10, 2, 1, 0)
    listed = [
        Readout(samples[z, t, :, n], n, counters={"slice": z, "repetition": t})
        for t, z, n in np.ndindex(3, 2, 8)
    ]
    for scan in (
        read_scan(path, trajectory=write_cfl(tmp_path / "t", stated)),
        read_scan(samples, trajectory=points, time_axis=1),
        read_scan(samples, trajectory=np.stack([points, points]), time_axis=1),
        read_scan(scans.write_ismrmrd(tmp_path / "a.h5", listed, (32, 32, 1)), trajectory=points),
    ):
        np.testing.assert_allclose(list(scan), np.concatenate(samples), atol=1e-6)
        np.testing.assert_allclose(list(scan.trajectory), [*points, *points], atol=1e-6)
        assert scan.frames == 3
    as_many_coils = np.tile(samples[0], (1, 2, 1, 1))
    scan = read_scan(as_many_coils, trajectory=points, time_axis=0)
    np.testing.assert_allclose(list(scan), as_many_coils, atol=1e-6)
    same = read_scan(samples, trajectory=points[0], time_axis=1)
    np.testing.assert_allclose(list(same.trajectory), [points[0]] * 6, atol=1e-6)


def scanner_file(folder, counter="phase", vendor="Siemens", echoes=1, count=6):
    """Two slices 6 mm apart, with three frames 40 ms apart."""
    listed = []
    for echo, n in np.ndindex(echoes, count):
        counters = {"slice": n // 3, counter: n % 3, "echo": echo}
        ticks = (0, 16 * (n % 3)) if counter == "phase" else (900 + 16 * n, 0)
        place = 0, 0, 6 * (n // 3)
        plane = scans.oversampled(FLAT[n]) * (1 + echo)
        listed += readouts(plane, counters=counters, position=place, ticks=ticks)
    if vendor is None:
        return scans.write_siemens(folder / "a.dat", [listed], SIDE, SIDE)
    shapes = (2 * SIDE, SIDE, 1), (SIDE, SIDE, 1)
    return scans.write_ismrmrd(folder / "a.h5", listed, *shapes, vendor=vendor)


@pytest.mark.parametrize("counter", ["phase", "repetition"])
@pytest.mark.parametrize(("vendor", "seconds"), [(None, 0.04), ("Siemens", 0.04), ("GE", None)])
def test_phases_and_repetitions_are_frames_and_echoes_are_volumes(
    tmp_path, counter, vendor, seconds
):
    scan = read_scan(scanner_file(tmp_path, counter, vendor, echoes=2))
    np.testing.assert_allclose(list(scan), scans.oversampled(np.r_[FLAT, 2 * FLAT]), atol=1e-5)
    assert (scan.frames, scan.adjoining, scan.volumes) == (3, 2, ("echo0", "echo1"))
    assert scan.frame_seconds == (seconds and pytest.approx(seconds))
    np.testing.assert_allclose(np.linalg.norm(scan.affine[:3, :3], axis=0), [2, 2, 6])


def test_without_time_repetitions_keep_their_released_order_and_names(tmp_path):
    scan = read_scan(path := scanner_file(tmp_path, "repetition"), time_axis=False)
    np.testing.assert_allclose(list(scan), scans.oversampled(FLAT[[0, 3, 1, 4, 2, 5]]), atol=1e-5)
    assert (scan.frames, scan.volumes) == (1, ("repetition0", "repetition1", "repetition2"))
    with pytest.raises(InputError, match="states its own frames"):
        read_scan(path, time_axis=0)
    uneven = read_scan(scanner_file(tmp_path, count=5))
    assert (len(uneven), uneven.frames) == (5, 1) and "not frames" in uneven.notes[0]


def test_the_average_divides_each_point_by_how_often_it_was_sampled():
    kspace = FULL * in_turns(3, 2)
    average = time_average(film(kspace))
    np.testing.assert_allclose(average[1][..., ::2], FULL[1, ::2, ..., ::2].mean(0), atol=1e-6)
    np.testing.assert_allclose(average[1][..., 1::2], FULL[1, 1, ..., 1::2], atol=1e-6)


def test_coupled_frames_get_no_guide_that_knows_only_single_images(caplog):
    scan = film(measured(beating(4)) * in_turns(4, 2))
    default, plain = (reconstruct_scan(scan, algorithm=name) for name in ("auto", "envelope"))
    np.testing.assert_array_equal(default.images, plain.images)
    assert "did not converge" not in caplog.text


def test_frames_share_their_maps_noise_and_scale_whichever_are_asked_for():
    scan = film(measured(beating(6, slices=2)) * in_turns(6, 3), coils=3)
    source = MeasuredMRI(scan, Request())
    first, *others, of_next_slice = (source.acquire(index) for index in range(7))
    alone = MeasuredMRI(scan, Request(slices=[4])).acquire(4)
    for frame in *others, alone:
        assert frame.acquisition.operator.maps.equal(first.acquisition.operator.maps)
        assert (frame.notes, frame.findings) == (first.notes, [])
    assert alone.acquisition.measurement.equal(others[3].acquisition.measurement)
    assert not torch.equal(others[0].acquisition.operator.mask, first.acquisition.operator.mask)
    assert of_next_slice.notes != first.notes and not source.findings
    assert float(first.notes[0].split()[2]) == pytest.approx(1.18 * NOISE, rel=0.25)


def test_a_slice_s_frames_are_read_a_few_times_each_however_many_there_are():
    def reads(frames):
        asked, scan = [], film(np.tile(FULL[:1], (1, frames // 3, 1, 1, 1)))
        counted = scan.slices.mapped(lambda values: asked.append(0) or values)
        source = MeasuredMRI(replace(scan, slices=counted), Request())
        list(map(source.acquire, source.indices))
        return len(asked)

    assert reads(48) - reads(24) <= 3 * 24


def test_a_spike_or_a_gap_names_its_own_frame_only():
    kspace = measured(beating(6)) * in_turns(6, 3, centre=4)
    kspace[0, 1, :, 5, 7], kspace[0, 3] = abs(kspace).max(), 0
    result = reconstruct_scan(film(kspace), iterations=1)
    found = [(finding.code, finding.slices) for finding in result.findings]
    assert found == [("spike", (1,)), ("empty_slice", (3,))]


@pytest.mark.parametrize("count", [1, 2, 6])
def test_given_maps_serve_the_scan_each_slice_or_each_frame(count):
    maps = np.stack([scans.sensitivities(4, (SIDE, SIDE), 0.01 * n) for n in range(count)])
    result = reconstruct_scan(film(FULL), coil_maps=maps, iterations=1)
    expected = abs(maps / np.linalg.norm(maps, axis=1, keepdims=True)).repeat(6 // count, 0)
    np.testing.assert_allclose(abs(result.coil_maps), expected, atol=1e-4)


def test_frames_of_few_spokes_get_their_maps_from_all():
    images, points = beating(6)[0], turning_spokes(6)
    samples = np.stack(list(map(scans.sampled, images, points)))
    samples += scans.noise(samples.shape, NOISE)
    result = reconstruct_scan(samples, [2], trajectory=SIDE * points, time_axis=0)
    assert scans.psnr(result.images, np.linalg.norm(images[2:3], axis=1)) > 38
    assert not result.findings


def test_frames_are_neighbours_and_keep_one_shape_beside_a_spike_and_a_gap():
    kspace = scans.oversampled(measured(beating(4, slices=2)))
    kspace[1, 1, :, 5, 7], kspace[1, 3] = abs(kspace).max(), 0
    source = MeasuredMRI(replace(film(kspace), crop=(SIDE, SIDE)), Request())
    assert (source.across, source.neighbours(6)) == ("frames", range(4, 8))
    for run, rows in (range(4), SIDE), (range(4, 8), 2 * SIDE):
        slab = [prepared.acquisition for prepared in source.acquire_slab(run)]
        starts = [each.operator.start(each.measurement) for each in slab]
        assert {start.shape for start in starts} == {(1, 1, rows, SIDE)}
        assert {each.to_image(x).shape for each, x in zip(slab, starts, strict=True)} == {(32, 32)}
    assert not starts[-1].any()


def test_adjoining_slices_share_a_scale_only_when_solved_together():
    stack = FLAT[[0, 0, 0, 0]] * np.float32([1, 0.5, 0.1, 1]).reshape(4, 1, 1, 1)
    assert MeasuredMRI(in_memory(stack), Request()).neighbours(1) == range(1, 2)
    source = MeasuredMRI(replace(in_memory(stack), adjoining=2), Request())
    assert (source.across, source.neighbours(3)) == ("slices", range(2, 4))
    faint, bright = (each.acquisition.measurement for each in source.acquire_slab(range(2, 4)))
    torch.testing.assert_close(faint, 0.1 * bright)
    torch.testing.assert_close(source.acquire(2).acquisition.measurement, bright)


def test_the_maps_of_a_body_that_is_cut_by_the_border_hold_up_to_it():
    maps = scans.sensitivities(4, (SIDE, SIDE))
    images = beating(8) + 0.3 * maps
    source = MeasuredMRI(film(measured(images) * in_turns(8, 4, centre=4)), Request())
    (found,) = source.acquire(0).acquisition.operator.maps.numpy()
    assert abs((found.conj() * maps).sum(0) / np.linalg.norm(maps, axis=0)).min() > 0.99
    assert not source.findings


def test_a_film_that_brightens_is_not_said_to_have_moved():
    body = beating(7) + 0.3 * scans.sensitivities(4, (SIDE, SIDE))
    lines = np.random.default_rng(1).random((7, 1, 1, SIDE)) < 0.4
    images = body * np.linspace(0.4, 1.3, 7).reshape(7, 1, 1, 1)
    source = MeasuredMRI(film(measured(images) * (lines | in_turns(7, 99, 4))), Request())
    assert (source.plan.sets.value, source.findings) == (1, [])


@pytest.mark.usefixtures("no_figures")
def test_the_command_exports_a_film(run, tmp_path):
    path = scanner_file(tmp_path)
    command = "reconstruct measurement=a.h5 export=[nifti,tiff,dicom] algorithm=classical"
    folder = run(command, cwd=tmp_path).folder
    images = np.load(folder / "reconstruction.npy").reshape(2, 3, SIDE, SIDE)
    assert scans.psnr(images, scans.rss(FULL)) > 38

    volume = nibabel.load(folder / "nifti/a.nii.gz")
    np.testing.assert_array_equal(volume.get_fdata(), images.transpose(2, 3, 0, 1))
    np.testing.assert_allclose(volume.header.get_zooms(), [2, 2, 6, 0.04], rtol=1e-6)
    np.testing.assert_allclose(volume.affine, read_scan(path).affine, atol=1e-4)
    assert volume.header.get_xyzt_units() == ("mm", "sec")

    with tifffile.TiffFile(folder / "tiff/a.tif") as file:
        np.testing.assert_array_equal(file.asarray(), images.swapaxes(0, 1))
        assert (file.series[0].axes, file.imagej_metadata["finterval"]) == ("TZYX", 0.04)

    series = [pydicom.dcmread(file) for file in sorted((folder / "dicom/a").iterdir())]
    places = [(n.ImagePositionPatient[2], n.TemporalPositionIdentifier) for n in series]
    assert places == [(z, t) for z in (0, 6) for t in (1, 2, 3)]
    assert series[0].TemporalResolution == 40

    run(f"{command} slices=1::3 hydra.run.dir={folder} resume=false", cwd=tmp_path)
    volume = nibabel.load(folder / "nifti/a.nii.gz")
    np.testing.assert_allclose(volume.get_fdata()[..., 0], images[:, 1].transpose(1, 2, 0), 1e-4)
    assert volume.header["toffset"] == pytest.approx(0.04)
    assert sorted(file.name for file in (folder / "dicom/a").iterdir()) == [
        "00001.dcm",
        "00004.dcm",
    ]
