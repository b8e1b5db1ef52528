"""Each correction gives back the line integrals, and leaves a sound sinogram as it is."""

import numpy as np
import pytest
from skimage.data import shepp_logan_phantom
from skimage.transform import radon, resize

from lpn_pipeline.errors import InputError
from lpn_pipeline.scans.lazy import LazySlices
from scripts.benchmarks.raw_ct.phantoms import Ellipse, Rays, line_integrals
from tests.ct.scans import DISCS, HALF_TURN, calibrated, discs

CLEAN = discs(noise_std=0.003).astype(np.float32)
RNG = np.random.default_rng(0)
GAIN, DARK = RNG.uniform(2e4, 3e4, 96), RNG.uniform(90, 110, 96)
TUBE = [Ellipse(0, 0, 40, 40, 0, 0.05), Ellipse(0, 0, 38, 38, 0, -0.05)]
SOUND = {
    "discs": DISCS,
    "a centred disc": [Ellipse(0, 0, 30, 30, 0, 0.02)],
    "a tube": TUBE,
    "discs in a tube": DISCS + TUBE,
    "a wire on the axis": [*DISCS, Ellipse(0, 0, 0.7, 0.7, 0, 0.5)],
    "a wire off the axis": [*DISCS, Ellipse(20, 5, 0.6, 0.6, 0, 0.8)],
}


def mended(values, /, **keys):
    return calibrated(values, HALF_TURN, **keys).sinogram(0).values


def changed(where, value):
    values = CLEAN.copy()
    values[where] = value
    return values


@pytest.mark.parametrize("noise_std", [0, 0.003, 0.05])
@pytest.mark.parametrize("name", SOUND)
def test_a_sound_sinogram_is_unchanged(name, noise_std):
    exact = line_integrals(SOUND[name], Rays(HALF_TURN, 96, 46.3))
    values = (exact + np.random.default_rng(1).normal(0, noise_std, exact.shape)).astype("f4")
    source = calibrated(values, HALF_TURN, check=None)
    assert not source.plan.corrections and not source.findings
    np.testing.assert_array_equal(source.sinogram(0).values, values)


def test_a_sound_sinogram_of_square_pixels_is_unchanged():
    values = radon(resize(shepp_logan_phantom(), (128, 128)), HALF_TURN).T
    source = calibrated(values, HALF_TURN, check=None)
    assert not source.plan.corrections and not source.findings


@pytest.mark.parametrize(
    ("values", "correction"),
    [
        (np.exp(-CLEAN), "logarithm"),
        (0.8 * np.exp(-CLEAN), "air"),
        ((3e4 * np.exp(-CLEAN)).round(), "logarithm"),
        (200 * np.exp(-CLEAN) * np.linspace(1, 0.7, 90)[:, None], "air"),
        (-CLEAN, "sign"),
        (CLEAN + 0.3, "air"),
        (CLEAN - np.linspace(0, 0.1, 96), "air"),
        (CLEAN + 0.1 * np.sin(np.arange(90) / 3)[:, None], "air"),
    ],
)
def test_the_line_integrals_come_back(values, correction):
    source = calibrated(values, HALF_TURN)
    assert correction in source.plan.corrections and not source.findings
    assert np.abs(source.sinogram(0).values - CLEAN).max() < 0.015


def test_flats_and_darks():
    flats = np.tile(GAIN + DARK, (5, 1))
    flats[2, 30], flats[:, 50] = 6e4, DARK[50]  # a zinger, and a dead bin
    darks = {"darks": LazySlices(1, lambda _: DARK[None])}
    values = mended(GAIN * np.exp(-CLEAN) + DARK, flat=flats, fields=darks)
    np.testing.assert_allclose(values, changed(np.s_[:, 50], np.nan), atol=1e-5)
    with pytest.raises(InputError, match="views have 96 bins"):
        mended(CLEAN, flat=flats[:, 1:])


def test_flats_are_left_out_where_they_are_blank_or_already_used():
    assert np.array_equal(mended(CLEAN, flat=GAIN), CLEAN)
    assert np.abs(mended(3e4 * np.exp(-CLEAN), flat=0 * GAIN) - CLEAN).max() < 0.005


def test_the_shadow_of_a_slit_is_not_taken_for_air():
    counts = 3e4 * np.exp(-CLEAN)
    counts[:, :4] = counts[:, -3:] = RNG.normal(200, 10, (90, 1))
    values = mended(counts)
    assert np.isnan(values[:, [3, -3]]).all() and np.abs(values - CLEAN)[:, 8:-8].max() < 0.005


@pytest.mark.parametrize(
    ("where", "value"),
    [
        (np.s_[:, 47], 6.9),
        (np.s_[:, 30:35], 0),
        (np.s_[:, 0], 6.9),
        (np.s_[:, 60], RNG.uniform(3, 9, 90)),
        (np.s_[[0, 20, 20, 70, 89], [50, 30, 31, 0, 60]], -0.5),
        (np.s_[40, 40], 5),
        (np.s_[:, [5, 40, 41, 60]], CLEAN[:, [5, 40, 41, 60]] + 0.1),
        (np.s_[33], 0),
        (np.s_[[1, 2, 3], [9, 50, 70]], [np.nan, np.inf, -np.inf]),
        (np.s_[3, 50], 3e38),
    ],
)
def test_bad_samples_and_no_others_get_no_weight(where, value):
    source = calibrated(changed(where, value), HALF_TURN)
    expected = changed(where, np.nan)
    np.testing.assert_array_equal(source.sinogram(0).values, expected)
    np.testing.assert_array_equal(source.acquire(0)[0].operator.weights == 0, np.isnan(expected))
    assert any("no weight" in note for note in source.notes)


