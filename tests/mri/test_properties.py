"""A random scan comes out right, or with a warning, or is refused."""

import pytest

from scripts.benchmarks.raw_mri.flaws import FLAWS
from scripts.benchmarks.raw_mri.trial import attempt


@pytest.mark.parametrize("seed", range(4))
def test_a_clean_scan_is_right_with_no_warning(tmp_path, seed):
    assert attempt("none", seed, tmp_path).outcome == "right"


@pytest.mark.parametrize(("seed", "flaw"), list(enumerate(FLAWS, 10)))
def test_no_flaw_is_wrong_in_silence(tmp_path, seed, flaw):
    allowed = ("right",) if flaw.startswith("none") else ("right", "warned", "refused")
    assert attempt(flaw, seed, tmp_path).outcome in allowed
