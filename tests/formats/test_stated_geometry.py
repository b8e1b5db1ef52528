"""What a CT file states of its orientation and its sizes reaches the images and every export."""

import json

import h5py
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import scipy.io
import tifffile

from lpn_pipeline import InputError, read_scan, reconstruct_scan
from lpn_pipeline.formats.arrays import planes
from scripts.benchmarks.raw_ct.phantoms import Ellipse, Rays, line_integrals
from tests.formats import layouts
from tests.mri import scans

DEGREES = np.arange(30) * 6.0 + 40
#: Each row has a bead of its own, at (X, Y) from the axis, with Y running down.
BEADS = [(9, -4), (3, 10), (-8, 2)]
INTEGRALS = np.stack(
    [
        line_integrals(
            [Ellipse(0, 0, 16, 16, 0, 0.02), Ellipse(x, y, 2, 2, 0, 0.1)], Rays(DEGREES, 49, 22)
        )
        for x, y in BEADS
    ],
    1,
)
FLATS = np.broadcast_to(np.linspace(2e4, 4e4, 3 * 49).reshape(3, 49), (2, 3, 49))
DARKS = np.full((2, 3, 49), 300.0)
COUNTS = DARKS[0] + (FLATS[0] - DARKS[0]) * np.exp(-INTEGRALS)


def classical(path, **keys):
    return reconstruct_scan(path, algorithm="classical", check=False, **keys)


def assert_beads_are_in_place(result):
    found = [np.argwhere(image > 0.07).mean(0)[::-1] - 24 for image in result.images]
    np.testing.assert_allclose(found, BEADS, atol=0.6)


def write_exchange(path, **more):
    with h5py.File(path, "w") as file:
        arrays = {"data": COUNTS, "data_white": FLATS, "data_dark": DARKS}
        for name, values in arrays.items():
            file[f"exchange/{name}"] = values
        file["process/acquisition/rotation/rotation_start"] = [40.0]
        file["process/acquisition/rotation/rotation_step"] = [6.0]
        for name, value in more.items():
            file[f"measurement/instrument/detector/{name}"] = value
    return path


def write_nxtomo(path, flips=(), fields=None, turns="", **attributes):
    with h5py.File(path, "w") as file:
        detector = file.create_group("entry/instrument/detector")
        frames = np.flip(np.concatenate([DARKS, FLATS, COUNTS]), flips)
        detector.create_dataset("data", data=frames, compression="gzip")
        detector["image_key"] = [2, 2, 1, 1, *[0] * len(COUNTS)]
        file["entry/data/data"] = h5py.SoftLink("/entry/instrument/detector/data")
        file["entry/sample/rotation_angle"] = np.r_[0, 0, 0, 0, DEGREES]
        file["entry"].attrs.update(attributes)
        for name, value in (fields or {}).items():
            file[f"entry/{name}"], unit = value if isinstance(value, tuple) else (value, "")
            file[f"entry/{name}"].attrs["units"] = unit
        for axis, vector in zip("xyz", np.eye(3), strict=True):
            turn = detector.create_dataset(f"transformations/r{axis}", data=180 * (axis in turns))
            turn.attrs.update(transformation_type="rotation", vector=vector, units="deg")
    return path


@pytest.mark.parametrize(
    ("flips", "stated"),
    [
        ((), {"fields": {"instrument/detector/x_flipped": False}}),
        ((2,), {"fields": {"instrument/detector/x_flipped": True}}),
        ((1,), {"fields": {"instrument/detector/y_flipped": "True"}}),
        ((2,), {"turns": "z", "version": 1.4}),
        ((1,), {"turns": "y", "version": "1.4"}),
        ((2,), {"turns": "y", "NeXus_Coordinate_System": "McStas"}),
        ((1, 2), {"turns": "xy", "version": 2.0}),
    ],
)
def test_nxtomos_flips_are_undone(tmp_path, flips, stated):
    assert_beads_are_in_place(classical(write_nxtomo(tmp_path / "scan.nx", flips, **stated)))


