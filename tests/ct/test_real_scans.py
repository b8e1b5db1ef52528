"""Scans from other groups, as they were published and with flaws added."""

import numpy as np
import pytest
import torch
from PIL import Image
from scipy import ndimage
from skimage.filters import threshold_otsu

from lpn_pipeline import read_scan, reconstruct_scan
from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.reporting.panels import display_window
from scripts.benchmarks.real_scans import CENTRE, sparse_tooth
from tests.ct.scans import calibrated, codes, scan_of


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
    assert correlation(result.images[0], tooth) >= 0.95 and codes(result) == ["truncated"]


@pytest.mark.parametrize(
    ("name", "code", "key"),
    [
        ("arc_120_no_angles.npy", "wrong_arc", "scan.angles"),
        ("golden_order_no_angles.npy", "unordered_views", "scan.angles"),
        ("fan_discs.npz", "wrong_beam", "scan.source_to_axis"),
    ],
)
def test_what_a_file_does_not_say_is_asked_for(raw, name, code, key):
    (finding,) = calibrated(read_scan(raw / "awkward_ct" / name)).findings
    assert finding.code == code and key in finding.advice


def test_discs_in_a_fan(raw):
    lengths = {"source_to_axis": 110, "source_to_detector": 300, "bin_width": 0.7}
    result = reconstruct_scan(raw / "awkward_ct/fan_discs.npz", **lengths)
    truth = np.load(raw / "awkward_ct/fan_discs_truth.npy")
    assert correlation(result.images[0], truth) >= 0.99 and not result.warnings


def test_the_tooth_as_published(raw):
    source = calibrated(read_scan(raw / "ct/tooth.h5", bin=4))
    assert source.indices == [0, 1] and not source.findings
    assert source.sinogram(0).centre == pytest.approx(295.8, abs=0.5)
    acquisition, *_ = source.acquire(0)
    image = acquisition.to_image(acquisition.operator.start(acquisition.measurement)).numpy()
    assert np.median(image[image > 0.0062]) == pytest.approx(0.0077, abs=0.0002)


def test_the_tooth_from_every_fifth_view(raw):
    tooth = sparse_tooth(raw / "ct/tooth.h5")
    assert calibrated(*tooth[:2]).sinogram(0).centre == pytest.approx(CENTRE, abs=0.15)

    def psnr(algorithm, **keys):
        result = reconstruct_scan(scan_of(*tooth[:2], **keys), algorithm=algorithm)
        return tooth.psnr(result.images[0])

    assert psnr("auto", centre=CENTRE) > 34.1  # release 0.1.0 scores 32.85
    assert psnr("auto") > psnr("tv")


def test_the_helsinki_fan_over_sixty_degrees(raw):
    result = reconstruct_scan(raw / "ct/htc2022_ta_sparse_example.mat", bin=4)
    with Image.open(raw / "ct/htc2022_ta_full_recon_fbp_seg.png") as file:
        truth = np.array(file.convert("L"))[2::4, 2::4] > 127
    image = middle(result.images[0], 128)
    assert correlation(image > threshold_otsu(image), truth) >= 0.70
    assert codes(result) == ["narrow_arc"] and "only 60°" in result.warnings[0]


def test_faint_rows_share_one_axis_and_have_no_bands(raw):
    source = calibrated(read_scan(raw / "awkward_ct_2/faint_rows.h5"))
    prepared = [source.acquire(row) for row in source.indices]
    assert not source.findings and not any(each.findings for each in prepared)
    (centre,) = {source.sinogram(row).centre for row in source.indices}
    assert centre == pytest.approx(85.85, abs=0.5)
    masses = np.array([source.sinogram(row).filled.mean() for row in source.indices])
    assert abs(np.diff(masses, 2)).max() < 0.15 * masses.max()


def test_an_interior_scan_draws_one_warning_and_keeps_its_level(raw):
    source = calibrated(read_scan(raw / "awkward_ct_2/interior.h5"))
    assert not source.findings and codes(source.acquire(0)) == ["truncated"]
    assert "air" not in source.plan.corrections


@pytest.mark.parametrize("name", ["discs", "spheres"])
def test_sound_counts_draw_no_warning(raw, name):
    source = calibrated(read_scan(raw / f"awkward_ct_2/{name}.h5"))
    assert not source.findings and not any(source.acquire(n).findings for n in source.indices)


@pytest.fixture(scope="module")
def disc_truth(raw):
    return np.load(raw / "awkward_ct_2/truths.npz")["discs"]


@pytest.mark.parametrize("name", ["saturated", "saturated_mild"])
def test_clipped_samples_by_the_object_get_no_weight_and_a_warning(raw, name):
    scan = read_scan(raw / f"awkward_ct_2/{name}.h5")
    source = calibrated(scan)
    assert codes(source) == ["saturated"] and not source.acquire(0).findings
    is_clipped, weights = scan[0] == 65535, source.acquire(0).acquisition.operator.weights.numpy()
    is_rim = is_clipped & ndimage.binary_dilation(~is_clipped, np.ones((1, 9), bool))
    assert not weights[is_rim].any() and weights[~is_clipped].all()


def test_the_advice_on_saturation_brings_the_values_back(raw, disc_truth):
    path = raw / "awkward_ct_2/saturated_mild.h5"
    counts, sound = read_scan(path)[0], read_scan(raw / "awkward_ct_2/discs.h5")
    beam = np.median((counts / sound[0])[:, 50:78]) * sound.flats[0].mean()
    error = reconstruct_scan(path, flat=float(beam)).images[0] - disc_truth
    assert np.linalg.norm(error) < 0.08 * np.linalg.norm(disc_truth)


def test_hardening_is_undone_only_when_asked(raw, disc_truth):
    body = ndimage.binary_erosion(disc_truth == np.median(disc_truth[disc_truth > 0]), iterations=3)
    rim = body & ~ndimage.binary_erosion(disc_truth > 0, iterations=7)

    def rim_over_centre(**keys):
        (image,) = reconstruct_scan(raw / "awkward_ct_2/hardening.h5", **keys).images
        return image[rim].mean() / image[body & (radii(128) < 0.25)].mean()

    assert rim_over_centre() > 1.2
    assert rim_over_centre(hardening="auto") == pytest.approx(1, abs=0.05)


def test_metal_is_named_and_the_window_shows_the_object(raw):
    result = reconstruct_scan(raw / "awkward_ct_2/metal.h5", iterations=5)
    assert codes(result) == ["metal"]
    (image,) = result.images
    assert np.median(image[radii(128) < 0.6]) > 0.2 * display_window(image)[1]
