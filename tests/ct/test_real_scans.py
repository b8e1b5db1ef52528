"""Scans from other groups, as they were published and with flaws added."""

import h5py
import numpy as np
import pytest
import torch
from PIL import Image
from skimage.filters import threshold_otsu

from lpn_pipeline import read_scan, reconstruct_scan
from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import Geometry
from tests.ct.scans import calibrated, scan_of


@pytest.fixture(scope="module")
def raw(shared_data):
    return shared_data / "raw"


def fbp(sinogram, degrees, centre):
    bins = sinogram.shape[1]
    geometry = Geometry((bins, bins), tuple(degrees), bins, 1, 1, centre - (bins - 1) / 2)
    return make_projector(geometry).start(torch.tensor(sinogram).float()).numpy()


def middle(image, size):
    margin = (len(image) - size) // 2
    return image[margin : margin + size, margin : margin + size]


def radii(size):
    """As shares of half the side."""
    return np.hypot(*np.mgrid[:size, :size] - (size - 1) / 2) / (size / 2)


def correlation(image, truth, within=np.inf):
    size = min(len(image), len(truth))
    inside = radii(size) < within
    return np.corrcoef(middle(image, size)[inside], middle(truth, size)[inside])[0, 1]


@pytest.fixture(scope="module")
def tooth(raw):
    clean = np.load(raw / "awkward_ct/clean.npz")
    return fbp(clean["sinogram"], clean["angles"], 73.5)


@pytest.mark.parametrize(
    ("name", "least", "note"),
    [
        ("clean", 0.983, "centre of rotation: bin 73."),
        ("transmission", 0.98, "values: transmission"),
        ("air_offset", 0.98, "an offset of 0.3"),
        ("zingers", 0.98, "15 zingers"),
        ("dead_column", 0.98, "1 dead bin"),
        ("one_infinity", 0.98, "1 sample, given no weight"),
        ("radians_from_93_turns", 0.98, "radians"),
        ("half_acquisition", 0.98, "bin 11."),
    ],
)
def test_a_flawed_tooth_is_mended(raw, tooth, name, least, note):
    result = reconstruct_scan(raw / f"awkward_ct/{name}.npz")
    (image,) = result.images
    assert correlation(image, tooth, 0.95) >= least and not result.warnings
    assert note in "".join(result.notes)
    assert abs(image[abs(radii(len(image)) - 0.97) < 0.03].mean()) < 0.01 * tooth.max()


def test_a_truncated_tooth(raw, tooth):
    result = reconstruct_scan(raw / "awkward_ct/truncated.npz")
    assert correlation(result.images[0], tooth) >= 0.95 and "biased" in result.warnings[0]


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("arc_120_no_angles.npy", "scan.angles"),
        ("golden_order_no_angles.npy", "scan.angles"),
        ("fan_discs.npz", "scan.source_to_axis"),
    ],
)
def test_what_a_file_does_not_say_is_asked_for(raw, name, key):
    assert key in calibrated(read_scan(raw / "awkward_ct" / name)).warnings[0]


def test_discs_in_a_fan(raw):
    lengths = {"source_to_axis": 110, "source_to_detector": 300, "bin_width": 0.7}
    result = reconstruct_scan(raw / "awkward_ct/fan_discs.npz", **lengths)
    truth = np.load(raw / "awkward_ct/fan_discs_truth.npy")
    assert correlation(result.images[0], truth) >= 0.99 and not result.warnings


def test_the_tooth_as_published(raw):
    source = calibrated(read_scan(raw / "ct/tooth.h5", bin=4))
    assert source.indices == [0, 1] and not source.warnings
    assert source.rays.centre == pytest.approx(295.8, abs=0.5)
    acquisition, *_ = source.acquire(0)
    image = acquisition.to_image(acquisition.operator.start(acquisition.measurement)).numpy()
    assert np.median(image[image > 0.0062]) == pytest.approx(0.0077, abs=0.0002)


def test_the_tooth_from_every_fifth_view(raw):
    with h5py.File(raw / "ct/tooth.h5") as file:
        counts, flats, darks = (
            file[f"exchange/data{end}"][:, 0] for end in ("", "_white", "_dark")
        )
        degrees = file["exchange/theta"][()]
    sinogram = -np.log((counts - darks.mean(0)) / (flats.mean(0) - darks.mean(0)))
    sinogram, inside = sinogram.reshape(181, 320, 2).mean(2), radii(320) < 0.85
    truth = fbp(sinogram, degrees, 147.65)[inside]
    assert calibrated(sinogram[::5], degrees[::5]).rays.centre == pytest.approx(147.65, abs=0.15)

    def psnr(algorithm, **keys):
        scan = scan_of(sinogram[::5], degrees[::5], **keys)
        error = reconstruct_scan(scan, algorithm=algorithm).images[0][inside] - truth
        return 20 * np.log10(np.ptp(truth) / np.sqrt(np.mean(error**2)))

    assert psnr("auto", centre=147.65) > 34.1  # release 0.1.0 scores 32.85
    assert psnr("auto") > psnr("tv")


def test_the_helsinki_fan_over_sixty_degrees(raw):
    result = reconstruct_scan(raw / "ct/htc2022_ta_sparse_example.mat", bin=4)
    with Image.open(raw / "ct/htc2022_ta_full_recon_fbp_seg.png") as file:
        truth = np.array(file.convert("L"))[2::4, 2::4] > 127
    image = middle(result.images[0], 128)
    assert correlation(image > threshold_otsu(image), truth) >= 0.70
    assert len(result.warnings) == 1 and "only 60°" in result.warnings[0]
