"""Any smooth data term."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.optimize
import torch

from lpn_pipeline import InputError, minimise
from tests.networks.zoo import Quadratic

COUNTS = torch.poisson(
    20 * torch.rand(1, 1, 6, 7, generator=torch.Generator().manual_seed(0)).neg().exp(),
    torch.Generator().manual_seed(1),
).double()


def poisson(image):
    return (20 * (-image).exp() + COUNTS * image).sum()


def by_scipy(function):
    def both(vector):
        image = torch.tensor(vector).view_as(COUNTS).requires_grad_()
        value = function(image)
        return value.item(), torch.autograd.grad(value, image)[0].flatten().numpy()

    found = scipy.optimize.minimize(both, np.zeros(42), jac=True, method="BFGS", tol=1e-10)
    return torch.tensor(found.x).view_as(COUNTS)


def test_envelope_finds_the_minimiser_that_scipy_does():
    prior = Quadratic()
    image, _ = minimise(poisson, torch.zeros_like(COUNTS), prior, weight=0.1, tolerance=1e-9)
    expected = by_scipy(lambda x: 0.1 * poisson(x) + prior.envelope(x).sum())
    torch.testing.assert_close(image, expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("algorithm", ["pgd", "averaged"])
def test_a_step_that_is_too_long_away_from_the_start_is_shortened(algorithm):
    """At the start the term is nearly flat, and at its minimiser 400 times as curved."""
    calls, start = [], torch.full_like(COUNTS, 6)
    image, trace = minimise(
        poisson,
        start,
        Quadratic(0.99),
        weight=50,
        algorithm=algorithm,
        iterations=300,
        callback=lambda image, record: calls.append(record),
    )
    assert len(calls) > len(trace)
    assert all(b.objective <= a.objective + 1e-9 for a, b in pairwise(trace))
    assert trace[-1].gradient_norm < 1e-4 and (image - (20 / COUNTS).log()).abs().max() < 0.1


def test_a_term_may_bring_its_gradient_and_an_image_may_be_complex():
    target = torch.randn(6, 7, dtype=torch.complex128)

    def by_autograd(image):
        return (image - target).abs().square().sum() / 2

    def by_hand(image):
        return by_autograd(image).item(), image.detach() - target

    with torch.inference_mode():
        first, second = (
            minimise(term, torch.zeros_like(target), Quadratic(), weight=2, tolerance=1e-9).image
            for term in (by_autograd, by_hand)
        )
    torch.testing.assert_close(first, second)
    assert (2 * (first - target) + first - Quadratic()(first)).abs().max() < 1e-6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data_term": lambda x: x}, "Sum it to one real number"),
        ({"data_term": lambda x: x.sum().item()}, r"return \(value, gradient\)"),
        ({"data_term": lambda x: x.log().sum()}, "not finite at the start"),
        ({"data_term": 3}, "not a function"),
        ({"start": torch.zeros(4)}, "height, width"),
        ({"weight": 0}, "positive number"),
        ({"algorithm": "admm"}, "Use envelope, pgd, averaged"),
    ],
)
def test_bad_input_is_refused(changes, message):
    arguments = {"data_term": poisson, "start": torch.zeros_like(COUNTS), "prior": Quadratic()}
    with pytest.raises(InputError, match=message):
        minimise(**arguments | changes)
