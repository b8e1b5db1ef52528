import numpy as np
import pytest
import torch

from lpn_pipeline import MultiCoilMRI
from lpn_pipeline.mri.coil_maps import low_resolution_maps, simulated_maps
from lpn_pipeline.mri.line_masks import random_lines
from lpn_pipeline.mri.operators.cartesian import root_sum_of_squares


def centred_dft(n):
    index = np.arange(n) - n // 2
    return np.exp(-2j * np.pi * np.outer(index, index) / n) / n**0.5


@pytest.mark.parametrize("shape", [(8, 8), (7, 10), (6, 9)])
def test_forward_is_the_masked_centred_dft_of_each_coil(shape):
    maps, mask, image = simulated_maps(shape, 4), torch.rand(shape[1]) < 0.6, torch.rand(shape)
    expected = centred_dft(shape[0]) @ (maps * image).numpy() @ centred_dft(shape[1]) * mask.numpy()
    kspace = MultiCoilMRI(maps, mask).forward(image[None, None])
    np.testing.assert_allclose(kspace[0], expected, atol=1e-6)


def test_full_sampling_returns_the_image():
    operator, image = MultiCoilMRI(simulated_maps((9, 12)), torch.ones(12)), torch.rand(2, 1, 9, 12)
    torch.testing.assert_close(operator.start(operator.forward(image)), image)


@pytest.mark.parametrize(
    ("width", "acceleration", "fraction", "lines", "centre"),
    [
        (320, 2, 0.1, 160, slice(144, 176)),
        (320, 4, 0.05, 80, slice(152, 168)),
        (99, 3, 0.05, 33, slice(47, 52)),
    ],
)
def test_a_mask_keeps_its_share_of_lines_with_the_centre(
    width, acceleration, fraction, lines, centre
):
    first, again, other = (random_lines(width, acceleration, fraction, seed) for seed in (0, 0, 1))
    assert first.sum() == other.sum() == lines
    assert first[centre].all()
    assert first.equal(again)
    assert not first.equal(other)


@pytest.mark.parametrize("units", [1, 1e-25])
def test_the_papers_maps_approximate_the_true_ones_in_any_units(units):
    maps, axis = simulated_maps((64, 64), 6), torch.linspace(-1, 1, 64)
    image = torch.exp(-6 * (axis[:, None] ** 2 + axis**2))
    kspace = MultiCoilMRI(maps, torch.ones(64)).forward(image[None, None])[0]
    estimate = low_resolution_maps(units * kspace)
    torch.testing.assert_close(root_sum_of_squares(estimate), torch.ones(64, 64))
    assert (estimate - maps)[:, image > 0.2].abs().max() < 0.01


@pytest.mark.parametrize("width", [1, 2, 3, 8, 30, 37, 49, 64, 124, 320])
@pytest.mark.parametrize(("sets", "height", "real"), [(1, 16, False), (2, 21, False), (2, 3, True)])
def test_the_compiled_normal_is_the_adjoint_of_the_forward(width, sets, height, real):
    maps, mask = torch.randn(sets, 3, height, width, dtype=torch.complex64), torch.rand(width)
    image = torch.randn(2, sets, height, width, dtype=torch.float32 if real else torch.complex64)
    exact, kept = MultiCoilMRI(maps.to(torch.complex128), mask, real), image.clone()
    wanted = exact.adjoint(exact.forward(image)).to(image.dtype)
    torch.testing.assert_close(MultiCoilMRI(maps, mask, real).normal(image), wanted)
    assert image.equal(kept)


def test_shapes_that_do_not_fit_the_maps_are_not_cut_to_fit():
    operator = MultiCoilMRI(simulated_maps((256, 256), 2), torch.ones(256), real=False)
    with pytest.raises(RuntimeError, match="must match"):
        operator.adjoint(torch.zeros(1, 3, 256, 256, dtype=torch.complex64))
    with pytest.raises(RuntimeError, match="must match"):
        operator.normal(torch.zeros(1, 1, 256, 128, dtype=torch.complex64))
