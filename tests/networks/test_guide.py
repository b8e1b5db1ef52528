import pytest
import torch

from lpn_pipeline.networks.guide import NUMBERS, PLANES, Guide


@pytest.mark.parametrize("width", [16, 48])
@pytest.mark.parametrize("shape", [(1, 1), (7, 10), (45, 70)])
def test_the_compiled_convolutions_are_torchs(width, shape):
    guide = Guide(width, depth=1).requires_grad_(False)
    for weight in guide.parameters():
        weight.normal_(std=0.05)
    planes, numbers = torch.randn(2, PLANES, *shape), torch.randn(2, NUMBERS)
    with torch.no_grad():
        compiled = guide(planes, numbers)
    exact = guide.double()(planes.double(), numbers.double())
    assert (compiled - exact).abs().max() <= 2e-5 * exact.abs().max()
