"""The look inside a prior, against a quadratic one's closed forms."""

import numpy as np
import pytest
import torch

from lpn_pipeline import ICNN, load_lpn
from lpn_pipeline.verification.inspection import look_inside
from tests.networks.zoo import Quadratic


def test_a_quadratic_prior_shows_its_stencil_its_parabola_and_its_phi():
    lpn = Quadratic()
    view, share = look_inside(lpn), (1 - lpn.alpha) / 5
    (taps,) = view.filters
    np.testing.assert_allclose(taps[4, 3:6], 0.01 * share * np.array([-1, 3, -1]), rtol=1e-3)
    # The unit filter (−1, 3, −1)/√11 has a curvature of share · (3 + 12/11).
    parabola = share * (3 + 12 / 11) / 2 * view.sizes**2
    np.testing.assert_allclose(view.potentials[0], parabola, rtol=1e-3, atol=1e-12)
    # Where g has the gain G, φ has G/(1 − G).
    gain = share * (3 - 2 * np.cos(2 * np.pi * np.fft.fftfreq(96)))
    for series in view.blurred, view.noisy:
        power = np.abs(np.fft.fft(series.last, norm="ortho")) ** 2
        assert series.phi[-1] == pytest.approx((gain / (1 - gain) * power).mean() / 2, rel=1e-4)


def test_the_filters_are_those_that_meet_the_image():
    icnn = ICNN(3)
    assert torch.stack(icnn.filters()).equal(icnn.first.weight[:, 0])
    assert [taps.shape for taps in load_lpn("ct").filters()] == 8 * [(9, 9)]
