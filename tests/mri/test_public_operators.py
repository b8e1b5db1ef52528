"""`estimate_coil_maps` and `NonCartesianMRI`, as a Python caller uses them."""

import numpy as np
import pytest
import torch

from lpn_pipeline import InputError, NonCartesianMRI, estimate_coil_maps
from tests.mri import scans

SHAPE = (32, 32)
IMAGES, POINTS = scans.coil_images(shape=SHAPE)[0], scans.spokes(24, 64)
FULL = scans.kspace(shape=SHAPE)[0]


@pytest.mark.parametrize(
    ("kspace", "keys"),
    [
        (torch.tensor(FULL * scans.lines(32, 2, 12)), {}),
        (np.stack([FULL * (np.arange(32) % 2 == n) for n in (0, 1)]), {}),
        (scans.sampled(IMAGES, POINTS), {"trajectory": POINTS, "size": 32}),
    ],
    ids=["lines", "frames", "spokes"],
)
def test_estimated_maps_give_each_coil_s_image(kspace, keys):
    maps = estimate_coil_maps(kspace, **keys).numpy()
    np.testing.assert_allclose(np.linalg.norm(maps, axis=0), np.ones(SHAPE), atol=1e-4)
    left = IMAGES - maps * (maps.conj() * IMAGES).sum(0)
    assert np.linalg.norm(left) < 0.03 * np.linalg.norm(IMAGES)


def test_the_operator_takes_a_trajectory_and_gives_the_fourier_sum():
    maps, image = scans.sensitivities(4, SHAPE), scans.noise(SHAPE, 1.0)
    operator = NonCartesianMRI(torch.tensor(maps), POINTS, real=False)
    samples = operator.forward(torch.tensor(image)[None, None])[0]
    np.testing.assert_allclose(samples, scans.sampled(maps * image, POINTS), atol=1e-4)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: estimate_coil_maps(abs(FULL)), "Give complex samples"),
        (lambda: estimate_coil_maps(FULL[0]), r"\(coils, ·, ·\)"),
        (lambda: estimate_coil_maps(FULL * scans.lines(32, 2, 0)), "no calibration region"),
        (lambda: NonCartesianMRI(torch.tensor(FULL), 32 * POINTS), "ends at 0.5"),
        (lambda: NonCartesianMRI(torch.tensor(FULL), POINTS.T), r"\(shots, samples, 2\)"),
    ],
)
def test_bad_input_is_refused(call, said):
    with pytest.raises(InputError, match=said):
        call()
