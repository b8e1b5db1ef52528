import pytest
import torch

from lpn_pipeline import InputError, parallel_beam
from lpn_pipeline.operators.weighting import Weighted

PROJECTOR = parallel_beam((8, 8), 6, 12)


def test_the_misfit_is_the_weighted_sum_of_squares_of_the_good_samples():
    image, measurement, weights = torch.rand(1, 1, 8, 8), torch.rand(6, 12), torch.rand(6, 12)
    weights[2, 3] = 0
    expected = (weights * (PROJECTOR.forward(image) - measurement) ** 2).sum()
    measurement[2, 3] = torch.nan
    operator = Weighted(PROJECTOR, weights)
    misfit = (operator.forward(image) - operator.weigh(measurement)).square().sum()
    torch.testing.assert_close(misfit, expected)


@pytest.mark.parametrize("shape", [(6, 12), (1, 1, 6, 12), (12,), (6, 1)])
def test_the_start_undoes_the_weights_and_interpolates_bad_samples(shape):
    plane = (3 * torch.arange(6.0)[:, None] + torch.arange(12.0)).expand(2, 1, 6, 12)
    weights = 0.1 + torch.rand(shape)
    if shape[-1] > 1:
        weights[..., [3, 7, 8]] = 0
    if len(shape) > 1:
        weights[..., 2, :] = 0
    operator = Weighted(PROJECTOR, weights)
    torch.testing.assert_close(operator.start(operator.weigh(plane)), PROJECTOR.start(plane))


def test_bad_samples_at_an_edge_take_the_nearest_good_one():
    operator = Weighted(PROJECTOR, torch.tensor([0.0, 0, 4, 1, 0]))
    filled = operator.unweigh(operator.weigh(torch.arange(5.0)[None]))
    assert filled.tolist() == [[2, 2, 2, 3, 3]]


@pytest.mark.parametrize("weights", [[1, -1.0], [1, torch.inf], [1, torch.nan], [0, 0.0]])
def test_impossible_weights_are_refused(weights):
    with pytest.raises(InputError, match="weights must be finite"):
        Weighted(PROJECTOR, torch.tensor(weights))
