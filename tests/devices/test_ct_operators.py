"""Weights, the fan and a truncated object, on a fake GPU that has no float64."""

import numpy as np
import pytest

from tests.ct.test_fan import chords
from tests.ct.test_interior import DISCS, SCANS
from tests.devices.test_devices import CT, assert_same_images, fresh_projectors  # noqa: F401

pytestmark = pytest.mark.usefixtures("no_figures")


def test_counted_photons(run, small_scans):
    keys = f"problem=ct_poisson {CT} problem.projector=fourier iterations=4"
    assert_same_images(run, f"reconstruct {small_scans} {keys}", "mps")


def test_the_inside_of_a_fan(run, tmp_path):
    fan = SCANS["fan"]
    np.savez(tmp_path / "a.npz", sinogram=chords(fan, DISCS), angles=fan.degrees)
    keys = "scan.source_to_axis=400 scan.source_to_detector=800 scan.bin_width=2 scan.centre=63.8"
    line = f"reconstruct measurement={tmp_path}/a.npz {keys} scan.check=false iterations=3"
    assert_same_images(run, line, "mps")
