"""The folders of laboratory scanners, with their headers."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from lpn_pipeline import InputError, read_scan
from lpn_pipeline.formats.ct.headers.search import read_header

FRAMES = np.random.default_rng(0).integers(1000, 60000, (9, 6, 10)).astype(np.uint16)
NIKON = """[XTekCT]\r
Name=part 7\r
OperatorID=Ada Lovelace\r
SrcToObject=40\r
SrcToDetector=160\r
DetectorPixelsX=10\r
DetectorPixelsY=6\r
DetectorPixelSizeX=0.4\r
DetectorPixelSizeY=0.8\r
DetectorOffsetY=0.8\r
WhiteLevel=60000\r
Projections=8\r
InitialAngle=10\r
AngularStep=45\r
"""
BRUKER = """[System]
Scanner=SkyScan
[User]
User Name=Ada Lovelace
[Acquisition]
Filename Prefix=helix~01
Number Of Files=  8
Number Of Rows=   6
Number Of Columns=  10
Image Pixel Size (um)=  100,0
Object to Source (mm)=40.000
Camera to Source (mm)=160.000
Optical Axis (line)= 2
Rotation Step (deg)=25
Rotation Direction=CW
Scanning Trajectory=ROUND
Spiral scan=OFF
"""
WAYGATE = """[Geometry]
FDD=160
FOD=40
VoxelSizeX=0.1
cx=4.25
cy=3.5
Tilt=0.0
[CT]
NumberImages=8
RotationSector=360
[Helix]
Active=0
Pitch=3
[Image]
DimX=10
DimY=6
FreeRay=2519
"""
#: The header's name and text, its projections' names, their first number, and their count.
FOLDERS = {
    "nikon": ("part 7.xtekct", NIKON, "part 7_{:04}.tif", 1, 8),
    "bruker": ("helix~01.log", BRUKER, "helix~01{:08}.tif", 0, 8),
    "waygate": ("gear.pca", WAYGATE, "gear{:05}.tif", 1, 9),
}


def written(folder, vendor, change=("", "")):
    """With the previews, calibrations and reconstructed slices that lie in such a folder."""
    name, text, pattern, first, count = FOLDERS[vendor]
    (header := folder / name).write_text(text.replace(*change), "cp1252", newline="")
    for number, frame in enumerate(FRAMES[:count], first):
        tifffile.imwrite(folder / pattern.format(number), frame)
    for other in ["_arc", "_Dark_3000", *(f"_rec{n:04}" for n in range(12))]:
        tifffile.imwrite(folder / f"{header.stem}{other}.tif", np.ones((5, 5), np.uint16))
    return header


@pytest.mark.parametrize(
    ("vendor", "degrees", "central_row", "white", "height"),
    [
        ("nikon", 10 + 45 * np.arange(8), 1.5, 60000, 0.2),
        ("bruker", -25 * np.arange(8), 2, None, 0.1),
        ("waygate", 45 * np.arange(8), 3.5, 2519, 0.1),
    ],
)
def test_the_folder_or_its_header_gives_the_scan(
    tmp_path, vendor, degrees, central_row, white, height
):
    header = written(tmp_path, vendor)
    header.with_stem(f"{header.stem}_rec").write_bytes(header.read_bytes())
    for scan in map(read_scan, (tmp_path, header)):
        stated = scan.stated
        assert np.array_equal(np.stack([*scan], 1), FRAMES[:8]) and scan.is_cone
        assert np.array_equal(scan.projections.views[3], FRAMES[3])
        assert scan.angles == pytest.approx(degrees) and scan.spacing == pytest.approx(
            (height, 0.1, 0.1)
        )
        lengths = stated.source_to_axis, stated.source_to_detector, stated.bin_width
        assert lengths == pytest.approx((40, 160, 0.4)) and stated.central_row == central_row
        assert (scan.flats and scan.flats[0].item()) == white and scan.darks is None
        assert not scan.warnings and "Ada" not in " ".join(scan.notes)


def test_keys_come_before_the_header(tmp_path):
    written(tmp_path, "nikon", ("DetectorPixelsX=10", "DetectorPixelsX=20"))
    (tmp_path / "part 7_0002.tif").unlink()
    scan = read_scan(tmp_path, angles=[*range(7)], bin_width=0.8, flat=7)
    assert scan.angles.tolist() == [*range(7)] and scan.flats[0].item() == 7
    assert scan.spacing[2] == pytest.approx(0.2) and scan.stated.central_row is None


@pytest.mark.parametrize(
    ("name", "title", "line"),
    [
        (
            "_ctdata.txt",
            "Projections\tFrames\n8\t1\nProjection\tAngle(deg)\tTime(s)",
            "{}\t{}\t0.5",
        ),
        ("part 7.ang", "Proj\tAngle(deg)", "{}:\t {}"),
    ],
)
def test_nikons_listed_angles_are_used_and_counted(tmp_path, name, title, line):
    written(tmp_path, "nikon")
    lines = [title, *(line.format(n + 1, 44.5 * n) for n in range(8))]
    (tmp_path / name).write_text("\n".join(lines))
    assert read_scan(tmp_path).angles == pytest.approx(44.5 * np.arange(8))
    (tmp_path / name).write_text("\n".join(lines[:-2]))
    with pytest.raises(InputError, match=f"{name} lists 6 angles"):
        read_scan(tmp_path)


@pytest.mark.parametrize(
    ("vendor", "name"),
    [
        ("nikon", "part 7_0001.tif"),
        ("nikon", "part 7_0008.tif"),
        ("bruker", "helix~0100000000.tif"),
        ("bruker", "helix~0100000004.tif"),
        ("waygate", "gear00005.tif"),
    ],
)
def test_a_truncated_or_missing_projection_is_named(tmp_path, vendor, name):
    written(tmp_path, vendor)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-40])
    with pytest.raises(InputError, match=f"{name} is damaged"):
        read_scan(tmp_path)
    (tmp_path / name).unlink()
    with pytest.raises(InputError, match=f"{name} is missing"):
        read_scan(tmp_path)


@pytest.mark.parametrize(
    ("vendor", "change", "message"),
    [
        (
            "nikon",
            ("PixelsY=6", "PixelsY=12"),
            "7.xtekct states projections of 12 rows.*7_0001.tif has 6",
        ),
        ("bruker", ("Files=  8", "Files=  6"), "01.log states 6 projections, but there are 8"),
        ("nikon", ("[XTekCT]", "[XTekHelixCT]"), "xtekct describes a helical scan"),
        ("nikon", ("WhiteLevel=60000", "ObjectTilt=30"), "a laminographic scan"),
        ("bruker", ("=ROUND", "=SPIRAL"), "a helical scan"),
        ("bruker", ("scan=OFF", "scan=ON"), "a helical scan"),
        ("waygate", ("Active=0", "Active=1"), "a helical scan"),
        ("waygate", ("Tilt=0.0", "Tilt=-45"), "a laminographic scan"),
    ],
)
def test_a_header_that_cannot_be_followed_is_refused(tmp_path, vendor, change, message):
    written(tmp_path, vendor, change)
    with pytest.raises(InputError, match=message):
        read_scan(tmp_path)


def test_a_slight_pitch_is_warned_of_and_two_headers_are_not_chosen_between(tmp_path):
    header = written(tmp_path, "waygate", ("Tilt=0.0", "Tilt=1"))
    assert [finding.code for finding in read_scan(tmp_path).findings] == ["pitched_axis"]
    (tmp_path / "other.pca").write_text(WAYGATE.replace("FOD=40", "FOD=50"))
    with pytest.raises(InputError, match=r"gear\.pca, other\.pca, which differ"):
        read_scan(tmp_path)
    assert read_scan(header).stated.source_to_axis == 40


@pytest.mark.parametrize(
    ("name", "text", "is_header"),
    [
        ("scan.xtekct", "\x00\x01 nothing", True),
        ("scan.pca", WAYGATE.replace("FOD=40", "FOD=Ada"), True),
        ("scan.log", BRUKER.replace("Camera to", "Lens to"), True),
        ("scan.xml", "<SourceDetectorDistance>300</SourceDetectorDistance>", True),
        ("reconstruct.log", "Started at noon", False),
    ],
)
def test_a_header_that_is_not_understood_draws_a_warning(tmp_path, name, text, is_header):
    for number, frame in enumerate(FRAMES):
        tifffile.imwrite(tmp_path / f"p{number}.tif", frame)
    (tmp_path / name).write_text(text)
    findings = read_scan(tmp_path).findings
    assert [finding.code for finding in findings] == ["unread_header"] * is_header
    assert all(name in each.advice and "Ada" not in each.advice for each in findings)
    assert not read_scan(tmp_path, source_to_axis=4, source_to_detector=8, bin_width=1).findings


def test_a_folder_of_deep_pngs_with_a_horizontal_axis(tmp_path):
    for number, frame in enumerate(FRAMES):
        Image.fromarray(frame).save(tmp_path / f"Projection{number * 5}.png")
    scan = read_scan(tmp_path, axis="horizontal")
    assert np.array_equal(np.stack([*scan], 2), FRAMES) and scan.is_projections
    assert np.array_equal(scan.projections.views[2], FRAMES[2].T)
    assert np.array_equal(read_scan(FRAMES, axis="horizontal")[3], FRAMES[..., 3])
    (last := tmp_path / "Projection40.png").write_bytes(last.read_bytes()[:-30])
    with pytest.raises(InputError, match=r"Projection40\.png is damaged"):
        read_scan(tmp_path)


@pytest.mark.parametrize(
    ("suffix", "shape", "last_angle", "voxel"),
    [
        ("xtekct", (3142, 2000, 1500), 363.25, 0.013614838),
        ("log", (3979, 2672, 4000), 198.9, 0.00166),
        ("pca", (2300, 2024, 2000), 359.84, 0.01316236),
    ],
)
def test_real_headers(shared_data, suffix, shape, last_angle, voxel):
    header = read_header(shared_data / f"raw/cone/headers/sample.{suffix}")
    assert (header.views, header.rows, header.bins) == shape
    assert header.degrees[-1] == pytest.approx(last_angle, abs=0.01)
    assert header.bin_width * header.source_to_axis / header.source_to_detector == pytest.approx(
        voxel
    )
