"""A CT scan comes out right, or with the finding for its flaw, whose advice mends it."""

import re

import numpy as np
import pytest
from skimage.data import shepp_logan_phantom
from skimage.transform import radon, resize

from lpn_pipeline import InputError
from scripts.benchmarks.net import SOUND
from scripts.benchmarks.raw_ct.flaws import FLAWS
from scripts.benchmarks.raw_ct.phantoms import Ellipse, Rays, line_integrals
from scripts.benchmarks.raw_ct.trial import attempt, relative_error
from tests.ct.scans import DISCS, HALF_TURN, calibrated, codes, discs, solved

CLEAN = discs(noise_std=0.003)
GOLDEN, FULL_TURN = np.arange(90) * 111.246 % 180, np.arange(0, 360, 4.0)
FAN, CURVED = Rays(FULL_TURN, 80, 40.2, 110), Rays(FULL_TURN, 80, 40.2, 50, True)
ZINGERS = CLEAN - 3 * (np.random.default_rng(0).random(CLEAN.shape) < 0.003)
TOLERANCE = 0.1


@pytest.mark.parametrize(
    ("values", "keys", "warning", "advised"),
    [
        (discs(HALF_TURN * 2 / 3), {}, "wrong_arc .* about 119° .* scan.arc", {"arc": 120}),
        (discs(FULL_TURN), {"arc": 180}, "wrong_arc .* about 356° .* scan.arc", {}),
        (discs(GOLDEN), {}, "unordered_views .* scan.angles", {"angles": list(GOLDEN)}),
        (line_integrals(DISCS, FAN), {"arc": 360}, "wrong_beam .* roughly 100 bin", FAN.keys()),
        (line_integrals(DISCS, FAN), {}, "inconsistent_views .*scan.source_to_axis", FAN.keys()),
        (discs(FULL_TURN), FAN.keys(), "wrong_beam .* parallel beam", {}),
        (
            line_integrals(DISCS, CURVED),
            CURVED.keys() | {"bin_width": 0.1},
            "wrong_beam .* fan",
            CURVED.keys(),
        ),
        (CLEAN, {"centre": 49}, "wrong_centre .* bin 4[78], .* Leave scan.centre out", {}),
        (ZINGERS, {"outliers": False}, "inconsistent_views .* leave out scan.outliers=false", {}),
        (np.exp(-CLEAN), {"values": "line_integrals", "scale": 1}, "inverted .* Leave scan.v", {}),
    ],
)
def test_a_finding_names_the_cause_and_its_advice_works(values, keys, warning, advised):
    first, *_ = calibrated(values, check=None, **keys).findings
    assert re.match(warning, f"{first.code} {first}")
    result = solved(values, **advised)
    assert not result.findings and relative_error(result.images[0], DISCS) < TOLERANCE


@pytest.mark.parametrize(("arc", "centre", "bins"), [(180, 47.5, 96), (360, 9.3, 50)])
def test_a_move_is_found_with_its_angle(arc, centre, bins):
    rays = Rays(np.arange(0, arc, 2.0), bins, centre)
    moved = line_integrals([disc._replace(y=disc.y + 3) for disc in DISCS], rays)
    values = np.where(rays.degrees[:, None] < 80, line_integrals(DISCS, rays), moved)
    (finding,) = calibrated(values, rays.degrees, check=None).findings
    assert finding.code == "moved" and "at 80°" in finding.advice


def test_air_that_stays_below_zero_is_named():
    source = calibrated(CLEAN - 2, HALF_TURN, air=False)
    assert codes(source) == ["negative_air"] and "flats and darks" not in str(source.notes)
    assert not calibrated(CLEAN - 2, HALF_TURN).findings


def test_the_check_can_be_skipped():
    assert not calibrated(discs(GOLDEN), check=False).findings


def test_an_object_wider_than_the_detector_is_right_inside_with_a_warning():
    result = solved(CLEAN[:, 26:70], HALF_TURN)
    assert result.images.shape == (1, 44, 44) and codes(result) == ["truncated"]
    assert relative_error(result.images[0], DISCS) < TOLERANCE


