import pytest
import torch

from lpn_pipeline import InputError, load_lpn
from lpn_pipeline.networks.activations import ACTIVATIONS, huberized_relu
from lpn_pipeline.networks.icnn import PaperCT, PaperMRI
from scripts.first_icnn import framelets, shrinking_network
from tests.networks.zoo import hessian, random_network


@pytest.mark.parametrize("name", ["huberized_relu", "softplus", "relu"])
def test_activations_are_convex_and_rise_with_their_slope(name):
    t = torch.linspace(-5, 5, 1000, dtype=torch.float64, requires_grad=True)
    value, slope = ACTIVATIONS[name](t, 0.1)
    torch.testing.assert_close(slope, torch.autograd.grad(value.sum(), t)[0])
    secants = value.diff() / t.diff()  # of a convex function, they lie between its slopes
    assert (slope[:-1] - 1e-9 <= secants).all() and (secants <= slope[1:] + 1e-9).all()
    assert slope.min() >= 0
    assert slope.diff().min() >= 0


def test_huberized_relu_is_the_papers():
    values, _ = huberized_relu(torch.tensor([-1, 0.05, 0.1, 2]), 0.1)
    torch.testing.assert_close(values, torch.tensor([0, 0.0125, 0.05, 1.95]))


@pytest.mark.parametrize("name", ["ct-softplus", "mri-huberized_relu"])
def test_negative_weights_never_reach_the_potential(name):
    lpn, image = random_network(name), torch.randn(1, 1, 8, 8, dtype=torch.float64)
    for weight in lpn.non_negative_weights():
        weight.view(-1)[::2] = -1
    assert torch.linalg.eigvalsh(hessian(lpn, image))[-1] <= 1 - lpn.alpha + 1e-12
    before = lpn(image)
    lpn.project()
    assert min(weight.min() for weight in lpn.non_negative_weights()) == 0
    assert lpn(image).equal(before)


@pytest.mark.parametrize("network", [PaperCT, PaperMRI])
@pytest.mark.parametrize(
    "settings", [{"width": 0}, {"alpha": 0}, {"alpha": 1}, {"activation": "gelu"}, {"delta": 0}]
)
def test_settings_without_a_guarantee_are_refused(network, settings):
    with pytest.raises(InputError, match=f"{next(iter(settings))}="):
        network(**{"width": 2} | settings)


@pytest.mark.parametrize("network", [PaperCT, PaperMRI])
@pytest.mark.parametrize(
    ("activation", "delta"), [("huberized_relu", 0.1), ("softplus", 0.01), ("relu", 0.1)]
)
def test_a_new_network_keeps_flat_grey_and_damps_the_finest_detail_by_alpha(
    network, activation, delta
):
    lpn, middle = network(16, 0.8, activation, delta), (..., slice(64, 96), slice(64, 96))
    grey = torch.tensor([0.2, 0.5, 0.9]).view(3, 1, 1, 1).expand(3, 1, 160, 160)
    checks = 0.01 * (-1) ** (torch.arange(160) + torch.arange(160)[:, None])
    with torch.no_grad():
        flat, checked = lpn(grey)[middle], lpn(grey + checks)[middle]
    assert flat.mean((1, 2, 3)).tolist() == pytest.approx([0.2, 0.5, 0.9], abs=0.01)
    if lpn.differentiable:  # with ReLU, f is a staircase
        assert ((checked - flat) / checks[middle]).mean() == pytest.approx(0.8, abs=0.05)


def test_the_framelets_are_a_tight_frame():
    image, filters = torch.zeros(1, 1, 16, 16), framelets()[:, None]
    image[..., 2:-2, 2:-2] = torch.randn(12, 12)
    responses = torch.nn.functional.conv2d(image, filters, stride=2, padding=1)
    torch.testing.assert_close(4 * responses.square().sum(), image.square().sum())


@pytest.mark.parametrize("modality", ["ct", "mri"])
def test_the_first_weights_of_a_bundled_icnn_keep_grey_and_damp_faint_detail(modality):
    lpn, inside = (
        shrinking_network(modality).requires_grad_(False),
        (..., slice(2, -2), slice(2, -2)),
    )
    grey, checks = (
        torch.full((32, 32), 0.5),
        (-1.0) ** (torch.arange(32) + torch.arange(32)[:, None]),
    )
    faint, strong = ((lpn(grey + c * checks) - lpn(grey)) / (c * checks) for c in (1e-3, 0.5))
    assert (lpn(grey) - grey)[inside].abs().max() < 0.005
    assert faint[inside].mean() == pytest.approx(0.8, abs=0.01)
    assert strong[inside].mean() > 0.97


@pytest.mark.parametrize(("name", "network"), [("ct_icnn", PaperCT), ("mri_icnn", PaperMRI)])
def test_the_bundled_icnns_are_the_papers_networks(name, network):
    lpn = load_lpn(name)
    assert type(lpn) is network and lpn.alpha == 0.8 and lpn.has_weight_law()