def test_stripes_in_every_bin_lose_their_sharpness():
    stripes = np.random.default_rng(0).normal(0, 0.02, 96)
    left = mended(CLEAN + stripes) - CLEAN
    assert left.std() < stripes.std() and np.diff(left).std() < np.diff(stripes).std() / 3


@pytest.mark.parametrize(
    ("values", "key"),
    [
        (changed(np.s_[40, 40], -2), "outliers"),
        (CLEAN + 0.3, "air"),
        (CLEAN + 0.1 * (np.arange(96) == 60), "rings"),
    ],
)
def test_each_note_names_the_key_that_turns_its_correction_off(values, key):
    assert any(f"scan.{key}=false" in note for note in calibrated(values, HALF_TURN).notes)
    np.testing.assert_array_equal(mended(values, **{key: False}), values.astype("f4"))


def test_a_slice_is_mended_whatever_the_others_need():
    flawed = changed(np.s_[:, 33], 7) + 0.2
    values = mended(np.stack([flawed, CLEAN, CLEAN]))
    np.testing.assert_allclose(values, changed(np.s_[:, 33], np.nan), atol=0.002)


@pytest.mark.parametrize("b", [0, 0.2])
def test_hardening_is_fitted_or_given(b):
    hardened = (np.sqrt(1 + 4 * b * CLEAN) - 1) / (2 * b) if b else CLEAN
    np.testing.assert_allclose(mended(hardened, hardening=b), CLEAN, atol=1e-5)
    fitted = calibrated(hardened, HALF_TURN, hardening="auto").plan.hardening.value
    assert fitted == pytest.approx(b, abs=0.02)


def test_air_that_noise_lifts_to_full_scale_is_no_saturation():
    source = calibrated(np.minimum(65535 * np.exp(-CLEAN), 65535).round(), HALF_TURN)
    assert not source.findings and not source.acquire(0).findings


def test_counts_are_known_though_the_detector_ends_in_the_middle_of_the_shadow():
    degrees = np.arange(0, 360, 4.0)
    exact = line_integrals([Ellipse(0, 0, 70, 70, 0, 0.004)], Rays(degrees, 90, 6))
    counts = np.random.default_rng(0).poisson(3000 * np.exp(-exact))
    assert calibrated(counts, degrees, centre=6).plan.intensity.value.kind == "counts"


@pytest.mark.parametrize("places", [[60, 61], [30, 66], [20, 22, 74]])
def test_stripes_do_not_hide_those_next_to_them_or_across_the_axis(places):
    offsets = [0.3, -0.15, 0.1][: len(places)]
    values = mended(changed(np.s_[:, places], CLEAN[:, places] + offsets))
    np.testing.assert_array_equal(values, changed(np.s_[:, places], np.nan))


@pytest.mark.parametrize(("bins", "centre"), [(81, 40), (50, 9.2)])
def test_a_wall_at_the_end_of_the_detector_is_no_stripe(bins, centre):
    rays = Rays(np.arange(0, 360, 4.0), bins, centre)
    values = line_integrals(DISCS + TUBE, rays).astype("f4")
    np.testing.assert_array_equal(calibrated(values, rays.degrees).sinogram(0).values, values)


@pytest.mark.parametrize("seed", range(4))
def test_the_inside_of_a_wide_and_noisy_object_is_no_air(seed):
    body = [Ellipse(0, 0, 130, 130, 0, 0.001), *(e.scaled(1, 0.2) for e in DISCS[1:])]
    values = line_integrals(body, Rays(HALF_TURN, 96, 47.5))
    values += np.random.default_rng(seed).normal(0, 0.03, values.shape)
    assert not calibrated(values, HALF_TURN, values="line_integrals").plan.air.value


def test_noise_does_not_lift_the_open_beam_of_a_faint_object_that_fills_the_detector():
    exact = line_integrals([Ellipse(0, 0, 47, 47, 0, 0.003)], Rays(HALF_TURN, 96, 47.5))
    counts = np.random.default_rng(0).poisson(2000 * np.exp(-exact))
    assert abs(np.nanmean(mended(counts, values="counts") - exact)) < 0.01


@pytest.mark.parametrize(("bins", "centre"), [(96, 47.5), (56, 9.3)])
def test_the_hardening_of_thin_grains_is_fitted_from_the_views_totals(bins, centre):
    grains = [Ellipse(x, y, 14, 2.5, x, 0.04) for x, y in ((20, 3), (-9, 15), (-4, -22))]
    rays = Rays(np.arange(0, 360, 3.0), bins, centre)
    hardened = (np.sqrt(1 + 4 * 0.2 * line_integrals(grains, rays)) - 1) / (2 * 0.2)
    plan = calibrated(hardened, rays.degrees, hardening="auto").plan
    assert plan.hardening.value == pytest.approx(0.2, abs=0.02)
