import math

import pytest
import torch

from lpn_pipeline import load_lpn, parallel_beam
from lpn_pipeline.networks.energy import EnergyNetwork
from lpn_pipeline.pipeline.paper import paper_method
from lpn_pipeline.pipeline.problems import PAPER_PROBLEMS
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import solve
from lpn_pipeline.training import iteration_loss
from lpn_pipeline.training.crop_problems import slice_lipschitz
from lpn_pipeline.training.iteration_loss import ThroughIteration
from lpn_pipeline.training.losses import ERROR_FLOOR
from tests.training.test_solver_loss import PHANTOM


@pytest.mark.parametrize(("algorithm", "share"), [("pgd", 1), ("averaged", 0)])
def test_the_loss_is_the_error_of_the_papers_own_algorithm(algorithm, share, monkeypatch):
    problem, lpn = PAPER_PROBLEMS["mri"]["mri_r2"], load_lpn("mri_denoiser")
    monkeypatch.setattr(iteration_loss, "PGD_SHARE", share)
    monkeypatch.setattr(iteration_loss, "NOISE_SPREAD", 1)
    monkeypatch.setattr(iteration_loss, "nth_problem", lambda *_: problem)
    case = problem.simulate(PHANTOM, 5)
    fidelity = Fidelity(case.operator, case.measurement)
    image = solve(lpn, fidelity, case.noise_std, paper_method(algorithm, "mri")).image
    expected = math.log((image - PHANTOM).square().mean() + ERROR_FLOOR)
    assert ThroughIteration(0.02, "mri")(lpn, PHANTOM, [5], 0) == pytest.approx(expected, abs=0.01)


def test_crops_take_the_step_of_a_whole_slice():
    operator = parallel_beam((512, 512), 60)
    fidelity = Fidelity(operator, torch.zeros(1, 1, 60, 400))
    problem = PAPER_PROBLEMS["ct"]["ct_sparse_view"]
    assert slice_lipschitz(problem) == pytest.approx(fidelity.lipschitz, rel=0.01)


def test_a_step_against_the_gradient_lowers_the_loss():
    lpn = EnergyNetwork(width=8, kernel_size=3, scales=1).requires_grad_()
    loss, descent = ThroughIteration(0.02, "ct"), torch.optim.SGD(lpn.parameters(), 0.01)
    before = loss(lpn, PHANTOM, [0], 0)
    before.backward()
    descent.step()
    assert loss(lpn, PHANTOM, [0], 0) < before
