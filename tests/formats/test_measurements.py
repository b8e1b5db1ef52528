import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

from lpn_pipeline import read_scan
from lpn_pipeline.errors import InputError
from lpn_pipeline.formats.arrays.files import read_array
from tests.formats.layouts import coil_kspace, write_cfl, write_fastmri, write_mat73

KSPACE = coil_kspace(slices=3)
SINOGRAMS = np.random.default_rng(0).random((5, 18, 25), np.float32)


def save_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file["scan/data"] = values


def save_pages(path, values):
    with tifffile.TiffWriter(path) as file:
        for page in values:
            file.write(page)


WRITERS = {
    "a.npy": np.save,
    "fortran.npy": lambda path, values: np.save(path, np.asfortranarray(values)),
    "a.npz": lambda path, values: np.savez(path, values, gain=2),
    "deflated.npz": np.savez_compressed,
    "fortran.npz": lambda path, values: np.savez_compressed(path, np.asfortranarray(values)),
    "v5.mat": lambda path, values: scipy.io.savemat(path, {"x": values, "note": "text"}),
    "v7.mat": lambda path, values: scipy.io.savemat(path, {"x": values}, do_compression=True),
    "v73.mat": lambda path, values: write_mat73(path, x=values),
    "a.h5": save_hdf5,
}
TIFF_WRITERS = {
    "a.tif": tifffile.imwrite,
    "pages.tiff": save_pages,
    "imagej.tif": lambda path, values: tifffile.imwrite(path, values, imagej=True, byteorder=">"),
    "deflated.TIF": lambda path, values: tifffile.imwrite(path, values, compression="zlib"),
}


def save(folder, name, values):
    (WRITERS | TIFF_WRITERS)[name](folder / name, values)
    return folder / name


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("coil_axis", [1, 3])
def test_kspace_is_the_same_in_every_format(tmp_path, name, coil_axis):
    stored = np.moveaxis(KSPACE, 1, coil_axis).astype(np.complex128)
    scan = read_scan(save(tmp_path, name, stored))
    assert (scan.modality, scan[0].dtype) == ("mri", np.complex64)
    assert f"coil axis: {coil_axis} (override with scan.coil_axis)" in scan.notes
    np.testing.assert_array_equal(list(scan), KSPACE)
    np.testing.assert_array_equal(list(read_scan(save(tmp_path, name, stored[0]))), KSPACE[:1])


@pytest.mark.parametrize("name", WRITERS | TIFF_WRITERS)
def test_sinograms_are_the_same_in_every_format(tmp_path, name):
    path = save(tmp_path, name, SINOGRAMS)
    scan = read_scan(path)
    assert (scan.modality, scan[0].dtype, scan.name) == ("ct", np.float32, path.stem)
    np.testing.assert_array_equal(list(scan), SINOGRAMS)
    np.testing.assert_array_equal(read_scan(path, slice_axis=1)[7], SINOGRAMS[:, 7])
    np.testing.assert_array_equal(read_array(path), SINOGRAMS)


