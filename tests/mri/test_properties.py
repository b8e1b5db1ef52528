"""A seeded sample of the random scans, each judged against the run that was told everything."""

from functools import partial

import pytest

from lpn_pipeline import reconstruct_scan
from scripts.benchmarks.net import SOUND
from scripts.benchmarks.raw_mri import trial
from scripts.benchmarks.raw_mri.cases import KINDS, random_case
from scripts.benchmarks.raw_mri.flaws import FLAWS
from scripts.benchmarks.raw_mri.trial import attempt

SMALL = {"shape": [(48, 48)], "slices": [1]}


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(dict.fromkeys(KINDS))))
def test_a_sound_scan_is_right_with_no_warning(tmp_path, seed, kind):
    assert attempt(SOUND, seed, tmp_path, kind=[kind], coils=[4, 6], **SMALL).outcome == "right"


@pytest.mark.parametrize(("seed", "flaw"), list(enumerate(FLAWS, 20)))
def test_a_flaw_is_mended_or_named(tmp_path, seed, flaw):
    coils = [1] if "one coil" in flaw else [4]
    assert attempt(flaw, seed, tmp_path, coils=coils, **SMALL).outcome in ("right", "named")


def test_anatomy_that_wraps_under_two_coils_is_right(tmp_path):
    traits = {"coils": [2], "object": ["overflowing"], "kind": ["fully sampled"], "snr": [200]}
    assert attempt(SOUND, 0, tmp_path, **traits, **SMALL).outcome == "right"


@pytest.mark.parametrize(
    ("flaw", "seed"),
    [
        pytest.param(SOUND, 10098, id="the noise of two coils under a 2-D mask"),
        pytest.param(SOUND, 10171, id="anatomy that only just wraps"),
        pytest.param(SOUND, 10253, id="a spiral whose object fills the image"),
        pytest.param("radial, delayed", 10012, id="delays that noise nearly hides"),
        pytest.param("a noisy coil, no noise scan", 10008, id="rough whitening"),
        pytest.param(SOUND, 11172, id="anatomy that wraps by a pixel"),
        pytest.param("radial, long delays", 11008, id="delays of a clean scan"),
    ],
)
def test_a_close_call_is_right(tmp_path, flaw, seed):
    assert attempt(flaw, seed, tmp_path).outcome == "right"


def test_the_noise_of_one_coil_under_a_2d_mask(tmp_path, monkeypatch):
    """Signal fills even its outermost samples, so the estimate is three times too high.

    That costs `mri` nothing. The default would gain from the truth, and beats `mri` without it.
    """

    def errors(unaided, told, error, codes):
        return error(unaided().images), error(told().images)

    monkeypatch.setattr(trial, "judge", errors)
    default, _ = attempt(SOUND, 10097, tmp_path)
    monkeypatch.setattr(
        trial, "reconstruct_scan", partial(reconstruct_scan, lpn="mri", algorithm="envelope")
    )
    unaided, told = attempt(SOUND, 10097, tmp_path)
    assert unaided < 10 ** (0.5 / 20) * told and default < 0.85 * told


@pytest.mark.parametrize("seed", [9075, 9240])
def test_two_faint_legs_that_wrap_are_not_called_rolled(tmp_path, seed):
    assert random_case(seed).traits["object"] == "two legs"
    assert attempt(SOUND, seed, tmp_path).outcome == "right"


def test_a_small_body_across_the_border_is_called_rolled(tmp_path):
    assert attempt("alternating sign", 11002, tmp_path).codes == ("rolled",)
