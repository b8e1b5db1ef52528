"""A very noisy start leaves no patches of noise."""

import torch

from lpn_pipeline import reconstruct, score, simulate


def solved(noise_std, **keys):
    places = torch.arange(-24.0, 24)
    disc = 0.5 * (20 - places.hypot(places[:, None])).clamp(0, 1)[None]
    problem = simulate(disc, "ct_low_dose", angles=48, bins=68, noise_std=noise_std)
    classical = problem.operator.start(problem.measurement)
    images = (
        reconstruct(problem.measurement, problem.operator, noise_std=noise_std, start=start, **keys)
        for start in (None, classical)
    )
    return disc, *(each.image for each in images)


def test_half_the_strength_on_a_noisy_scan_is_far_better_than_from_the_classical_image():
    disc, default, from_classical = solved(20, strength=0.5, iterations=40)
    assert score(default, disc).psnr > score(from_classical, disc).psnr + 3


def test_a_quiet_start_is_left_as_it_is():
    _, default, from_classical = solved(0.5, iterations=3)
    assert default.equal(from_classical)