@pytest.mark.parametrize("name", WRITERS | TIFF_WRITERS)
def test_truncation_is_refused(tmp_path, name):
    path = save(tmp_path, name, SINOGRAMS)
    whole = path.read_bytes()
    for length in (0, 20, len(whole) // 2, len(whole) * 4 // 5):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=f"{name} is damaged"):
            read_scan(path)


@pytest.mark.parametrize("name", WRITERS)
def test_nans_are_refused_but_in_sinograms(tmp_path, name):
    sinograms, kspace = SINOGRAMS.copy(), KSPACE.copy()
    sinograms[-1, 0, 0] = kspace[-1, 0, 0, 0] = np.nan
    np.testing.assert_array_equal(list(read_scan(save(tmp_path, name, sinograms))), sinograms)
    with pytest.raises(InputError, match=f"{name} holds NaN"):
        read_array(tmp_path / name)
    with pytest.raises(InputError, match=f"{name} holds NaN"):
        read_scan(save(tmp_path, name, kspace))


@pytest.mark.parametrize("name", ["scan.1", "scan.1.cfl", "scan.1.hdr"])
def test_bart_by_any_name(tmp_path, name):
    slices_at_13 = KSPACE.transpose(2, 3, 1, 0).reshape(64, 40, 1, 4, *[1] * 9, 3, 1, 1)
    write_cfl(tmp_path / "scan.1", slices_at_13)
    scan = read_scan(tmp_path / name)
    assert scan.name == "scan.1"
    np.testing.assert_array_equal(list(scan), KSPACE)


@pytest.mark.parametrize("renamed", ["a.CFL", "a.HDR"])
def test_either_bart_suffix_may_be_in_capitals(tmp_path, renamed):
    write_cfl(tmp_path / "a", KSPACE[:1].transpose(0, 2, 3, 1))
    (tmp_path / renamed.lower()).rename(tmp_path / renamed)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(list(read_scan(path)), KSPACE[:1])


def test_bart_planes_volumes_and_headers(tmp_path):
    path = write_cfl(tmp_path / "a", KSPACE.transpose(0, 2, 3, 1))
    with pytest.raises(InputError, match=r"3-D k-space.*scan\.slice_axis"):
        read_scan(path)
    np.testing.assert_array_equal(list(read_scan(path, slice_axis=0)), KSPACE)
    write_cfl(tmp_path / "a", KSPACE[:1].transpose(0, 2, 3, 1))
    header = path.with_suffix(".hdr")
    header.write_text("# Dimensions\r\n1 64 40 4\r\n# Command\r\nfft 7 x a\r\n", encoding="utf-16")
    np.testing.assert_array_equal(list(read_scan(path)), KSPACE[:1])
    for text, message in {"# Dimensions\n1 64 40 2": "Correct them", "": "no dimensions"}.items():
        header.write_text(text)
        with pytest.raises(InputError, match=message):
            read_scan(path)
    header.unlink()
    with pytest.raises(InputError, match=r"a\.hdr is missing"):
        read_scan(path)


@pytest.mark.parametrize("mask", [None, (np.arange(40) % 2).astype(np.float32)])
@pytest.mark.parametrize("coils", [0, slice(1), slice(None)])
def test_fastmri(tmp_path, coils, mask):
    path = tmp_path / "file1_v2.h5"
    kspace, _ = write_fastmri(path, KSPACE[:, coils], crop=(32, 30), padding=3, mask=mask)
    scan = read_scan(path)
    np.testing.assert_array_equal(list(scan), kspace.reshape(3, -1, 64, 40))
    assert (scan.acquired_columns, scan.crop) == (slice(3, 37), (32, 30))
    np.testing.assert_array_equal(scan.mask, mask)


def test_fastmris_own_reader_agrees(tmp_path):
    reader = pytest.importorskip("fastmri.data")
    write_fastmri(tmp_path / "a.h5", coil_kspace(shape=(64, 41)), crop=(32, 30), padding=3)
    kspace, _, _, header, *_ = reader.SliceDataset(tmp_path, "multicoil")[1]
    scan = read_scan(tmp_path / "a.h5")
    np.testing.assert_array_equal(scan[1], kspace)
    assert scan.acquired_columns == slice(header["padding_left"], header["padding_right"])
    assert scan.crop == header["recon_size"][:2]


@pytest.mark.parametrize("shape", [(32, 32, 32), (30, 64, 32), (64, 4, 64), (64, 64, 20, 4)])
def test_ambiguous_axes_are_refused(tmp_path, shape):
    with pytest.raises(InputError, match=r"a\.npy.*ambiguous.*scan\.coil_axis"):
        read_scan(save(tmp_path, "a.npy", np.ones(shape, np.complex64)))


def test_keys_override_the_axes(tmp_path):
    path = save(tmp_path, "a.npy", KSPACE.transpose(2, 3, 0, 1))
    np.testing.assert_array_equal(list(read_scan(path, coil_axis=-1, slice_axis=2)), KSPACE)
    with pytest.raises(InputError, match=r"scan\.coil_axis=4 is out of range"):
        read_scan(path, coil_axis=4)
    single = read_scan(save(tmp_path, "a.npy", KSPACE[:, 0]), slice_axis=0)
    np.testing.assert_array_equal(list(single), KSPACE[:, :1])


def test_variables_masks_and_angles(tmp_path):
    path, angles = tmp_path / "a.mat", np.arange(18.0)
    write_mat73(path, first=SINOGRAMS, second=SINOGRAMS[0], theta=angles)
    for variable in (None, "third"):
        with pytest.raises(InputError, match=r"scan\.variable"):
            read_scan(path, variable=variable)
    scan = read_scan(path, variable="second")
    np.testing.assert_array_equal(list(scan), SINOGRAMS[:1])
    np.testing.assert_array_equal(scan.angles, angles)
    mask = abs(KSPACE[0, 0]) > 1e-6
    scipy.io.savemat(path, {"sens": KSPACE[1], "DATA": KSPACE[0], "mask": mask})
    scan = read_scan(path)
    np.testing.assert_array_equal(scan[0], KSPACE[0])
    np.testing.assert_array_equal(scan.mask, mask)


@pytest.mark.parametrize("version", [5, 7.3])
def test_arrays_inside_matlab_structs(tmp_path, version):
    path, mask = tmp_path / "a.mat", np.arange(40) % 2
    if version == 5:
        about = {"mask": mask, "site": "text", "unset": [], "list": np.array([1, "a"], object)}
        scipy.io.savemat(path, {"exam": {"raw": KSPACE[0], "about": about}})
    else:
        write_mat73(path, **{"exam/raw": KSPACE[0], "exam/about/mask": mask})
    for variable in (None, "exam.raw", "exam/raw", "raw"):
        scan = read_scan(path, variable=variable)
        np.testing.assert_array_equal(list(scan), KSPACE[:1])
        np.testing.assert_array_equal(scan.mask, mask)


def test_a_variable_comes_before_a_structs_fields(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"about": {"table": np.eye(9)}, "x": SINOGRAMS})
    np.testing.assert_array_equal(list(read_scan(tmp_path / "a.mat")), SINOGRAMS)
    np.testing.assert_array_equal(read_array(tmp_path / "a.mat"), SINOGRAMS)


