import json

import pytest
import torch
from torch.nn.functional import conv2d, gelu

from lpn_pipeline import LPN, load_lpn
from lpn_pipeline.networks.energy import EnergyNetwork
from lpn_pipeline.verification.certificate import Certificate, Check, certify
from tests.networks.zoo import NETWORKS, Quadratic, random_network


def named(status, checks):
    return {check.name for check in checks if check.status == status}


@pytest.mark.parametrize("name", NETWORKS)
def test_any_weights_pass(name):
    checks = certify(random_network(name, dtype=torch.float32))
    skipped = (
        {"descent: scaled", "descent: envelope", "descent: guided", "S1", "S2"}
        | {"across slices: descent"}
        if name.endswith("-relu")
        else set()
    )
    assert named("fail", checks) == set(), str(Certificate(checks))
    assert named("skip", checks) - {"signs"} == skipped
    assert all("ReLU" in check.detail for check in checks if check.name in skipped)


@pytest.mark.parametrize("name", ["ct-relu", "mri-huberized_relu", "energy-1"])
def test_huge_weights_pass(name):
    checks = certify(random_network(name, 100, torch.float32))
    assert named("fail", checks) == set(), str(Certificate(checks))


@pytest.mark.parametrize("name", ["ct", "mri"])
def test_bundled_priors_pass(name):
    checks = certify(load_lpn(name))
    assert named("pass", checks) == {check.name for check in checks} - {"signs"}


def test_it_is_repeatable_and_leaves_the_model_and_the_random_stream_alone():
    lpn, state = Quadratic(), torch.get_rng_state()
    checks = certify(lpn, seed=1)
    with torch.inference_mode():
        assert certify(lpn, seed=1) == checks != certify(lpn, seed=2)
    assert named("fail", checks) == set()
    assert (lpn.training, lpn.weight_law.dtype) == (True, torch.float32)
    assert torch.get_rng_state().equal(state)


class Altered(Quadratic):
    """The quadratic LPN, with `alter(planes, g, ∇g)` applied to what it returns."""

    def __init__(self, alter):
        super().__init__()
        self.alter = alter

    def evaluate_planes(self, planes):
        return self.alter(planes, *super().evaluate_planes(planes))


class Clipped(Quadratic):
    def forward(self, image):
        return super().forward(image).clamp(0, 1)


class TooCurvedWhenComplex(Quadratic):
    def evaluate_complex_planes(self, planes):
        return tuple(1.1 * part for part in super().evaluate_complex_planes(planes))


class UnderNormalised(EnergyNetwork):
    """Its L, and everything that it reports from L, is too small."""

    def evaluate_planes(self, planes):
        return tuple(1.3 * part for part in super().evaluate_planes(planes))


class Drifting(Quadratic):
    """Its g is not a function of the image alone, as with dropout left on."""

    def evaluate_planes(self, planes):
        value, gradient = super().evaluate_planes(planes)
        return value + 100 * torch.rand(()), gradient


class GeluICNN(LPN):
    """It has an ICNN's signs, and on images in [0, 1] its curvature, but GELU is not convex."""

    def __init__(self):
        super().__init__(0.5)
        self.first = torch.nn.Conv2d(1, 8, 3, padding=1)
        self.hidden = torch.nn.Parameter(torch.rand(1, 8, 3, 3) / 72)

    @torch.enable_grad()
    def evaluate_planes(self, planes):
        x = planes.detach().requires_grad_()
        psi = gelu(conv2d(gelu(self.first(x / 10)), self.hidden, padding=1)).sum((1, 2, 3))
        slope = torch.autograd.grad(psi.sum(), x)[0]
        return planes.square().sum((1, 2, 3)) / 4 - psi.detach(), planes / 2 - slope


def with_weight(value):
    lpn = random_network("ct-huberized_relu", dtype=torch.float32)
    lpn.hidden[1][0, 0, 1, 1] = value
    return lpn


def with_attribute(name, value):
    lpn = Quadratic()
    setattr(lpn, name, value)
    return lpn


def times(value_factor, gradient_factor):
    return Altered(lambda x, g, gradient: (value_factor * g, gradient_factor * gradient))


BROKEN = {
    "finite weights": [lambda: with_weight(torch.nan), lambda: with_weight(torch.inf)],
    "signs": [lambda: with_weight(-1e-6)],
    "alpha": [lambda: with_attribute("alpha", 0), lambda: with_attribute("alpha", 1)],
    "growth": [lambda: times(0, 0), lambda: with_attribute("growth", lambda: 1)],
    "curvature": [
        lambda: times(1.02, 1.02),
        TooCurvedWhenComplex,
        GeluICNN,
        lambda: UnderNormalised(8, 5, 1),
    ],
    "gradient": [lambda: times(1.01, 1)],
    "symmetry": [lambda: Altered(lambda x, g, d: (g, d + 1e-3 * (x.roll(1, -2) - x.roll(-1, -2))))],
    "monotonicity": [lambda: times(2, 2)],
    "shifted prior": [lambda: times(2, 2)],
    "prox identity": [Clipped],
    "descent: envelope": [lambda: times(1, -1)],
    "descent: guided": [lambda: times(1, -1)],
    "descent: pgd": [lambda: times(-1, 1)],
    "descent: averaged": [lambda: times(-1, 1)],
    "descent: scaled": [lambda: times(-1, 1)],
    "descent: admm": [lambda: times(8, 8)],
    "descent: ppm": [lambda: times(8, 8)],
    "S1": [Drifting],
    "S2": [lambda: times(1, -1)],
    "float32": [lambda: Altered(lambda x, g, d: (g, d * (1.01 if x.itemsize == 4 else 1)))],
    "across slices: growth": [lambda: times(0, 0)],
    "across slices: curvature": [lambda: times(1.5, 1.5)],
    "across slices: gradient": [lambda: times(1.01, 1)],
    "across slices: descent": [lambda: times(1, -1)],
}


def test_every_check_has_a_model_that_breaks_it():
    assert [check.name for check in certify(Quadratic())] == list(BROKEN)


@pytest.mark.parametrize(("name", "make"), [(n, make) for n in BROKEN for make in BROKEN[n]])
def test_a_check_fails_on_what_it_measures(name, make):
    checks = certify(make())
    (check,) = (check for check in checks if check.name == name)
    assert check.status == "fail", str(Certificate(checks))
    assert check.value is not None, "it should fail by measuring, not by raising"
    json.dumps([check._asdict() for check in checks], allow_nan=False)


def explode(*_):
    raise RuntimeError("no such layer\nin this network")


@pytest.mark.parametrize("lpn", [Altered(explode), times(torch.nan, torch.nan)])
def test_a_model_that_raises_or_gives_nan_fails_every_measurement(lpn):
    checks = certify(lpn)
    assert named("pass", checks) == {"finite weights", "alpha"}
    assert named("skip", checks) == {"signs"}
    assert len(str(Certificate(checks)).splitlines()) == 1 + len(checks)


def test_the_table_is_aligned_and_keeps_a_beta_below_one():
    checks = [
        Check("growth", "structure", 0.123456, 1 - 1e-9, "pass", "far out"),
        Check("float32", "numbers", None, None, "fail", "it raised"),
    ]
    assert str(Certificate(checks)).splitlines() == [
        "group      check    status  value   limit      detail",
        "structure  growth   pass    0.1235  1 - 1e-09  far out",
        "numbers    float32  FAIL    -       -          it raised",
    ]
