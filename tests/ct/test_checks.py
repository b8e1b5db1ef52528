"""A CT scan comes out right, or with a warning whose advice mends it."""

import re

import numpy as np
import pytest

from lpn_pipeline.ct.checks.held_out import LIMIT, held_out_error
from lpn_pipeline.ct.sinogram import Sinogram
from scripts.benchmarks.raw_ct.flaws import BEAMS, FLAWS, random_case
from scripts.benchmarks.raw_ct.phantoms import Rays, line_integrals
from scripts.benchmarks.raw_ct.trial import TOLERANCE, attempt, relative_error
from tests.ct.scans import DISCS, HALF_TURN, calibrated, discs, solved

CLEAN = discs(noise_std=0.003)
GOLDEN, FULL_TURN = np.arange(90) * 111.246 % 180, np.arange(0, 360, 4.0)
FAN, CURVED = Rays(FULL_TURN, 80, 40.2, 110), Rays(FULL_TURN, 80, 40.2, 50, True)
ZINGERS = CLEAN - 3 * (np.random.default_rng(0).random(CLEAN.shape) < 0.003)


@pytest.mark.parametrize(
    ("values", "keys", "warning", "advised"),
    [
        (discs(HALF_TURN * 2 / 3), {}, "about 119° .* scan.arc", {"arc": 120}),
        (discs(FULL_TURN), {"arc": 180}, "about 356° .* scan.arc", {}),
        (discs(GOLDEN), {}, "not in the order .* scan.angles", {"angles": list(GOLDEN)}),
        (line_integrals(DISCS, FAN), {}, "fan beam .* scan.source_to_axis", FAN.keys()),
        (discs(FULL_TURN), FAN.keys(), "parallel beam", {}),
        (line_integrals(DISCS, CURVED), CURVED.keys() | {"bin_width": 0.1}, "fan", CURVED.keys()),
        (CLEAN, {"centre": 49}, "near bin 4[78], .* Leave scan.centre out", {}),
        (ZINGERS, {"outliers": False}, "leave out scan.outliers=false", {}),
        (np.exp(-CLEAN), {"values": "line_integrals", "scale": 1}, "Leave scan.values out", {}),
    ],
)
def test_a_warning_names_the_cause_and_its_advice_works(values, keys, warning, advised):
    source = calibrated(values, check=None, **keys)
    assert re.search(warning, " ".join(map(str, [*source.findings, *source.acquire(0).findings])))
    result = solved(values, **advised)
    assert not result.warnings and relative_error(result.images[0], DISCS) < TOLERANCE


def test_the_check_can_be_skipped():
    assert not calibrated(discs(GOLDEN), check=False).warnings


def test_held_out_views_tell_a_wrong_model_from_a_right_one():
    right, wrong = (Sinogram(discs(FULL_TURN, 47.5, 96, 0.003), FULL_TURN, c) for c in (47.5, 49))
    assert held_out_error(right, 0.003) < LIMIT / 2 and held_out_error(wrong, 0.003) > LIMIT


def test_an_object_wider_than_the_detector_is_right_inside_with_a_warning():
    result = solved(CLEAN[:, 26:70], HALF_TURN)
    assert result.images.shape == (1, 44, 44) and "values are biased" in result.warnings[0]
    assert relative_error(result.images[0], DISCS) < TOLERANCE


def test_counts_with_no_open_beam_in_view_are_doubted():
    counts = 3e4 * np.exp(-CLEAN[:, 26:70])
    assert "scan.flat" in calibrated(counts, HALF_TURN).warnings[0]
    np.testing.assert_allclose(
        calibrated(counts, HALF_TURN, flat=3e4).scan[0], CLEAN[:, 26:70], atol=1e-5
    )


def test_a_tilted_axis_is_followed_with_a_warning():
    result = solved(np.stack([discs(centre=45), CLEAN]), HALF_TURN, slices=[0])
    assert "tilted" in result.warnings[0] and relative_error(result.images[0], DISCS) < TOLERANCE


def test_a_stack_of_fans_may_be_a_cone():
    stack = np.stack([line_integrals(DISCS, FAN)] * 9)
    assert "slices=[4]" in calibrated(stack, FULL_TURN, **FAN.keys()).warnings[0]


@pytest.mark.parametrize("beam", BEAMS)
def test_a_clean_scan_is_right_with_no_warning(tmp_path, beam):
    assert attempt(random_case(BEAMS.index(beam), "none", beam), tmp_path).outcome == "right"


@pytest.mark.parametrize("flaw", list(FLAWS)[1:])
def test_a_flawed_scan_is_right_or_warned_of(tmp_path, flaw):
    assert attempt(random_case(3, flaw), tmp_path).outcome != "wrong in silence"
