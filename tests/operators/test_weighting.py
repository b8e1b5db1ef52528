import pytest
import torch

from lpn_pipeline import InputError, load_lpn, parallel_beam, reconstruct
from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.operators.weighting import Weighted
from lpn_pipeline.pipeline.keys import ProblemKeys
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.preconditioner import Preconditioner
from lpn_pipeline.solvers.weight import automatic_weight
from scripts.benchmarks.speed.slices import sample_image
from tests.networks.zoo import dense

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


@pytest.mark.parametrize("spread", [0, 3, 12])
def test_the_preconditioner_is_symmetric_and_within_its_bounds(spread):
    weights = (spread * torch.linspace(-1, 1, 12).abs()).exp() * (torch.rand(6, 12) > 0.1)
    fidelity = Fidelity(Weighted(PROJECTOR, weights), torch.rand(1, 1, 6, 12).double())
    precondition = Preconditioner(load_lpn("ct").double(), fidelity, 1e-5)
    matrix = dense(precondition, fidelity.start)
    torch.testing.assert_close(matrix, matrix.T)
    eigenvalues, (lowest, highest) = torch.linalg.eigvalsh(matrix), precondition.eigenvalue_bounds()
    assert 0 < lowest * (1 - 1e-6) <= eigenvalues[0] <= eigenvalues[-1] <= highest * (1 + 1e-6)


def test_even_weights_are_the_same_as_a_noise_level():
    prior, measurement = load_lpn("ct"), torch.rand(1, 1, 6, 12)
    weighted = Weighted(PROJECTOR, torch.full((12,), 25.0))
    expected = automatic_weight(prior, Fidelity(PROJECTOR, measurement), 0.2, 1)
    actual = automatic_weight(prior, Fidelity(weighted, weighted.weigh(measurement)), 1, 1)
    assert 25 * actual == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("factor", [1, 2])
def test_counted_photons_give_white_noise_once_weighted(factor):
    clean = sample_image("ct", 48)
    scan = CTProblem(90, 1, 70, photons=2e5).noisier(factor).simulate(clean, seed=0)
    noise = scan.measurement - scan.operator.forward(clean)
    weights = scan.operator.weights
    for rays in weights < weights.median(), weights > weights.median():
        assert noise[rays].std().item() == pytest.approx(scan.noise_std, rel=0.05)
    # The outermost rays miss the object. Water stops 2% a millimetre, in an image of 360.
    assert weights[..., 0].median() == pytest.approx(
        2e5 / factor**2 * (0.04 * 360 / 256) ** 2, 0.01
    )


def test_weighting_converges_and_beats_the_unweighted_solve_at_any_strength():
    clean = sample_image("ct", 96)
    scan = CTProblem(60, 1, 100, photons=1e4).simulate(clean, seed=0)
    image, trace = reconstruct(scan.measurement, scan.operator, noise_std=1)
    assert len(trace) < 80
    plain = scan.operator.unweigh(scan.measurement), scan.operator.operator
    noise_std = scan.operator.typical_variance() ** 0.5
    for strength in 0.5, 1, 2, 4:
        unweighted = reconstruct(*plain, noise_std=noise_std, strength=strength).image
        assert (image - clean).norm() < 0.9 * (unweighted - clean).norm()


@pytest.mark.parametrize("keys", [{"photons": 0}, {"photons": 1e4, "noise_std": 1}])
def test_impossible_photons_are_refused(keys):
    with pytest.raises(InputError, match=r"problem\.photons"):
        ProblemKeys(**keys)
