"""The formats of raw CT, each written as its specification says."""

import tracemalloc

import h5py
import hdf5plugin
import mrcfile
import numpy as np
import pytest
import scipy.io
import tifffile

from lpn_pipeline import read_scan
from lpn_pipeline.errors import InputError
from lpn_pipeline.formats.arrays import planes, series
from tests.ct.scans import discs
from tests.formats.layouts import write_mat73

RNG = np.random.default_rng(0)
PROJECTIONS, FLATS, DARKS = (
    RNG.integers(low, 2 * low, (count, 7, 20)).astype(np.uint16)
    for low, count in ((1000, 12), (3000, 3), (50, 2))
)
DEGREES = np.arange(12) * 15.0


def assert_holds(scan, angles=DEGREES, flats=FLATS, darks=DARKS):
    assert scan.is_projections and scan[0].dtype == np.float32
    for found, frames in ((scan, PROJECTIONS), (scan.flats, flats), (scan.darks, darks)):
        assert found is None if frames is None else np.array_equal(np.stack([*found], 1), frames)
    assert scan.angles is None if angles is None else np.allclose(scan.angles, angles)


def write_exchange(path, projections=PROJECTIONS, unit="degrees", **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("exchange/data", data=projections, **options)
        file["exchange/data_white"], file["exchange/data_dark"] = FLATS, DARKS
        file["exchange/theta"] = DEGREES if unit == "degrees" else np.radians(DEGREES)
        file["exchange/theta"].attrs["units"] = np.bytes_(unit)
    return path


def write_tiffs(folder, pattern, frames, **options):
    for number, frame in enumerate(frames, 1):
        (path := folder / pattern.format(number)).parent.mkdir(exist_ok=True)
        tifffile.imwrite(path, frame, **options)


@pytest.mark.parametrize("unit", ["degrees", "rad"])
@pytest.mark.parametrize("packing", [{}, hdf5plugin.Blosc(), hdf5plugin.LZ4()])
def test_data_exchange(tmp_path, unit, packing):
    path = write_exchange(tmp_path / "scan.anything", unit=unit, **packing)
    assert_holds(read_scan(path))
    assert_holds(read_scan(path, variable="exchange/data", slice_axis=1))
    assert_holds(read_scan(path, flat="data_dark", angles=[*-DEGREES]), -DEGREES, DARKS)


def write_nexus(path, angles="sample/rotation_angle", virtual=False):
    frames = np.concatenate(
        [DARKS, FLATS[:1], PROJECTIONS[:5], DARKS, PROJECTIONS[5:], FLATS[1:], FLATS]
    )
    keys = [2, 2, 1, *[0] * 5, 3, 3, *[0] * 7, 1, 1, 0, 0, 0]
    with h5py.File(path.with_name("frames.h5"), "w") as file:
        file["frames"] = frames
    with h5py.File(path, "w") as file:
        detector = file.create_group("entry0/instrument/detector")
        detector["image_key"], detector["image_key_control"] = keys, [*keys[:-3], -1, -1, -1]
        if virtual:
            layout = h5py.VirtualLayout(frames.shape, frames.dtype)
            layout[:] = h5py.VirtualSource("frames.h5", "frames", frames.shape)
            detector.create_virtual_dataset("data", layout)
        else:
            detector["data"] = h5py.ExternalLink("frames.h5", "frames")
        file["entry0/data/data"] = h5py.SoftLink("/entry0/instrument/detector/data")
        file["entry0/data/lost"] = h5py.ExternalLink("lost.h5", "data")
        file["entry0/instrument/mirror_angle"] = np.full(len(keys), 0.2)
        file[f"entry0/{angles}"] = np.r_[0, 0, 0, DEGREES[:5], 0, 0, DEGREES[5:], [0] * 5]
    return path


@pytest.mark.parametrize("virtual", [False, True])
@pytest.mark.parametrize("angles", ["sample/rotation_angle", "instrument/stage_theta/value"])
def test_nexus(tmp_path, angles, virtual):
    path = write_nexus(tmp_path / "scan.nx", angles, virtual)
    assert_holds(read_scan(path))
    (tmp_path / "frames.h5").unlink()
    with pytest.raises(InputError, match=r"frames\.h5.*Copy that file"):
        read_scan(path)[0]


@pytest.mark.parametrize(
    "patterns",
    [
        ("proj_{}.tif", "flat_{}.tif", "dark_{}.tif"),
        ("white_oak_{:04}.TIFF", "white_oak_OB{}.tif", "white_oak_DC{}.tif"),
        ("tomo/{}.tif", "FlatFields/{}.tif", "darks/{}.tif"),
    ],
)
def test_a_folder_of_tiffs(tmp_path, patterns):
    for pattern, frames in zip(patterns, (PROJECTIONS, FLATS, DARKS), strict=True):
        write_tiffs(tmp_path, pattern, frames)
    (tmp_path / "._1.tif").write_text("resource fork")
    assert_holds(read_scan(tmp_path), None)
    np.savetxt(tmp_path / "angles.txt", DEGREES)
    assert_holds(read_scan(tmp_path))


def test_a_folders_faults_are_named(tmp_path):
    write_tiffs(tmp_path, "p{}.tif", PROJECTIONS)
    write_tiffs(tmp_path, "beam/{}.tif", FLATS)
    with pytest.raises(InputError, match=r"several series.*scan\.flat"):
        read_scan(tmp_path)
    assert_holds(read_scan(tmp_path, flat=tmp_path / "beam"), None, darks=None)
    (tmp_path / "p4.tif").unlink()
    assert "skips after p3.tif" in read_scan(tmp_path, flat=tmp_path / "beam").warnings[0]
    tifffile.imwrite(tmp_path / "p4.tif", PROJECTIONS[3, 1:])
    with pytest.raises(InputError, match=r"p4\.tif has shape \(6, 20\)"):
        read_scan(tmp_path, flat=tmp_path / "beam")


@pytest.mark.parametrize(("rows_held", "passes"), [(7, 1), (3, 3)])
def test_a_folder_is_read_once_for_a_band_of_rows(tmp_path, monkeypatch, rows_held, passes):
    write_tiffs(tmp_path, "{}.tif", PROJECTIONS, compression="zlib")
    frames_read, load = [], series._load

    def counted(frames, index):
        frames_read.append(len(frames[index[0]]))
        return load(frames, index)

    monkeypatch.setattr(series, "_load", counted)
    monkeypatch.setattr(planes, "SPOOL_BYTES", rows_held * PROJECTIONS[:, 0].nbytes)
    assert_holds(read_scan(tmp_path), None, None, None)
    assert sum(frames_read) == passes * len(PROJECTIONS)


@pytest.mark.parametrize("form", ["folder", "pages", "packed", "plain"])
def test_memory_does_not_grow_with_the_rows(tmp_path, form):
    def peak(rows):
        path, frames = tmp_path / f"{rows}.tif", np.ones((40, rows, 512), np.float32)
        if form == "folder":
            write_tiffs(path, "{}.tif", frames)
        elif form == "pages":
            tifffile.imwrite(path, frames, compression="zlib")
        else:
            write_exchange(path, frames, compression="lzf" if form == "packed" else None)
        tracemalloc.start()
        keys = {"flat": 1, "dark": 0, "slice_axis": 1}
        assert sum(1 for _ in read_scan(path, **keys)) == rows
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(200) < peak(20) + 3e6  # the larger takes 15 MB more


@pytest.mark.parametrize("dtype", [">u2", "<i2", "<f4"])
def test_mrc(tmp_path, dtype):
    with mrcfile.new(tmp_path / "tilts.st") as file:
        file.set_data(PROJECTIONS.astype(dtype))
        file.set_extended_header(np.zeros(40, "V4"))
    with pytest.raises(InputError, match=r"tilts\.tlt"):
        read_scan(tmp_path / "tilts.st")
    np.savetxt(tmp_path / "tilts.rawtlt", DEGREES - 80, "%8.2f")
    assert_holds(read_scan(tmp_path / "tilts.st"), DEGREES - 80, None, None)
    (tmp_path / "tilts.st").write_bytes((tmp_path / "tilts.st").read_bytes()[:-9])
    with pytest.raises(InputError, match="truncated"):
        read_scan(tmp_path / "tilts.st")


@pytest.mark.parametrize("version", [5, 7.3])
@pytest.mark.parametrize("values", [PROJECTIONS[:, 0], PROJECTIONS.transpose(2, 0, 1)])
def test_the_helsinki_struct(tmp_path, version, values):
    path = tmp_path / "a.mat"
    lengths = {"distanceSourceOrigin": 400, "distanceSourceDetector": 550, "pixelSizePost": 0.2}
    parameters = {"angles": DEGREES, "pixelSize": 0.05, **lengths}
    if version == 5:
        scipy.io.savemat(path, {"CtDataFull": {"sinogram": values, "parameters": parameters}})
    else:
        nested = {f"CtDataFull/parameters/{name}": value for name, value in parameters.items()}
        write_mat73(path, **nested, **{"CtDataFull/sinogram": values})
    for variable in (None, "CtDataFull", "CtDataFull.sinogram"):
        scan = read_scan(path, variable=variable, bin_width=0.3)
        first = scan[0].T if scan.setting("angle_axis") else scan[0]
        np.testing.assert_array_equal(first, PROJECTIONS[:, 0])
        np.testing.assert_array_equal(scan.angles, DEGREES)
        keys = "source_to_axis", "source_to_detector", "bin_width"
        assert [*map(scan.setting, keys), scan.stated.bin_width] == [400, 550, 0.3, 0.2]
        assert scan.is_projections == (values.ndim == 3)


def test_flats_darks_and_angles_are_found_by_name_or_by_key(tmp_path):
    radians = np.radians(DEGREES)
    np.savez(
        tmp_path / "a.npz", data=PROJECTIONS, flatField=FLATS, dark=DARKS[0], anglesRad=radians
    )
    assert_holds(read_scan(tmp_path / "a.npz"), darks=DARKS[:1])
    np.savez(tmp_path / "b.npz", sino=PROJECTIONS, x=FLATS, y=DEGREES)
    tifffile.imwrite(tmp_path / "z.tif", DARKS)
    assert_holds(read_scan(tmp_path / "b.npz", flat="x", angles="y", dark=tmp_path / "z.tif"))
    with pytest.raises(InputError, match=r"scan\.flat=w was not found.*one of x"):
        read_scan(tmp_path / "b.npz", flat="w")
    np.save(tmp_path / "w.npy", FLATS[:, 1:])
    with pytest.raises(InputError, match="does not fit"):
        read_scan(tmp_path / "b.npz", flat=tmp_path / "w.npy", angles="y")


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("taper", [0, 0.5])
def test_pages_of_projections_are_told_from_pages_of_sinograms(tmp_path, counts, taper):
    stack = discs(np.arange(0, 180, 9.0)) * np.linspace(1, 1 - taper, 24)[:, None, None]
    stack = (1e4 * np.exp(-stack) if counts else stack).astype(np.float32)
    for pages in (stack, stack.swapaxes(0, 1)):
        tifffile.imwrite(tmp_path / "a.tif", pages)
        np.testing.assert_array_equal(list(read_scan(tmp_path / "a.tif")), stack)
    tifffile.imwrite(tmp_path / "a.tif", stack.mT)
    np.testing.assert_array_equal(list(read_scan(tmp_path / "a.tif")), stack.mT)


def test_a_real_nexus_file(shared_data):
    scan = read_scan(shared_data / "raw/ct/k11_diad/k11-18014.nxs")
    shapes = scan[0].shape, scan.flats[21].shape, scan.darks[0].shape
    assert (len(scan), *shapes) == (22, (3001, 26), (100, 26), (100, 26))
    assert scan.angles[[0, -1]] == pytest.approx([90, 270], abs=0.01)


def test_a_survey_costs_one_pass_over_a_folder(tmp_path, monkeypatch):
    frames = np.random.default_rng(0).random((6, 60, 8), np.float32)
    write_tiffs(tmp_path, "{}.tif", frames, compression="zlib")
    read, load = [], series._load
    monkeypatch.setattr(series, "_load", lambda *given: read.append(load(*given)) or read[-1])
    monkeypatch.setattr(planes, "SPOOL_BYTES", 12 * frames[:, 0].nbytes)
    scan = read_scan(tmp_path)
    for row in scan.spread(10):
        np.testing.assert_array_equal(scan[row], frames[:, row])
    assert sum(map(len, read)) == len(frames)
