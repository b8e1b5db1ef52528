"""ISMRMRD and Siemens files, which list their readouts."""

import shutil
import subprocess
from functools import partial

import h5py
import nibabel
import numpy as np
import pytest

from lpn_pipeline import InputError, read_scan, reconstruct_scan
from tests.mri import scans
from tests.mri.scans import Readout, lines, oversampled, psnr, readouts, rss

FULL = scans.kspace(slices=3)
WIDE = oversampled(FULL)


def ismrmrd(folder, listed, phase_lines=48, centres=None):
    encoded, image = (96, phase_lines, 1), (48, phase_lines, 1)
    return scans.write_ismrmrd(folder / "a.h5", listed, encoded, image, centres=centres)


def siemens(folder, listed, phase_lines=48, centres=None, is_vb=False):
    return scans.write_siemens(folder / "a.dat", [listed], 48, phase_lines, centres, is_vb)


@pytest.fixture(params=[ismrmrd, siemens, partial(siemens, is_vb=True)], ids=["mrd", "vd", "vb"])
def write(request, tmp_path):
    return partial(request.param, tmp_path)


def assert_right(path, truth, least=38, **keys):
    result = reconstruct_scan(path, **keys)
    assert not result.warnings
    assert psnr(result.images, truth) > least
    assert scans.PATIENT not in str(result.notes)
    return " | ".join(result.notes)


