"""An activation from outside the package, and the ICNN's depth."""

import pytest
import torch
from torch.nn import functional

from lpn_pipeline import ICNN, Activation, InputError, load_lpn, save_lpn
from lpn_pipeline.networks.icnn import PaperCT
from tests.apps.trainings import blank_figures  # noqa: F401
from tests.networks.zoo import hessian


class Squareplus(Activation):
    def value(self, t):
        return (t + (t**2 + self.delta**2).sqrt()) / 2

    def slope(self, t):
        return (1 + t / (t**2 + self.delta**2).sqrt()) / 2


class Of(Activation):
    def __init__(self, function, factor=1):
        super().__init__()
        self.function, self.factor = function, factor

    def value(self, t):
        return self.function(t)

    def slope(self, t):
        return self.factor * torch.func.grad(lambda t: self.function(t).sum())(t)


@pytest.mark.parametrize(
    ("activation", "fault"),
    [
        (Of(functional.gelu), "decreases"),
        (Of(torch.abs), "decreases"),
        (Of(torch.tanh), "is not convex"),
        (Of(lambda t: t.clamp(0, 600)), "is not convex near t = 59"),
        (Of(lambda t: t.relu() ** 2), "no bound"),
        (Of(torch.exp), "not finite"),
        (Of(functional.elu, factor=1.01), "not that of its `value`"),
        (torch.nn.ELU(), "subclass of lpn_pipeline.Activation"),
    ],
)
def test_an_activation_that_voids_the_guarantee_is_refused(activation, fault):
    with pytest.raises(InputError, match=fault):
        ICNN(2, activation=activation)


@pytest.mark.parametrize(
    ("function", "smooth"),
    [(functional.elu, True), (functional.softplus, True), (functional.leaky_relu, False)],
)
def test_a_kink_is_found(function, smooth):
    assert ICNN(2, activation=Of(function)).differentiable is smooth


@pytest.mark.parametrize("depth", [2, 4, 9])
def test_any_depth_is_an_lpn_that_starts_by_keeping_grey_and_is_stored_whole(depth, tmp_path):
    lpn = ICNN(3, activation=Squareplus(0.05), depth=depth)
    assert len(lpn.hidden) + 1 == depth
    save_lpn(lpn, tmp_path / "model.safetensors")
    image = torch.rand(1, 1, 7, 6, dtype=torch.float64, requires_grad=True)
    lpn, loaded = lpn.double(), load_lpn(tmp_path).double()
    assert loaded(image).equal(lpn(image))
    (by_autograd,) = torch.autograd.grad(lpn.potential(image).sum(), image)
    torch.testing.assert_close(lpn(image), by_autograd)
    assert torch.linalg.eigvalsh(hessian(lpn, image.detach()))[-1] <= 1 - lpn.alpha + 1e-12
    middle = ICNN(3, depth=depth)(torch.full((1, 1, 192, 192), 0.5))[..., 80:112, 80:112]
    assert middle.mean().item() == pytest.approx(0.5, abs=0.01)


def test_the_papers_depth_leaves_the_released_settings():
    assert PaperCT(2).settings == {
        "alpha": 0.8,
        "width": 2,
        "activation": "huberized_relu",
        "delta": 0.1,
    }


@pytest.mark.usefixtures("blank_figures")
def test_one_yaml_file_brings_it_to_the_command(run, small_scans, tmp_path):
    (tmp_path / "activation").mkdir()
    (tmp_path / "activation/mine.yaml").write_text(f"_target_: {__name__}.Squareplus\ndelta: 0.2")
    keys = "architecture=icnn architecture.width=2 activation=mine steps=1 validation_images=0"
    lpn = load_lpn(run(f"train --config-dir {tmp_path} {small_scans} {keys}").folder)
    assert (type(lpn.activation), lpn.activation.delta) == (Squareplus, 0.2)
