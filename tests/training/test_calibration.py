import pytest
import torch
from skimage.data import shepp_logan_phantom

from lpn_pipeline.networks.total_variation import TotalVariation
from lpn_pipeline.pipeline.problems import PAPER_PROBLEMS
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method, solve
from lpn_pipeline.training import calibration


@pytest.mark.parametrize("top", [-3.3, 0, 0.4, 5.5001])
def test_the_peak_of_a_parabola_is_found_exactly(top):
    assert calibration._peak(lambda step: -((step - top) ** 2)) == pytest.approx(top)


def test_a_score_that_keeps_rising_ends_the_search():
    assert calibration._peak(float) == calibration.FURTHEST_STEPS


def test_a_wrong_weight_ends_near_the_best_one():
    truth = torch.tensor(shepp_logan_phantom()[::16, ::16], dtype=torch.float32)
    acquisition = PAPER_PROBLEMS["mri"]["mri_r2"].simulate(truth[None, None], seed=0)
    fidelity = Fidelity(acquisition.operator, acquisition.measurement)

    def error(strength):
        image = solve(tv, fidelity, acquisition.noise_std, Method(strength=strength)).image
        return (image.clamp(0, 1) - truth).norm()

    tv = TotalVariation()
    tv.modality, tv.weight_law[0] = "mri", -6.5
    before = error(1)
    calibration.calibrate(tv, [truth])
    assert error(1) < min(before / 2, error(1 / 3), error(3))
