"""The coupled prior is an LPN for any weights, against dense Hessians and written-out sums."""

import pytest
import torch

from lpn_pipeline import load_lpn, save_lpn
from lpn_pipeline.networks.coupled import FADE, Coupled, Links
from lpn_pipeline.networks.coupling import Coupling
from lpn_pipeline.networks.guide import MORE_NUMBERS, MORE_PLANES, NUMBERS, PLANES, Guide
from lpn_pipeline.networks.storage import read_tensors
from tests.networks.zoo import as_real, from_real, random_network

DEPTH = 4


def links(distances, kind="slices", is_complex=False, spread=0.3):
    described = spread * torch.randn(DEPTH, 4)
    described[:, 0] = 1
    return Links(kind, torch.tensor(distances), described, is_complex)


@torch.no_grad()
def with_coupling(name, dtype=torch.float64):
    lpn = random_network(name, dtype=dtype)
    lpn.couplings["slices"] = coupling = Coupling(8, 3).requires_grad_(False).to(dtype)
    for weight in coupling.parameters():
        weight.add_(torch.randn_like(weight))
    return lpn


def hessian(prior, volume):
    """By central differences of the gradient, all in one batch."""
    steps = 1e-7 * torch.stack([from_real(e, volume) for e in torch.eye(len(as_real(volume)))])
    ahead, behind = (prior.evaluate(volume + sign * steps)[1] for sign in (1, -1))
    return torch.stack([as_real(change) for change in ahead - behind]) / 2e-7


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
@pytest.mark.parametrize("distances", [[0.3, 1.0, 5.0], [1.0, 0.5, 2.0, 1.0]], ids=["open", "loop"])
@pytest.mark.parametrize(
    ("name", "make"),
    [("energy-1", with_coupling), ("tv", random_network), ("ct-softplus", random_network)],
)
def test_the_hessian_is_symmetric_and_within_its_bound(name, make, distances, dtype):
    prior = Coupled(make(name), links(distances, is_complex=dtype.is_complex))
    for roughness in 1e-9, 0.02:
        matrix = hessian(prior, roughness * torch.randn(DEPTH, 3, 4, dtype=dtype))
        torch.testing.assert_close(matrix, matrix.T, atol=1e-5, rtol=0)
        assert torch.linalg.eigvalsh(matrix).max() <= 1 - prior.alpha + 1e-5


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_the_gradient_is_that_of_the_value(dtype):
    prior = Coupled(with_coupling("energy-2"), links([0.5, 1.0, 4.5]))
    volumes = (0.05 * torch.randn(2, 1, DEPTH, 9, 8, dtype=dtype)).requires_grad_()
    values, gradient = prior.evaluate(volumes)
    torch.testing.assert_close(torch.autograd.grad(values.sum(), volumes)[0], gradient)
    torch.testing.assert_close(prior.evaluate(volumes[1:])[0], values[1:])


def test_an_untrained_coupling_is_the_written_out_sum():
    lpn, volume = random_network("energy-1"), torch.rand(DEPTH, 6, 7, dtype=torch.float64)
    prior = Coupled(lpn, links([1.0] * 3, spread=0))
    shares = torch.tensor([0.75, 0.5, 0.5, 0.75], dtype=torch.float64)
    written = shares @ lpn.envelope(volume) + 0.5 * lpn.envelope(volume.diff(dim=0) + 0.25).sum()
    factors = (each.weight_factor(torch.tensor([1.0, 0, 0, 0])) for each in (prior, lpn))
    own, plain = factors
    torch.testing.assert_close(prior.envelope(volume)[0] / own, written / plain)


def test_far_slices_are_not_coupled_at_all():
    lpn, far = with_coupling("energy-1"), links([FADE[1], 100.0, torch.inf])
    prior, volume = Coupled(lpn, far), torch.rand(DEPTH, 6, 7, dtype=torch.float64)
    weighed = lpn.evaluate(volume)[1] / lpn.weight_factor(far.descriptors)[:, None, None]
    torch.testing.assert_close(prior.evaluate(volume)[1] / prior.weight_factor(None), weighed)


@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
def test_training_gets_the_gradients_of_plain_torch_from_the_kernels(dtype):
    lpn, measured = with_coupling("energy-1", torch.float32), links([0.5, 1.0, 2.0])
    volume, incoming = 0.01 * torch.randn(2, DEPTH, 9, 70, dtype=dtype)

    def gradients(apply, precision):
        coupling = lpn.to(precision.to_real()).couplings["slices"].requires_grad_()
        point = volume.to(precision).requires_grad_()
        prior = Coupled(lpn, measured)
        pull = apply(prior, point) / prior.weight_factor(None)
        total = as_real(pull) @ as_real(incoming.to(precision))
        found = torch.autograd.grad(total, [point, *coupling.parameters()])
        return [as_real(each).double() for each in found]

    fused = gradients(lambda prior, x: prior.gradient_map()(x), dtype)
    plain = gradients(
        lambda prior, x: prior.evaluate(x)[1], torch.promote_types(dtype, torch.double)
    )
    for ours, theirs in zip(fused, plain, strict=True):
        assert (ours - theirs).norm() <= 2e-3 * theirs.norm()


def test_a_guide_that_is_newly_shown_the_neighbours_proposes_the_same():
    guide = Guide(8, 1)
    for weight in guide.parameters():
        torch.nn.init.normal_(weight, std=0.2)
    planes = torch.randn(2, PLANES + MORE_PLANES, 8, 8)
    numbers = torch.randn(2, NUMBERS + MORE_NUMBERS)
    before = guide(planes[:, :PLANES], numbers[:, :NUMBERS])
    torch.testing.assert_close(guide.with_neighbours()(planes, numbers), before)


def test_a_model_file_keeps_its_couplings_and_their_guide_as_version_3(tmp_path):
    lpn, path = with_coupling("energy-1", torch.float32), tmp_path / "model.safetensors"
    lpn.couplings["slices"].guide = Guide(8, 1, 0.7).with_neighbours()
    save_lpn(lpn, path)
    loaded = load_lpn(path)
    torch.testing.assert_close(loaded.state_dict(), lpn.state_dict(), rtol=0, atol=0)
    assert loaded.couplings["slices"].guide.data_weight == 0.7
    assert read_tensors(path, 3)[1]["format_version"] == "3"
