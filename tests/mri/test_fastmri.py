import sys

import pytest
import torch
from omegaconf import OmegaConf

from lpn_pipeline.apps.commands import CONF
from lpn_pipeline.errors import InputError
from lpn_pipeline.mri.line_masks import fastmri_lines
from lpn_pipeline.mri.operators.cartesian import (
    centre_crop,
    centred_fft,
    centred_ifft,
    root_sum_of_squares,
)
from lpn_pipeline.mri.simulation import MRIProblem

fastmri = pytest.importorskip("fastmri")
subsample = pytest.importorskip("fastmri.data.subsample")
transforms = pytest.importorskip("fastmri.data.transforms")

SHAPES = [(16, 12), (15, 13), (16, 13)]


@pytest.mark.parametrize("shape", SHAPES)
def test_transforms_and_coil_combination_match(shape):
    coils = torch.randn(3, *shape, dtype=torch.complex64)
    pairs = torch.view_as_real(coils)
    torch.testing.assert_close(torch.view_as_real(centred_fft(coils)), fastmri.fft2c(pairs))
    torch.testing.assert_close(torch.view_as_real(centred_ifft(coils)), fastmri.ifft2c(pairs))
    torch.testing.assert_close(root_sum_of_squares(coils), fastmri.rss_complex(pairs))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("crop", [(8, 8), (7, 9), (15, 12)])
def test_crop_matches(shape, crop):
    image = torch.randn(2, *shape)
    assert centre_crop(image, crop).equal(transforms.center_crop(image, crop))


@pytest.mark.parametrize("width", [368, 213])
@pytest.mark.parametrize(
    ("kind", "official"),
    [
        ("fastmri_random", subsample.RandomMaskFunc),
        ("fastmri_equispaced", subsample.EquispacedMaskFractionFunc),
    ],
)
def test_masks_are_the_official_ones(kind, official, width):
    masked, *_ = transforms.apply_mask(torch.ones(1, 4, width, 2), official([0.08], [4]), seed=7)
    lines = fastmri_lines(kind, width, 4.0, 0.08, seed=7)
    assert lines.dtype == torch.bool
    assert lines.equal(masked[0, 0, :, 0] == 1)
    assert lines.float().mean() == pytest.approx(0.25, abs=0.06)


def test_impossible_masks_are_refused():
    with pytest.raises(InputError, match=r"problem\.mask_type=spiral"):
        fastmri_lines("spiral", 100, 4, 0.08, 0)
    with pytest.raises(InputError, match=r"problem\.centre_fraction"):
        fastmri_lines("fastmri_equispaced", 100, 4, 0.25, 0)


def test_a_missing_library_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "fastmri.data.subsample", None)
    with pytest.raises(InputError, match=r"problem\.mask_type.*pip install"):
        fastmri_lines("fastmri_random", 100, 4, 0.08, 0)


@pytest.mark.parametrize(("name", "rate", "centre"), [("4x", 4, 0.08), ("8x", 8, 0.04)])
def test_the_official_protocols_draw_fastmris_own_masks(name, rate, centre):
    subsample = pytest.importorskip("fastmri.data.subsample")
    config = OmegaConf.load(CONF / f"problem/fastmri_{name}.yaml")
    problem = MRIProblem(config.acceleration, config.centre_fraction, mask_type=config.mask_type)
    official, _ = subsample.RandomMaskFunc([centre], [rate])((1, 368, 1), seed=3)
    assert problem.lines(368, seed=3).equal(official.flatten().bool())
