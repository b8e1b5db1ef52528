"""What is inferred of a measured sinogram, against exact line integrals and scikit-image."""

import re

import numpy as np
import pytest
import torch
from scipy import ndimage
from skimage.data import shepp_logan_phantom
from skimage.metrics import peak_signal_noise_ratio
from skimage.transform import iradon, radon, resize

from lpn_pipeline import reconstruct_scan
from lpn_pipeline.ct.acquisition import named_sinogram_acquisition
from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.ct.sinogram import Fan, Sinogram
from lpn_pipeline.ct.survey.consistency import whole_views
from lpn_pipeline.errors import InputError
from lpn_pipeline.networks.total_variation import TotalVariation
from scripts.benchmarks.raw_ct.phantoms import Ellipse, Rays, line_integrals, picture
from tests.ct.scans import DISCS, HALF_TURN, calibrated, discs, noted, scan_of, solved

PHANTOM = np.pad(resize(shepp_logan_phantom(), (49, 45)), ((6, 10), (13, 7)))


@pytest.mark.parametrize("circle", [True, False])
@pytest.mark.parametrize(("arc", "views"), [(180, 60), (360, 75)])
def test_scikit_image_sinograms_come_back_upside_down_and_beat_iradon(arc, views, circle):
    degrees = np.linspace(0, arc, views, endpoint=False)
    sinogram = radon(PHANTOM, degrees, circle=circle)
    result = solved(sinogram, size=65)
    baseline = peak_signal_noise_ratio(PHANTOM, iradon(sinogram, degrees, 65, circle=circle))
    assert peak_signal_noise_ratio(PHANTOM, result.images[0, ::-1].astype(float)) > baseline + 5
    assert not result.warnings


def test_an_even_scikit_image_sinogram_has_its_axis_half_a_bin_off_the_middle():
    assert calibrated(radon(PHANTOM[1:, 1:], HALF_TURN)).sinogram(0).centre == pytest.approx(
        32, abs=0.05
    )


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("end", [False, True])
@pytest.mark.parametrize(("arc", "views"), [(180, 96), (180, 31), (360, 120), (360, 45)])
def test_axis_arc_and_centre_are_found(arc, views, end, transposed):
    degrees = np.linspace(0, arc, views, endpoint=end)
    sinogram = discs(degrees, centre=51.2, noise_std=0.001)
    rays = calibrated(sinogram.T if transposed else sinogram).sinogram(0)
    np.testing.assert_allclose(rays.degrees, degrees)
    assert rays.centre == pytest.approx(51.2, abs=0.05)


