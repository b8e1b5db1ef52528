import numpy as np
import pytest
import torch
from skimage.data import shepp_logan_phantom

from lpn_pipeline.networks.energy import EnergyNetwork
from lpn_pipeline.pipeline.problems import PAPER_PROBLEMS
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.weight import descriptors
from lpn_pipeline.training import solver_loss
from lpn_pipeline.training.augmentation import augmented_crop
from lpn_pipeline.training.crop_problems import simulate_on_crops
from lpn_pipeline.training.solver_loss import ThroughSolver

PHANTOM = torch.tensor(shepp_logan_phantom()[::12, ::12], dtype=torch.float32)[None, None]


@pytest.mark.parametrize(("modality", "convolves"), [("ct", True), ("ct", False), ("mri", True)])
def test_the_gradient_matches_finite_differences(modality, convolves, monkeypatch):
    monkeypatch.setattr(solver_loss, "_overshoot", lambda *_: 2)  # a guard, not differentiated
    lpn = EnergyNetwork(width=8, kernel_size=3).double().requires_grad_()
    loss = ThroughSolver(modality, iterations=0, unrolled_steps=3, convolves_crops=convolves)
    clean = PHANTOM.double() + 0.2

    def value():
        return loss(lpn, clean, [3], 0)

    value().backward()
    for weight in lpn.parameters():
        step = 1e-5 * torch.randn_like(weight)
        with torch.no_grad():
            weight += step
            above = value()
            weight -= 2 * step
            below = value()
            weight += step
        torch.testing.assert_close(
            (weight.grad * step).sum(), (above - below) / 2, rtol=2e-2, atol=1e-11
        )


@pytest.mark.parametrize("modality", ["ct", "mri"])
def test_a_few_steps_lower_the_loss_on_other_noise(modality):
    lpn = EnergyNetwork(width=8, kernel_size=5, scales=1).requires_grad_()
    loss = ThroughSolver(modality, iterations=5, unrolled_steps=6)

    def held_out():
        return np.mean([loss(lpn, PHANTOM, [seed], 0).item() for seed in range(100, 104)])

    before, adam = held_out(), torch.optim.Adam(lpn.parameters(), 0.1)
    for seed in range(24):
        adam.zero_grad()
        loss(lpn, PHANTOM, [seed], 0).backward()
        adam.step()
    assert held_out() < before - 0.1


def test_the_stiffness_penalty_lowers_the_curvature_bound():
    def bound_after_training(penalty):
        lpn = EnergyNetwork(width=8, kernel_size=3, scales=1).requires_grad_()
        loss = ThroughSolver("mri", iterations=2, unrolled_steps=2, stiffness_penalty=penalty)
        adam = torch.optim.Adam(lpn.parameters(), 0.1)
        for seed in range(6):
            adam.zero_grad()
            loss(lpn, PHANTOM, [seed], 0).backward()
            adam.step()
        return lpn.normaliser().item()

    assert bound_after_training(10) < 0.8 * bound_after_training(0)


def test_the_momentum_steps_end_where_the_gradient_vanishes():
    lpn = EnergyNetwork(width=8, kernel_size=3, scales=1).requires_grad_(False)
    acquisition = PAPER_PROBLEMS["mri"]["mri_r2"].simulate(PHANTOM, 0)
    fidelity = Fidelity(acquisition.operator, acquisition.measurement)
    weight = lpn.weight_factor(descriptors(fidelity, acquisition.noise_std))
    weight /= acquisition.noise_std**2
    end = solver_loss.differentiable_solve(lpn, fidelity, weight, 0, 300)
    first, last = ((weight * fidelity(x)[1] + x - lpn(x)).norm() for x in (fidelity.start, end))
    assert last < 1e-3 * first


@pytest.mark.parametrize("name", ["ct_low_dose", "ct_sparse_view"])
def test_the_convolves_passes_fine_detail_as_the_projector_does(name):
    def noise_level(acquisition):
        fidelity = Fidelity(acquisition.operator, acquisition.measurement)
        return descriptors(fidelity, acquisition.noise_std)[1].item()

    problem = PAPER_PROBLEMS["ct"][name]
    real = noise_level(problem.simulate(torch.zeros(1, 1, 512, 512), 0))
    crops = [simulate_on_crops(problem, torch.zeros(1, 1, 64, 64), seed) for seed in range(4)]
    assert np.mean([noise_level(crop) for crop in crops]) == pytest.approx(real, abs=0.1)


@pytest.mark.parametrize("modality", ["ct", "mri"])
@pytest.mark.parametrize("size", [(1, 1), (9, 50), (70, 41)])
def test_augmented_crops_have_their_shape_and_follow_the_seed(modality, size):
    image = torch.rand(size)
    for seed in range(10):
        first, again = (
            augmented_crop(image, (16, 24), modality, np.random.default_rng(seed)) for _ in range(2)
        )
        assert first.shape == (16, 24)
        assert first.equal(again)
        assert 0 <= first.min() <= first.max() <= 1


@pytest.mark.parametrize("seed", range(4))
def test_the_momentum_steps_stay_stable_at_low_noise(seed):
    lpn = EnergyNetwork(width=8, kernel_size=3, scales=1).requires_grad_(False)
    acquisition = PAPER_PROBLEMS["mri"]["mri_r4"].noisier(0.02).simulate(PHANTOM, seed)
    fidelity = Fidelity(acquisition.operator, acquisition.measurement)
    weight = lpn.weight_factor(torch.eye(4)[0]) / acquisition.noise_std**2
    end = solver_loss.differentiable_solve(lpn, fidelity, weight, 0, 40)
    assert (end - PHANTOM).norm() < (fidelity.start - PHANTOM).norm()
