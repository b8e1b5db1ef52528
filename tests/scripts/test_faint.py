import numpy as np
import pytest
import torch

from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.training.crop_problems import Convolution
from scripts.benchmarks import faint


def test_a_known_gain_and_a_known_bias_are_measured_as_such():
    truth = torch.full((120, 120), 0.5)
    identity = torch.ones(120, 61)
    dims = Convolution(identity, start_gain=0.8 * identity)
    found = faint.measure([Acquisition(truth[None, None], dims, 1, truth=truth)], "ct", None)
    assert found.pop("invented") == pytest.approx(0.1)
    assert list(found.values()) == [0.8] * 9


def test_discs_lie_apart_and_in_even_tissue():
    truth = np.zeros((120, 120), np.float32)
    truth[:, 40:] = 0.5
    covered = sum(disc.pixels.astype(int) for disc in faint.place_discs(truth, 0.05, 0))
    assert covered.max() == 1 and not covered[:, :40].any()