@pytest.mark.parametrize(("arc", "centre"), [(180, 27.3), (360, 27.3), (360, 6.2), (360, 41.6)])
def test_arc_and_centre_are_found_where_the_object_overhangs_the_detector(arc, centre):
    degrees = np.linspace(0, arc, 120, endpoint=False)
    rays = calibrated(discs(degrees, centre, bins=50, noise_std=0.001), angle_axis=0).sinogram(0)
    np.testing.assert_allclose(rays.degrees, degrees)
    assert rays.centre == pytest.approx(centre, abs=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_the_centre_of_few_views_is_found_despite_uneven_air(seed):
    degrees, centre = np.arange(0, 180, 7.5), 70 + 3.3 * seed
    uneven = 0.004 * np.sin(np.arange(192) / 40 + seed)
    sinogram = discs(degrees, centre, 192, 0.005, seed) + uneven
    assert calibrated(sinogram, degrees).sinogram(0).centre == pytest.approx(centre, abs=0.15)


@pytest.mark.parametrize("background", [0, 0.2])
def test_a_centred_scan_is_exactly_centred(background):
    assert calibrated(discs(noise_std=0.02) + background).sinogram(0).centre == 47.5


@pytest.mark.parametrize("unit", [1, np.pi / 180])
@pytest.mark.parametrize("turns", [360, np.inf])
def test_any_angles_give_the_image_in_attenuation_per_bin(unit, turns):
    degrees = 33480 + np.arange(70) * 111.246 % turns
    scan = scan_of(discs(degrees, 44.0, noise_std=0.005).T, unit * degrees, check=False)
    result = reconstruct_scan(scan, lpn=TotalVariation(), strength=5, iterations=30)
    assert any("radians" in note for note in result.notes) == (unit != 1)
    places = 47.5 + np.array([[0, 6, -6, 0], [0, 14, 14, -40]])
    found = ndimage.map_coordinates(result.images[0], places)
    np.testing.assert_allclose(found, [0.02, 0.04, 0.02, 0], atol=0.001)


def test_the_order_of_the_views_changes_nothing():
    sinogram, order = discs(noise_std=0.01), np.random.default_rng(0).permutation(90)
    ordered, shuffled = solved(sinogram, HALF_TURN), solved(sinogram[order], HALF_TURN[order])
    np.testing.assert_array_equal(shuffled.images, ordered.images)
    assert shuffled.notes == ordered.notes


@pytest.mark.parametrize("distance", [130, -130])
@pytest.mark.parametrize("is_curved", [False, True])
@pytest.mark.parametrize(
    ("arc", "bins", "centre"), [(360, 80, 42.3), (220, 80, 37.1), (360, 52, 9.4)]
)
def test_a_fan_finds_its_centre_and_its_sense(distance, is_curved, arc, bins, centre):
    rays = Rays(np.arange(0, arc, 4.0), bins, centre, distance, is_curved)
    source = calibrated(line_integrals(DISCS, rays), rays.degrees, **rays.keys())
    assert source.sinogram(0).centre == pytest.approx(centre, abs=0.15)
    assert source.sinogram(0).fan.is_reversed == (distance < 0)
    acquisition, *_ = source.acquire(0)
    image = acquisition.to_image(acquisition.operator.start(acquisition.measurement)).numpy()
    assert np.corrcoef(image.ravel(), picture(DISCS, len(image)).ravel())[0, 1] > 0.97


def test_only_the_middle_row_of_a_cone_on_a_curved_detector_is_reconstructed():
    rays = Rays(np.arange(0, 360, 6.0), 80, 39.5, 130, True)
    rows = np.stack([line_integrals(DISCS, rays)] * 5)
    scan = scan_of(rows, rays.degrees, {"is_projections": True}, **rays.keys())
    assert calibrated(scan).indices == [2]
    with pytest.raises(InputError, match=r"curved detector.* Rows 0, 1, 3, 4 .*slices=\[2\]"):
        solved(scan)
    image = solved(scan, slices=[2]).images[0]
    assert np.corrcoef(image.ravel(), picture(DISCS, 80).ravel())[0, 1] > 0.99


@pytest.mark.parametrize(("size", "pixel_size"), [(120, 1), (72, 1), (32, 3)])
def test_pixels_widen_only_where_the_object_would_not_fit(size, pixel_size):
    image = solved(discs(), size=size).images[0]
    assert image.shape == (size, size)
    assert (image > 0.01).sum() * pixel_size**2 == pytest.approx(np.pi * 30**2, rel=0.01)


@pytest.mark.parametrize("factor", [2, 3])
def test_a_quick_look_has_the_same_values_in_the_same_place(factor):
    image = solved(discs(centre=50.2, noise_std=0.005), bin=factor, centre=50.2).images[0]
    side = 96 // factor
    truth = picture(DISCS, 96).reshape(side, factor, side, factor).mean((1, 3))
    assert np.linalg.norm(image - truth) < 0.06 * np.linalg.norm(truth)


@pytest.mark.parametrize("noise_std", [0.005, 0.05])
def test_noise_and_scale_are_found_despite_noise_free_margins(noise_std):
    sinogram = discs(HALF_TURN, 127.5, 256, noise_std) * (discs(HALF_TURN, 127.5, 256) > 0)
    acquisition, notes, _ = calibrated(1e3 * sinogram, size=80).acquire(0)
    scale = acquisition.to_image(torch.ones(1, 1, 80, 80))[0, 0].item()
    assert scale == pytest.approx(1e3 * 0.02 / 0.5, rel=0.05)
    total, noise, model = map(float, re.findall(r"[\d.]*\d", noted(notes, "noise level")))
    assert noise == pytest.approx(1e3 * noise_std, rel=0.2)
    assert acquisition.noise_std * scale == pytest.approx(np.hypot(noise, model), rel=0.05)
    assert acquisition.noise_std * scale == pytest.approx(total, rel=0.01)


def test_views_that_disagree_count_as_the_models_error():
    def error(sinogram):
        return float(noted(calibrated(sinogram).acquire(0)[1], "noise level").split(",")[0])

    smooth = ndimage.gaussian_filter1d(discs(), 2, axis=1)
    wobble = np.random.default_rng(0).normal(0, 0.15, (90, 1)) * np.gradient(smooth, axis=1)
    assert error(smooth + wobble) > 2 * error(smooth)


def test_rays_are_weighed_by_their_counts():
    exact = 3 * discs()
    counts = np.random.default_rng(0).poisson(3000 * np.exp(-exact))
    weights = calibrated(counts, flat=3000).acquire(0)[0].operator.weights.numpy()
    thick, thin = abs(exact - 4) < 0.1, abs(exact - 3) < 0.1
    assert np.median(weights[thin]) / np.median(weights[thick]) == pytest.approx(np.e, rel=0.2)


def test_slices_share_the_geometry_and_may_be_blank():
    slices = [discs(centre=49.3, noise_std=0.05), np.zeros((90, 96)), discs(centre=49.3)]
    source = calibrated(np.stack(slices), HALF_TURN, rings=False)
    assert all(" with scan." in note for note in source.notes)
    (first, notes, _), (blank, *_) = source.acquire(0), source.acquire(1)
    assert first.operator is blank.operator and not blank.measurement.any()
    assert [note.split(":")[0] for note in notes] == ["noise level"]
    assert source.sinogram(0).centre == pytest.approx(49.3, abs=0.1)


@pytest.mark.parametrize(
    ("sinogram", "keys", "message"),
    [
        (np.ones((40, 50)), {}, "scan.angle_axis"),
        (np.zeros((40, 50)), {}, "only zeros"),
        (np.full((40, 50), np.nan), {"angle_axis": 0}, "blank"),
        (discs(), {"angles": range(80)}, "scan.angles lists 80"),
        (discs(), {"angles": [0] * 90}, "Every angle is 0"),
        (discs(), {"centre": 200}, "scan.centre=200"),
        (discs(), {"arc": 400}, "scan.arc=400"),
        (discs(), {"size": 0}, "scan.size=0"),
        (discs(), {"hardening": "yes"}, "scan.hardening=yes"),
        (discs(), {"bin": 40}, "scan.bin=40"),
        (discs(), {"source_to_axis": 90}, "needs scan.source_to_detector and scan.bin_width"),
        (discs(), {"source_to_axis": 9, "source_to_detector": 4, "bin_width": 0.01}, "no fan"),
        (discs(), {"source_to_axis": 1, "source_to_detector": 2, "bin_width": 1}, "same unit"),
    ],
)
def test_bad_input_is_refused(sinogram, keys, message):
    with pytest.raises(InputError, match=message):
        calibrated(sinogram, **keys)


def test_a_named_problem_is_the_simulated_one():
    problem = CTProblem(angles=20, noise_std=0.7, bins=30)
    simulated = problem.simulate(torch.rand(1, 1, 24, 24), seed=0)
    for sinogram in simulated.measurement[0, 0], simulated.measurement[0, 0].T:
        named = named_sinogram_acquisition(sinogram, problem, size=24)
        assert named.measurement.equal(simulated.measurement)
        assert (named.operator.geometry, named.noise_std) == (simulated.operator.geometry, 0.7)
    assert named_sinogram_acquisition(sinogram, problem, 24, noise_std=0.2).noise_std == 0.2
    with pytest.raises(InputError, match="problem=ct "):
        named_sinogram_acquisition(sinogram[1:], problem)


def errors_of(sinogram):
    _, noise, model = re.findall(r"[\d.]*\d", calibrated(sinogram, HALF_TURN).acquire(0).notes[0])
    return float(noise), float(model)


@pytest.mark.parametrize("blur", [0, 0.5, 0.8])
def test_the_noise_is_that_before_the_detectors_blur(blur):
    blurred = ndimage.gaussian_filter(discs(noise_std=0.02), blur, axes=1)
    assert errors_of(blurred)[0] == pytest.approx(0.02, rel=0.15)


def test_walls_count_as_the_models_error_only_if_they_move():
    def error(x):
        tube = [Ellipse(x, 0, 36, 36, 0, 0.05), Ellipse(x, 0, 34, 34, 0, -0.05)]
        return errors_of(discs(noise_std=0.002) + line_integrals(tube, Rays(HALF_TURN, 96, 47.5)))

    assert error(0)[1] < 0.5 * error(5)[1]


@pytest.mark.parametrize("distance", [None, 130])
@pytest.mark.parametrize("centre", [9.4, 40.2])
def test_opposite_views_complete_those_with_the_axis_near_an_edge(centre, distance):
    degrees = np.arange(0, 360, 4.0)
    values = line_integrals(DISCS, Rays(degrees, 52, centre, distance))
    whole = whole_views(Sinogram(values, degrees, centre, distance and Fan(distance)))
    exact = line_integrals(DISCS, Rays(degrees, whole.bins, whole.centre))
    assert np.linalg.norm(whole.values - exact) < 0.015 * np.linalg.norm(exact)