def test_readouts_in_any_order_make_slices_echoes_and_averages(write):
    heights, listed = {0: 0, 1: 12, 2: 6}, []  # interleaved
    for number, echo, average in np.ndindex(3, 2, 2):
        plane = WIDE[heights[number] // 6] * (echo + 1) * (0.5 + average)
        counters = {"slice": number, "echo": echo, "average": average}
        listed += readouts(plane, counters=counters, position=(0, 0, heights[number]))
    listed += readouts(9 * WIDE[0, :, :, :2], flags=("navigator",))
    scan = read_scan(write(list(np.random.default_rng(0).permutation(listed))))
    np.testing.assert_allclose(list(scan), np.concatenate([WIDE, 2 * WIDE]), atol=1e-5)
    assert (scan.crop, scan.volumes) == ((48, 48), ("echo0", "echo1"))
    assert "2 echoes × 3 slices" in scan.notes[0]
    np.testing.assert_allclose(np.linalg.norm(scan.affine[:3, :3], axis=0), [2, 2, 6])


@pytest.mark.parametrize("mode", ["embedded", "gaps only", "separate", "other contrast"])
def test_an_accelerated_scan_with_calibration_lines_and_noise(write, mode):
    plane, step, centre = WIDE[0], lines(48, 2, 0), lines(48, 99, 16)
    calibration = partial(readouts, flags=("calibration",))
    listed = {
        "embedded": readouts(plane, step & ~centre)
        + readouts(plane, step & centre, flags=("both",))
        + calibration(plane, centre & ~step),
        "gaps only": readouts(plane, step) + calibration(plane, centre & ~step),
        "separate": readouts(plane, step) + calibration(plane[:, 24:72], centre),
        "other contrast": readouts(plane, step)
        + calibration(3 * oversampled(scans.kspace(seed=5))[0], centre),
    }[mode]
    noise = Readout(scans.noise((4, 512), 1.0), flags=("noise",))
    notes = assert_right(write([noise, *listed]), rss(FULL[:1]))
    assert "whitened from the noise scan" in notes
    assert ("for the coil maps only" in notes) == (mode == "other contrast")


def test_partial_fourier_and_an_asymmetric_echo_keep_their_places(write):
    listed = readouts(WIDE[0, :, 20:, 12:], centre=28)
    scan = read_scan(write(listed, centres=(12, 0)))
    expected = WIDE[0] * (np.arange(96)[:, None] >= 20) * (np.arange(48) >= 12)
    np.testing.assert_allclose(scan[0], expected, atol=1e-6)
    assert len(scan.notes) == 1
    assert_right(scan, rss(FULL[:1]), 35)


@pytest.mark.parametrize(
    ("stated", "centre", "said"),
    [
        ({"phase_lines": 256}, None, "states 256 lines, but the data have 48"),
        ({"phase_lines": 32}, None, "states 32 lines, but the data have 48"),
        ({"centres": (0, 0)}, None, "centre of the lines, which the data have at 24"),
        ({}, 0, "centre of the samples, which the data have at 48"),
    ],
)
def test_the_data_overrule_the_header(write, stated, centre, said):
    scan = read_scan(write(readouts(WIDE[0], centre=centre), **stated))
    np.testing.assert_allclose(scan[0], WIDE[0], atol=1e-6)
    assert scan.crop == (48, 48) and said in " ".join(scan.notes)


def test_a_pulseq_file_is_read_by_its_data_alone(tmp_path):
    listed = [Readout(readout.data, centre=0) for readout in readouts(FULL[0])]
    name = '"%CustomerSeq%\\pulseq"'
    path = scans.write_siemens(tmp_path / "a.dat", [listed], 256, 256, tSequenceFileName=name)
    result = reconstruct_scan(path)
    assert psnr(result.images, rss(FULL[:1])) > 38 and read_scan(path).affine is None
    assert scans.codes(result) == ["no_line_numbers"]


def test_reversed_echoes_are_turned_round_but_epi_is_refused(write):
    backwards = readouts(WIDE[1, :, ::-1], flags=("reversed",), counters={"echo": 1})
    np.testing.assert_allclose(list(read_scan(write(readouts(WIDE[0]) + backwards))), WIDE[:2])
    odd = np.arange(48) % 2
    alternating = readouts(WIDE[0], 1 - odd) + readouts(WIDE[0, :, ::-1], odd, flags=("reversed",))
    with pytest.raises(InputError, match=r"EPI.*save the Cartesian k-space"):
        read_scan(write(alternating))


def test_repetitions_borrow_calibration_but_keep_their_own_image(write):
    frames, centre = [WIDE[0], 1.05 * WIDE[0]], lines(48, 99, 16)
    interleaved = [
        readouts(plane, np.arange(48) % 2 == n, counters={"repetition": n})
        for n, plane in enumerate(frames)
    ]
    truth = rss(FULL[:1]) * np.reshape([1, 1.05], (2, 1, 1))
    for time_axis in None, False:
        assert_right(write([*interleaved[0], *interleaved[1]]), truth, 36, time_axis=time_axis)
    once = readouts(WIDE[0], centre, flags=("calibration",))
    assert_right(write([*once, *interleaved[0], *interleaved[1]]), truth)


def test_a_lower_phase_resolution_gives_square_pixels(tmp_path):
    listed = readouts(WIDE[0, :, :, 6:42])
    path = scans.write_ismrmrd(
        tmp_path / "a.h5", listed, (96, 36, 1), (48, 48, 1), voxel=(3, 4, 5), image_mm=(144, 144, 5)
    )
    assert_right(path, rss(FULL[:1]))
    np.testing.assert_allclose(np.linalg.norm(read_scan(path).affine[:3, :3], axis=0), [3, 3, 5])


@pytest.mark.parametrize("count", [24, 34])
def test_a_converted_scan_of_low_phase_resolution_keeps_its_shape(tmp_path, count):
    """The converter states the padded matrix, and counts the lines from the first acquired."""
    kept = lines(48, 99, count)
    path = ismrmrd(tmp_path, readouts(WIDE[0][..., kept]), centres=(count // 2, 0))
    scan = read_scan(path)
    np.testing.assert_allclose(scan[0], WIDE[0] * kept, atol=1e-6)
    np.testing.assert_allclose(np.linalg.norm(scan.affine[:3, :3], axis=0), [2, 2, 5])
    assert scan.crop == (48, 48) and len(scan.notes) == 1


def test_the_surface_coil_flag_drops_only_a_scan_of_its_own(tmp_path):
    centre, marked = lines(48, 99, 8), partial(readouts, flags=("surface",))
    for listed in (
        marked(WIDE[0]),
        marked(WIDE[0], centre) + readouts(WIDE[0], ~centre),
        marked(WIDE[1], centre) + readouts(WIDE[0]),
        marked(WIDE[1, :2], centre, counters={"set": 1}) + readouts(WIDE[0]),
    ):
        np.testing.assert_allclose(list(read_scan(ismrmrd(tmp_path, listed))), WIDE[:1], atol=1e-6)


def test_readouts_of_several_lengths_are_each_read_whole(write):
    short = readouts(WIDE[0, :, 20:], centre=28)
    scan = read_scan(write(short + readouts(WIDE[1], counters={"echo": 1})))
    expected = [WIDE[0] * (np.arange(96)[:, None] >= 20), WIDE[1]]
    np.testing.assert_allclose(list(scan), expected, atol=1e-6)


def test_noise_comes_from_an_earlier_measurement_or_another_file(tmp_path):
    samples = scans.noise((4, 2048), 1.0) * np.c_[[1, 1, 5, 1]]
    noise, listed = [Readout(samples, flags=("noise",))], readouts(WIDE[0])
    together = read_scan(scans.write_siemens(tmp_path / "b.dat", [noise, listed], 48, 48))
    apart = read_scan(siemens(tmp_path, listed), noise=ismrmrd(tmp_path, noise))
    for scan in together, apart:
        powers = np.diag(scan.noise).real
        np.testing.assert_allclose(powers / powers[0], [1, 1, 25, 1], rtol=0.1)
    with pytest.raises(InputError, match=r"give it as scan\.noise"):
        read_scan(tmp_path / "a.h5")


@pytest.mark.parametrize("skips_partitions", [False, True])
def test_a_volume_keeps_a_point_where_it_is_in_the_patient(tmp_path, skips_partitions):
    """Whichever axis the slices are cut along, and with oversampling on two of them."""
    volume = np.zeros((2, 24, 16, 10), complex)
    volume[:, 8:16, 3:13, 2:8], volume[:, 9, 11, 3] = 1, 9
    kspace, listed = scans.fft(volume, (1, 2, 3)), []
    for n in range(10):
        kept = np.arange(16) != (0 if skips_partitions and n == 0 else -1)
        listed += readouts(kspace[..., n], kept, counters={"partition": n}, position=(10, 20, 30))
    axes = np.array([[0, 0.6, 0.8], [0, -0.8, 0.6], [1, 0, 0]])
    path = tmp_path / "a.h5"
    scan = read_scan(scans.write_ismrmrd(path, listed, (24, 16, 10), (12, 16, 8), axes=axes))
    images = reconstruct_scan(scan, iterations=1, check=False).images
    assert images.shape == ((12, 16, 8) if skips_partitions else (8, 12, 16))
    number, row, column = np.unravel_index(images.argmax(), images.shape)
    left_back_up = (10, 20, 30) + np.array([2 * (9 - 12), 2 * (11 - 8), 5 * (3 - 5)]) @ axes
    found = scan.affine @ [row, column, number, 1]
    np.testing.assert_allclose(found[:3], left_back_up * [-1, -1, 1], atol=1e-4)


@pytest.mark.usefixtures("no_figures")
def test_the_command_exports_each_echo_with_its_geometry_and_phase(run, tmp_path):
    listed = []
    for number, echo in np.ndindex(2, 2):
        plane, counters = WIDE[number] * np.exp(0.7j * echo), {"slice": number, "echo": echo}
        listed += readouts(plane, counters=counters, position=(0, 0, 6 * number))
    path = ismrmrd(tmp_path, listed)
    outcome = run("reconstruct measurement=a.h5 export=[nifti,complex] iterations=3", cwd=tmp_path)
    volume = nibabel.load(outcome.folder / "nifti/a_echo1.nii.gz")
    assert volume.shape == (48, 48, 2)
    np.testing.assert_allclose(volume.affine, read_scan(path).affine, atol=1e-4)
    first, second = (np.load(outcome.folder / f"complex/a_echo{echo}.npy") for echo in (0, 1))
    np.testing.assert_allclose(abs(second), volume.get_fdata().transpose(2, 0, 1), atol=1e-5)
    np.testing.assert_allclose(np.angle(second * first.conj())[abs(first) > 0.2], 0.7, atol=0.01)
    written = [path.read_bytes() for path in outcome.folder.rglob("*") if path.is_file()]
    assert b"Doe" not in b"".join([*written, outcome.out.encode(), outcome.err.encode()])


def test_radial_readouts_bring_their_trajectory_or_are_given_one(tmp_path):
    images, points = scans.coil_images()[0], scans.spokes(40, 96)
    samples = scans.sampled(images, points) + scans.noise((4, 40, 96), 0.002)
    truth = np.linalg.norm(images, axis=0)[None]
    with_weights = np.concatenate([points, np.linalg.norm(points, axis=-1, keepdims=True)], -1)
    listed = [Readout(samples[:, n], n, trajectory=with_weights[n]) for n in range(40)]
    assert_right(ismrmrd(tmp_path, listed), truth, 34)  # whose header says Cartesian
    np.save(tmp_path / "k.npy", 48 * points)
    assert_right(siemens(tmp_path, listed), truth, 34, trajectory=tmp_path / "k.npy")
    with pytest.raises(InputError, match=r"not Cartesian.*scan\.trajectory"):
        reconstruct_scan(tmp_path / "a.dat")
    stated = scans.write_siemens(tmp_path / "b.dat", [listed], 48, 48, sKSpace__ucTrajectory="0x2")
    with pytest.raises(InputError, match=r"radial scan.*scan\.trajectory"):
        read_scan(stated)


@pytest.mark.parametrize("size", [48, 64, 41])
def test_spokes_keep_their_place_in_the_patient_on_any_size(tmp_path, size):
    image, points = np.zeros((1, 48, 48)), scans.spokes(24, 96)
    image[0, 20, 31] = 1
    samples, place = scans.sampled(image, points), (10, 20, 30)
    listed = [Readout(samples[:, n], n, position=place, trajectory=points[n]) for n in range(24)]
    scan = read_scan(scans.write_ismrmrd(tmp_path / "a.h5", listed, (48, 48, 1)), size=size)
    (found,) = reconstruct_scan(scan, algorithm="classical", check=False).images
    row, column = np.unravel_index(found.argmax(), found.shape)
    np.testing.assert_allclose(scan.affine @ [row, column, 0, 1], [-2, -34, 30, 1], atol=1e-4)


def test_a_stack_of_stars_is_cut_into_slices(tmp_path):
    points = scans.spokes(10, 48)
    slices = scans.sampled(scans.coil_images(slices=4), points)
    stack = scans.fft(slices, (0,))
    listed = [
        Readout(stack[z, :, n], n, counters={"partition": z}, trajectory=points[n])
        for n, z in np.ndindex(10, 4)
    ]
    scan = read_scan(scans.write_ismrmrd(tmp_path / "a.mrd", listed, (48, 48, 4)))
    np.testing.assert_allclose(list(scan), slices, atol=1e-4)
    np.testing.assert_allclose(scan.trajectory[3], points, atol=1e-6)


def test_a_truncated_file_is_refused_without_quoting_it(write):
    path = write(readouts(WIDE[0]))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="is damaged") as caught:
        read_scan(path)
    assert "Doe" not in str(caught.value)


@pytest.mark.parametrize(
    ("names", "said"),
    [
        ("P12345.7", "GE P-file.*ge_to_ismrmrd"),
        ("ScanArchive_1.h5", "GE ScanArchive.*ge_to_ismrmrd"),
        ("a.raw a.lab", "Philips.*philips_to_ismrmrd"),
        ("a.data a.list", "Philips"),
        ("rawdata.job0 acqp", "Bruker.*bruker_to_ismrmrd"),
        ("fid procpar", "Varian"),
        ("a.mrd", "ismrmrd_stream_to_hdf5"),
    ],
)
def test_other_vendors_are_refused_by_name(tmp_path, names, said):
    for name in names.split():
        (tmp_path / name).write_bytes(bytes(64))
    with pytest.raises(InputError, match=said):
        read_scan(tmp_path / names.split()[0])


GENERATOR = "ismrmrd_generate_cartesian_shepp_logan"


@pytest.mark.skipif(not shutil.which(GENERATOR), reason="needs Debian's ismrmrd-tools")
@pytest.mark.parametrize("options", ["", "-a 2 -C", "-a 3 -w 16 -C", "-a 2 -w 24 -k -r 2 -n 0 -C"])
def test_files_of_the_ismrmrd_tools_need_no_key(tmp_path, options):
    noise = [] if "-n" in options else ["-n", "0.01"]
    command = [GENERATOR, "-m", "64", *noise, *options.split()]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    with h5py.File(tmp_path / "testdata.h5") as file:
        stored = file["dataset/coil_images"][0]
    truth = np.linalg.norm(stored["real"] + 1j * stored["imag"], axis=0).T[32:96]
    result = reconstruct_scan(tmp_path / "testdata.h5")
    assert not result.warnings
    assert min(psnr(image, truth) for image in result.images) > 35


def test_a_real_siemens_file(shared_data):
    import mapvbvd

    path = shared_data / "raw/mri/gre.dat"
    found = mapvbvd.mapVBVD(str(path), quiet=True)
    stored = (found[-1] if isinstance(found, list) else found).image[""].squeeze()
    # pymapvbvd keeps the size of the samples where it removes the oversampling.
    assert_right(path, 2**0.5 * rss(stored.transpose(1, 0, 2))[None], 30)
    normal = read_scan(path).affine[:3, 2]
    np.testing.assert_allclose(normal, 4 * np.array([0, -0.0383878, 0.999263]), atol=1e-4)