def test_an_upside_down_stack_is_read_in_bands_too(tmp_path, monkeypatch):
    monkeypatch.setattr(planes, "SPOOL_BYTES", 2 * COUNTS[:, 0].nbytes)
    scan = read_scan(write_nxtomo(tmp_path / "scan.nx", (1,), turns="x"))
    for found, frames in (scan, COUNTS), (scan.flats, FLATS):
        np.testing.assert_allclose(np.stack([*found], 1), frames, rtol=1e-6)


def test_data_exchange_without_theta_has_its_start_and_step(tmp_path):
    result = classical(write_exchange(tmp_path / "scan.h5"))
    assert_beads_are_in_place(result)
    assert any("acquisition/rotation" in note for note in result.notes)


@pytest.mark.parametrize("name", ["tooth", "dark_wood_2"])
def test_an_als_folder_has_its_flats_and_darks(tmp_path, name):
    for pattern, frames in {"_0000_{:04}": COUNTS, "drk_{:04}_0029": DARKS}.items():
        for number, frame in enumerate(frames):
            tifffile.imwrite(tmp_path / f"{name}{pattern.format(number)}.tif", np.float32(frame))
    for end in ("0000_0000", "0000_0029", "0001_0000", "0001_0029"):
        tifffile.imwrite(tmp_path / f"{name}bak_{end}.tif", np.float32(FLATS[0]))
    scan = read_scan(tmp_path, angles=DEGREES)
    assert (scan.flats[0].shape, scan.darks[0].shape) == ((4, 49), (2, 49))
    assert scan.flat_times.tolist() == [0, 29, 0, 29]
    assert_beads_are_in_place(classical(scan))


def test_a_helsinki_scan_has_y_running_up_and_its_pixel_at_the_axis(tmp_path):
    lengths = {"distanceSourceOrigin": 4e4, "distanceSourceDetector": 5e4, "pixelSizePost": 0.2}
    struct = {"sinogram": INTEGRALS[:, 0], "parameters": {"angles": DEGREES, **lengths}}
    scipy.io.savemat(tmp_path / "a.mat", {"CtData": struct})
    result = classical(tmp_path / "a.mat")
    assert np.argwhere(result.images[0] > 0.07).mean(0) - 24 == pytest.approx([4, 9], abs=0.6)
    assert result.voxel_mm == pytest.approx((0.16,) * 3)


@pytest.mark.parametrize(("angstroms", "expected"), [(2.5, (2.5e-7,) * 3), (1, None), (0, None)])
def test_a_tilt_series(tmp_path, angstroms, expected):
    mrcfile.write(tmp_path / "tilts.mrc", np.float32(INTEGRALS), voxel_size=angstroms)
    np.savetxt(tmp_path / "tilts.tlt", DEGREES)
    result = classical(tmp_path / "tilts.mrc")
    assert_beads_are_in_place(result)
    assert result.voxel_mm == (expected and pytest.approx(expected))


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"instrument/detector/x_pixel_size": (6.5, "µm")}, (0.0065,) * 3),
        ({"instrument/detector/x_pixel_size": 6.5}, None),
        (
            {
                "instrument/detector/x_pixel_size": (1, "mm"),
                "sample/x_pixel_size": (2e-6, "m"),
                "sample/y_pixel_size": (3, "microns"),
            },
            (0.003, 0.002, 0.002),
        ),
    ],
)
def test_nxtomos_pixel_is_the_samples_and_needs_a_unit(tmp_path, fields, expected):
    scan = read_scan(write_nxtomo(tmp_path / "scan.nx", fields=fields))
    assert scan.spacing == (expected and pytest.approx(expected))


@pytest.mark.parametrize("stated", [6.5, 6.5e-6, "6.5"])
def test_data_exchanges_pixel_is_in_microns_or_metres(tmp_path, stated):
    scan = read_scan(write_exchange(tmp_path / "scan.h5", actual_pixel_size_x=stated))
    assert scan.spacing == pytest.approx((0.0065,) * 3)