def test_counts_with_no_open_beam_in_view_ask_for_flats():
    counts = 3e4 * np.exp(-CLEAN[:, 26:70])
    assert codes(calibrated(counts, HALF_TURN)) == ["no_open_beam"]
    values = calibrated(counts, HALF_TURN, flat=3e4).sinogram(0).values
    np.testing.assert_allclose(values, CLEAN[:, 26:70], atol=1e-5)


def test_a_tilted_axis_is_followed_with_a_warning():
    result = solved(np.stack([discs(centre=45), CLEAN]), HALF_TURN, slices=[0])
    assert codes(result) == ["tilted_axis"]
    assert relative_error(result.images[0], DISCS) < TOLERANCE


def test_slices_of_separate_scans_are_told_apart():
    stack = np.stack([discs(centre=centre) for centre in (45, 50, 46)])
    assert codes(calibrated(stack, HALF_TURN, check=None)) == ["several_axes"]


def test_a_stack_of_fans_may_be_a_cone():
    stack = np.stack([line_integrals(DISCS, FAN)] * 9)
    (finding,) = calibrated(stack, FULL_TURN, **FAN.keys()).findings
    assert finding.code == "cone_beam" and "slices=[4]" in finding.advice


@pytest.mark.parametrize(
    ("flaw", "seed"), [*((SOUND, seed) for seed in range(6)), *((f, 2) for f in list(FLAWS)[1:])]
)
def test_a_random_scan_is_as_good_as_if_told_everything_or_names_its_flaw(tmp_path, flaw, seed):
    assert attempt(flaw, seed, tmp_path).outcome in ("right", "named")


@pytest.mark.parametrize(("arc", "views"), [(180, 9), (180, 15), (180, 30), (360, 16), (360, 45)])
def test_few_exact_views_of_a_nearly_symmetric_object_draw_no_finding(arc, views):
    degrees = np.linspace(0, arc, views, endpoint=False)
    values = radon(resize(shepp_logan_phantom(), (97, 97)), degrees).T
    source = calibrated(values, degrees, check=None)
    assert not source.findings and not source.acquire(0).findings


def test_a_scan_that_is_clipped_throughout_is_refused_as_saturated():
    with pytest.raises(InputError, match=r"saturated .* less exposure"):
        calibrated(np.full((90, 96), 65535), HALF_TURN)


def test_interlaced_views_are_named_with_the_axis_near_an_edge():
    order = (np.arange(90) % 3).argsort(kind="stable")
    values = discs(FULL_TURN, 9.3, 50, noise_std=0.003)[order]
    assert codes(calibrated(values, FULL_TURN, check=None)) == ["unordered_views"]


def test_more_than_a_turn_is_a_wrong_arc_and_no_disorder():
    (finding,) = calibrated(discs(FULL_TURN * 1.4), FULL_TURN, check=None).findings
    assert finding.code == "wrong_arc" and "about 498°" in finding.advice


def test_an_axis_that_no_pair_of_views_shows_is_asked_for():
    degrees = HALF_TURN[:70]
    values = discs(degrees, noise_std=0.003)[:, 26:64]
    (finding,) = calibrated(values, degrees, check=None).findings
    assert finding.code == "unknown_centre" and "scan.centre" in finding.advice
    assert not calibrated(values, degrees, check=None, centre=21.5).findings


def test_a_fit_that_finds_no_hardening_says_so():
    softened = CLEAN + 0.1 * CLEAN**2
    assert codes(calibrated(softened, HALF_TURN, hardening="auto")) == ["no_hardening"]


def test_a_grain_that_leaves_the_detector_is_no_metal():
    grains = [Ellipse(x, y, 3, 3, 0, 0.1) for x, y in ((25, 0), (5, 6), (-3, -8))]
    values = line_integrals(grains, Rays(FULL_TURN, 56, 20.2))
    assert not calibrated(values, FULL_TURN).acquire(0).findings


def test_a_stripe_at_the_end_of_the_detector_leaves_no_ring(tmp_path):
    assert attempt("a few stripes", 11003, tmp_path).outcome == "right"
