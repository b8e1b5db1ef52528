import pytest
import torch

from lpn_pipeline.mri.coil_maps import low_resolution_maps, simulated_maps
from lpn_pipeline.mri.operators.cartesian import centred_fft, root_sum_of_squares
from lpn_pipeline.mri.survey.espirit import espirit_maps


def textured_ellipse(shape):
    rows, columns = (torch.linspace(-1, 1, length) for length in shape)
    inside = rows[:, None] ** 2 + columns**2 < 0.7
    return inside * (0.5 + torch.rand(shape)) * torch.exp(2j * columns), inside


def centre(shape, lines):
    first = shape[1] // 2 - lines // 2
    return slice(0, shape[0]), slice(first, first + lines)


@pytest.mark.parametrize(("shape", "lines"), [((64, 64), 24), ((63, 49), 13), ((301, 140), 24)])
def test_the_first_set_is_the_true_maps_up_to_a_phase(shape, lines):
    image, inside = textured_ellipse(shape)
    true = simulated_maps(shape, coils=6)
    first, _ = espirit_maps(centred_fft(true * image), centre(shape, lines), noise_std=0)
    assert (first.conj() * true).sum(0).abs()[inside].min() > 0.999
    torch.testing.assert_close(root_sum_of_squares(first), torch.ones(shape))


def test_three_lines_still_give_better_maps_than_their_low_resolution_image():
    image, inside = textured_ellipse((64, 64))
    true = simulated_maps((64, 64), coils=6)
    kspace = centred_fft(true * image)
    espirit, plain = (
        1 - (maps.conj() * true).sum(0).abs()[inside].mean()
        for maps in (
            espirit_maps(kspace, centre((64, 64), 3), 0)[0],
            low_resolution_maps(kspace, 3),
        )
    )
    assert espirit < plain


@pytest.mark.parametrize("coils", [1, 6])
def test_the_maps_take_up_the_smooth_phase(coils):
    image, inside = textured_ellipse((64, 64))
    images = simulated_maps((64, 64), coils) * image
    first = espirit_maps(centred_fft(images), centre((64, 64), 24), noise_std=0)[0]
    combined = (first.conj() * images).sum(0)
    assert combined.angle()[inside].std() < 0.1 * image.angle()[inside].std()


def test_two_sets_span_anatomy_that_wraps():
    image, _ = textured_ellipse((64, 96))
    wide = simulated_maps((64, 96), coils=8) * image
    images = wide[..., 16:80] + torch.cat([wide[..., 80:], 0 * wide[..., :32], wide[..., :16]], -1)
    maps = espirit_maps(centred_fft(images), centre((64, 64), 24), noise_std=0)
    parts = maps * (maps.conj() * images).sum(1, keepdim=True)
    assert (images - parts[0]).norm() > 0.05 * images.norm()
    assert (images - parts.sum(0)).norm() < 0.01 * images.norm()
    assert not maps[1, :, 24:40, 28:36].any()