@pytest.mark.parametrize(
    ("keys", "expected", "step"),
    [
        ("", (0.0065, 0.0065, 0.0065), 1),
        ("scan.bin=2 slices=::2", (0.0065, 0.013, 0.013), 2),
        ("scan.size=21 scan.pixel_size=[2,0.3]", (2, 0.7, 0.7), 1),
    ],
)
def test_the_voxels_size_reaches_every_export(run, no_figures, tmp_path, keys, expected, step):
    path = write_exchange(tmp_path / "scan.h5", actual_pixel_size_x=6.5)
    line = f"measurement={path} algorithm=classical scan.check=false export=[nifti,dicom,tiff]"
    folder = run(f"reconstruct {line} {keys}").folder
    assert json.loads((folder / "metrics.json").read_text())["voxel_mm"] == pytest.approx(expected)
    depth, pixel, _ = expected
    area = np.count_nonzero(np.load(folder / "reconstruction.npy")[0] > 0.01) * pixel**2
    assert area == pytest.approx(np.pi * (16 * (0.3 if depth == 2 else 0.0065)) ** 2, rel=0.1)

    nifti = nibabel.load(folder / "nifti/scan.nii.gz").header
    assert nifti.get_zooms() == pytest.approx((pixel, pixel, step * depth))
    assert nifti.get_xyzt_units()[0] == "mm" and nifti["sform_code"] == 0
    first, second, *_ = map(pydicom.dcmread, sorted(folder.glob("dicom/scan/*")))
    assert [*first.PixelSpacing, first.SliceThickness] == pytest.approx([pixel, pixel, depth])
    assert second.ImagePositionPatient == pytest.approx([0, 0, step * depth])
    with tifffile.TiffFile(folder / "tiff/scan.tif") as tiff:
        assert tiff.pages.first.resolution == pytest.approx((1 / pixel, 1 / pixel))
        assert tiff.imagej_metadata["unit"] == "mm"
        assert tiff.imagej_metadata["spacing"] == pytest.approx(step * depth)
        np.testing.assert_array_equal(tiff.asarray(), np.load(folder / "reconstruction.npy"))


@pytest.mark.parametrize("factor", [1, 2])
def test_attenuation_per_millimetre(factor):
    keys = {"angles": DEGREES, "units": "per_mm", "bin": factor}
    result = classical(INTEGRALS[:, 0], pixel_size=0.25, **keys)
    assert np.median(result.images[result.images > 0.04]) == pytest.approx(0.08, rel=0.03)
    with pytest.raises(InputError, match=r"per_mm needs.*scan\.pixel_size"):
        classical(INTEGRALS[:, 0], **keys)


@pytest.mark.parametrize("size", [0, "big", [1, 2, 3, 4], [], [1, 2, 3]])
def test_a_size_that_ct_cannot_have_is_refused(size):
    with pytest.raises(InputError, match=r"scan\.pixel_size"):
        classical(INTEGRALS[:, 0], pixel_size=size)


def test_an_mr_voxel_is_fastmris_or_the_keys(tmp_path):
    layouts.write_fastmri(path := tmp_path / "file.h5", crop=(32, 20))
    with h5py.File(path, "r+") as file:
        view = b"<fieldOfView_mm><x>160</x><y>80</y><z>3</z></fieldOfView_mm></reconSpace>"
        file["ismrmrd_header"][()] = file["ismrmrd_header"][()].replace(b"</reconSpace>", view)
    assert classical(path).voxel_mm == (3, 5, 4)
    assert classical(path, pixel_size=2).voxel_mm == (3, 2, 2)
    assert classical(path, pixel_size=[1, 2, 6]).voxel_mm == (1, 2, 6)


def test_a_cropped_mr_image_stays_where_it_was(run, no_figures, tmp_path):
    images = scans.coil_images(shape=(32, 24))[0]
    images[:, 13, 15] *= 5
    listed = scans.readouts(scans.fft(images), position=(10, 20, 30))
    path = scans.write_ismrmrd(tmp_path / "a.h5", listed, (32, 24, 1), (16, 24, 1))
    keys = "algorithm=classical scan.check=false scan.crop=[21,11] export=nifti"
    nifti = nibabel.load(run(f"reconstruct measurement={path} {keys}").folder / "nifti/a.nii.gz")
    brightest = np.unravel_index(nifti.get_fdata().argmax(), nifti.shape)
    assert nifti.affine @ [*brightest, 1] == pytest.approx([-(10 - 6), -(20 + 6), 30, 1])