def test_the_modality_must_fit_the_values(tmp_path):
    path = save(tmp_path, "a.npy", np.stack([KSPACE[0].real, KSPACE[0].imag], axis=-1))
    np.testing.assert_array_equal(read_scan(path, modality="mri")[0], KSPACE[0])
    with pytest.raises(InputError, match="problem=mri"):
        read_scan(path)
    with pytest.raises(InputError, match="real values"):
        read_scan(save(tmp_path, "a.npy", SINOGRAMS), modality="mri")
    with pytest.raises(InputError, match="complex values"):
        read_scan(save(tmp_path, "a.npy", KSPACE), modality="ct")


@pytest.mark.parametrize("name", ["a.npy", "deflated.npz"])
def test_objects_are_never_unpickled(tmp_path, name):
    with pytest.raises(InputError, match=f"{name} holds an array of type object"):
        read_scan(save(tmp_path, name, np.array([{}, []], object)))


def test_missing_and_unknown_files(tmp_path):
    (tmp_path / "a.dat").touch()
    for name, message in {
        "a.npy": "does not exist",
        "a.dat": "known format",
        "": "not a file",
    }.items():
        with pytest.raises(InputError, match=message):
            read_scan(tmp_path / name)


@pytest.mark.parametrize("name", ["brain_4coil", "prescan_16coil"])
def test_real_kspace(shared_data, name):
    path = shared_data / "kspace" / f"{name}.npy"
    np.testing.assert_array_equal(list(read_scan(path)), [np.load(path)])
