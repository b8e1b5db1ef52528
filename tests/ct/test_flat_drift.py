"""Flats from before and after a scan are interpolated if the beam changed, and only then."""

import numpy as np
import pytest

from lpn_pipeline import reconstruct_scan
from lpn_pipeline.ct.corrections.slices import line_integrals
from lpn_pipeline.ct.planning.values import decide_intensity
from tests.ct.scans import discs, scan_of

INTEGRALS, BINS = discs(), np.arange(96)


def corrected(drift, count, seed=0, last_level=1.0):
    """The plan's choice, and the RMS error of the line integrals beyond their own noise."""

    def beam(time):
        return 4e4 * (1 + 0.1 * np.sin(BINS / 5) + drift * time * np.cos(BINS / 5))

    flats = np.repeat([beam(0), last_level * beam(1)], count, 0)
    flats = np.random.default_rng(seed).poisson(flats).astype(np.float32)
    counts = beam((np.arange(90)[:, None] + 0.5) / 90) * np.exp(-INTEGRALS)
    scan = scan_of(counts, flat=flats, fields={"flat_times": np.repeat([0, 90], count)})
    intensity = decide_intensity(scan, 0, scan[0]).value
    errors = line_integrals(scan, 0, 0, intensity)[0] - INTEGRALS
    return intensity.interpolates_flats, np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize("count", [1, 2, 10])
def test_drifting_flats_leave_only_their_noise(count):
    interpolates, error = corrected(0.1, count)
    assert interpolates and error < 1.1 / np.sqrt(4e4 * count)


@pytest.mark.parametrize("count", [1, 2, 10])
def test_steady_flats_are_averaged(count):
    assert not any(corrected(0, count, seed)[0] for seed in range(30))


def test_flats_after_the_beam_was_lost_are_not_followed():
    assert not corrected(0, 10, last_level=0.01)[0]


def test_the_drifting_scan(shared_data):
    folder = shared_data / "raw/awkward_ct_2"
    result, truth = reconstruct_scan(folder / "drifting_flats.nxs"), np.load(folder / "truths.npz")
    inside = np.hypot(*np.mgrid[-63.5:64, -63.5:64]) < 50.2
    error = np.linalg.norm((result.images[0] - truth["discs"])[inside])
    assert error < 0.07 * np.linalg.norm(truth["discs"][inside]) and not result.findings
    assert result.voxel_mm == pytest.approx((0.0065,) * 3)


def test_the_spheres_voxels(shared_data):
    path = shared_data / "raw/awkward_ct_2/spheres.h5"
    result = reconstruct_scan(path, 1, bin=4, algorithm="classical", check=False)
    assert result.voxel_mm == pytest.approx((0.0065, 0.026, 0.026))
