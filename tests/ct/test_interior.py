"""Objects wider than the detector, against the closed form for discs."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from lpn_pipeline import reconstruct, reconstruct_scan
from lpn_pipeline.ct.interior import interior
from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.operators.weighting import Weighted
from tests.ct.test_fan import chords, drawn, error_within

DISCS = [(3, -2, 84, 0.5), (20, 16, 14, 0.4), (-30, 5, 10, -0.3), (10, -70, 6, 0.3)]
PARALLEL = Geometry((180, 180), tuple(range(0, 180, 2)), 128, 1, 1, 0.3)
TURN = tuple(range(0, 360, 3))
SCANS = {
    "fan": replace(PARALLEL, degrees=TURN, bin_width=2, source_to_axis=400, source_to_detector=800),
    "displaced": replace(PARALLEL, degrees=TURN, bins=80, offset=-24.3),
}
TRUTH = drawn(replace(PARALLEL, shape=(128, 128)), DISCS)


@pytest.mark.parametrize("name", SCANS)
def test_the_inside_is_solved_alone_and_keeps_its_weights(name):
    geometry = SCANS[name]
    sinogram, weights = chords(geometry, DISCS)[None, None], torch.ones(len(TURN), geometry.bins)
    sinogram[..., 5, 40], weights[5, 40] = 1e4, 0
    operator = Weighted(make_projector(geometry), weights)
    whole = Acquisition(operator.weigh(sinogram), operator, 0.2, lambda x: x[0, 0, 26:-26, 26:-26])
    inside = interior(whole)
    image, trace = reconstruct(inside.measurement, inside.operator, noise_std=inside.noise_std)
    assert image.shape[-1] < 140 and len(trace) < 50
    assert (inside.operator.weights == 0).sum() == 1
    assert error_within(60, inside.to_image(image), TRUTH) < 0.06


def test_a_truncated_file_converges_to_the_right_image(tmp_path):
    np.savez(tmp_path / "a.npz", sinogram=chords(PARALLEL, DISCS), angles=PARALLEL.degrees)
    result = reconstruct_scan(tmp_path / "a.npz", algorithm="envelope", centre=63.8, check=False)
    assert len(result.traces[0]) < 50
    assert error_within(60, torch.tensor(result.images[0]), TRUTH) < 0.1


def test_a_problem_with_nothing_outside_is_left_alone():
    whole = CTProblem(10, 1).simulate(torch.rand(1, 1, 140, 140), seed=0)
    assert interior(whole) is whole
