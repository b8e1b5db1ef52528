import math

import pytest
import torch

from lpn_pipeline.training.losses import AbsoluteError, Denoising, ProximalMatching
from lpn_pipeline.training.plan import Plan

NOISE_STD = 0.1


@pytest.mark.parametrize(
    ("loss", "progress", "expected"),
    [
        (Denoising(NOISE_STD), 0, NOISE_STD**2),
        (AbsoluteError(NOISE_STD), 0, NOISE_STD * math.sqrt(2 / math.pi)),
        (ProximalMatching(NOISE_STD, 2, 0.5), 0, 1 - math.exp(-1 / 4)),
        (ProximalMatching(NOISE_STD, 2, 0.5), 0.5, 1 - math.exp(-1)),
        (ProximalMatching(NOISE_STD, 2, 0.5), 1, 1 - math.exp(-4)),
    ],
)
def test_a_denoiser_that_does_nothing_has_the_loss_of_gaussian_noise(loss, progress, expected):
    value = loss(torch.nn.Identity(), torch.rand(2, 1, 200, 200), [0, 1], progress)
    assert value.item() == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("loss", "best"),
    [(Denoising(1), 1.6), (AbsoluteError(1), 1), (ProximalMatching(1, 2, 0.1), 0)],
)
def test_the_losses_aim_at_the_mean_the_median_and_the_mode(loss, best):
    values = torch.tensor([0.0, 0, 1, 2, 5]).view(-1, 1, 1, 1)
    guesses = torch.linspace(-1, 5, 61)
    penalties = torch.stack([loss.penalty(guess - values, 1).mean() for guess in guesses])
    assert guesses[penalties.argmin()].item() == pytest.approx(best, abs=1e-5)


def test_the_schedule_is_torchs_cosine():
    plan = Plan(steps=20, batch_size=1, micro_batch_size=1, crop=(8, 8))
    optimiser = torch.optim.Adam([torch.zeros(1, requires_grad=True)], plan.learning_rate)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, 20, plan.final_learning_rate)
    for step in range(plan.steps):
        assert plan.learning_rate_at(step) == pytest.approx(schedule.get_last_lr()[0])
        optimiser.step()
        schedule.step()
