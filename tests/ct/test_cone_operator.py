"""The cone-beam operator and FDK, against exact integrals of spheres."""

import math
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pytest
import torch

from lpn_pipeline import InputError, cone_beam, fan_beam
from lpn_pipeline.ct.operators.cone.geometry import ConeGeometry
from lpn_pipeline.ct.operators.cone.kernel import Kernel
from lpn_pipeline.ct.operators.cone.plain import PlainKernel
from lpn_pipeline.ct.operators.cone.projector import ConeProjector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.devices import torch_threads
from scripts.benchmarks.spheres import Phantom, Scanner
from tests.devices.fake_gpu import DEVICE, fake_gpu

LENGTHS = {"source_to_axis": 30, "source_to_detector": 60, "bin_width": 2}
FULL_TURN = np.arange(0, 360, 4.0)
LONG = Phantom(np.array([(5, -6, 2, 5, 1), (-7, 3, -3, 4, -0.5)]), ((1, -1, 17, 1),))


def operator_of(scanner, shape):
    return cone_beam(
        shape,
        scanner.degrees,
        (scanner.rows, scanner.bins),
        source_to_axis=scanner.distance,
        source_to_detector=3 * scanner.distance,
        bin_width=3,
        centre=scanner.centre,
        central_row=scanner.central_row,
        tilt=scanner.tilt,
    )


def error(result, expected):
    return float(np.linalg.norm(np.asarray(result - expected)) / np.linalg.norm(expected))


@pytest.mark.parametrize(("offsets", "tilt"), [((0, 0), 0), ((2.3, -1.6), -4)])
def test_spheres_project_within_a_percent_at_a_half_angle_of_15_degrees(offsets, tilt):
    phantom = Phantom(np.array([(1, -2, 0, 38, 1), (12, 9, 20, 10, 1), (-20, 5, -14, 8, -1)]))
    far = 48 / math.tan(math.radians(15))
    scanner = Scanner(np.array([0, 33.3, 135, 260]), 96, 96, far, offsets, tilt)
    volume = torch.tensor(phantom.volume(88, 88, 43.5))
    projections = operator_of(scanner, volume.shape).forward(volume).numpy()
    assert error(projections, phantom.projections(scanner, 3)) < 0.01


def test_with_one_row_it_is_the_fan():
    image, keys = torch.rand(1, 20, 23), LENGTHS | {"centre": 14.2}
    cone, fan = cone_beam((1, 20, 23), 9, (1, 33), **keys), fan_beam((20, 23), 9, 33, **keys)
    sinogram = fan.forward(image)[0]
    assert error(cone.forward(image)[:, 0], sinogram) < 1e-5
    seen = ..., slice(3, -3), slice(4, -4)
    assert error(cone.start(sinogram[:, None])[0][seen], fan.start(sinogram)[seen]) < 1e-5


@pytest.mark.parametrize(
    "scanner",
    [
        Scanner(FULL_TURN, 14, 44, 90),
        Scanner(-FULL_TURN, 15, 45, 90, (0.4, 1.7), tilt=3),
        Scanner(np.arange(20, 230, 3.0), 14, 44, 90),
        Scanner(FULL_TURN, 14, 28, 90, (0, -8.3)),
    ],
    ids=["full", "reversed and rolled", "short", "displaced"],
)
def test_fdk_recovers_a_long_object_in_every_slice(scanner):
    truth = LONG.volume(14, 44, 6.5)
    volume = operator_of(scanner, truth.shape).start(torch.tensor(LONG.projections(scanner)))
    inside = np.hypot(*np.ogrid[-21.5:22, -21.5:22]) < 20
    for found, expected in zip(volume.numpy()[:, inside], truth[:, inside], strict=True):
        assert error(found, expected) < 0.1
        assert found.sum() == pytest.approx(expected.sum(), rel=0.015)


@pytest.mark.parametrize("for_fdk", [False, True])
@pytest.mark.parametrize("keys", [{}, {"pixel_size": 2.2, "central_row": 3}, {"pixel_size": 0.4}])
def test_plain_torch_gives_the_kernels_sums(keys, for_fdk):
    geometry = cone_beam((21, 9, 35), 7, (35, 19), **LENGTHS, centre=7.3, **keys).geometry
    volume, projections = torch.randn(21, 9, 35), torch.randn(7, 35, 19)
    kernel, plain = Kernel(geometry, for_fdk), PlainKernel(geometry, for_fdk)
    assert error(plain.back_project(projections), kernel.back_project(projections)) < 1e-4
    assert for_fdk or error(plain.project(volume), kernel.project(volume)) < 1e-4


@pytest.mark.parametrize("for_fdk", [False, True])
@pytest.mark.parametrize(
    "degrees",
    [np.arange(7, 367, 22.5), np.arange(0, -211, -15.0), np.r_[0:361:45, 810, 13.7, -77][::-1]],
    ids=["full", "short", "repeated and odd"],
)
def test_views_a_quarter_turn_apart_get_the_sums_of_plain_torch(degrees, for_fdk):
    geometry = cone_beam((21, 38, 38), degrees, (35, 41), **LENGTHS, centre=17.3).geometry
    volume, projections = torch.randn(21, 38, 38), torch.randn(len(degrees), 35, 41)
    kernel, plain = Kernel(geometry, for_fdk), PlainKernel(geometry, for_fdk)
    assert kernel._setting[1].shape[1] == 4
    assert error(plain.back_project(projections), kernel.back_project(projections)) < 1e-4
    assert for_fdk or error(plain.project(volume), kernel.project(volume)) < 1e-4


def test_it_runs_on_a_device_without_float64():
    operator, volume = cone_beam((4, 6, 6), 5, (5, 8), **LENGTHS, tilt=2), torch.rand(2, 1, 4, 6, 6)

    def results(volume):
        projections = operator.forward(volume)
        return projections, operator.adjoint(projections), operator.start(projections)

    with fake_gpu("mps"):
        there = [each.cpu() for each in results(volume.to(DEVICE))]
    assert max(map(error, there, results(volume))) < 1e-4


@pytest.mark.parametrize("shape", [(5, 20, 40), (5, 40, 40)])
def test_the_result_is_the_same_on_any_number_of_threads(shape):
    if numba.config.NUMBA_NUM_THREADS < 2:
        pytest.skip("needs two threads")
    operator, volume = cone_beam(shape, 40, (6, 40), **LENGTHS), torch.rand(shape)
    with torch_threads(2):
        threaded = operator.normal(volume)
    assert operator.normal(volume).equal(threaded)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"shape": (8, 8)}, "shape=.*3 whole numbers"),
        ({"angles": []}, "angles describes no views"),
        ({"bin_width": 0}, "bin_width=0"),
        ({"tilt": math.nan}, "tilt=nan"),
        ({"projector": "fourier"}, "has no cone beam"),
        ({"shape": (4, 8, 9)}, r"last axes are \(4, 8, 9\)"),
    ],
)
def test_bad_arguments_are_named(change, cause):
    given = {"shape": (4, 8, 8), "angles": 5, "detector_shape": (4, 8)} | LENGTHS | change
    with pytest.raises(InputError, match=cause):
        cone_beam(**given).forward(torch.zeros(4, 8, 8))


class StandInForLeap(torch.nn.Module):
    """leaptorch.Projector's interface. Like LEAP, it returns a buffer that it then overwrites."""

    shift = 0

    def __init__(self, forward_project, use_gpu, gpu_device):
        super().__init__()
        self.forward_project, self.buffer = forward_project, torch.empty(0)
        self.leapct = SimpleNamespace(set_diameterFOV=lambda diameter: None)

    def set_conebeam(self, *arguments):
        self.beam = arguments

    def set_volume(self, width, height, slices, pixel, thickness, x, y, z):
        _, rows, bins, row_height, bin_width, row, centre, degrees, near, far = self.beam
        offset, middle = centre - (bins - 1) / 2 + self.shift, (slices - 1) / 2 - z / thickness
        fan = Geometry((height, width), tuple(degrees), bins, pixel, bin_width, offset, near, far)
        self.exact = ConeProjector(
            ConeGeometry(fan, slices, rows, thickness, row_height, middle, row)
        )

    def forward(self, tensor):
        result = (self.exact.forward if self.forward_project else self.exact.adjoint)(tensor)
        return self.buffer.resize_(result.shape).copy_(result)


def compare_with_leap(tolerance):
    arguments = (10, 16, 18), (10, 170, 3, 3, 300, -20), (12, 24)
    keys = LENGTHS | {"source_to_axis": 50, "source_to_detector": 100, "tilt": 2, "centre": 12.7}
    leap, own = (cone_beam(*arguments, **keys, projector=name) for name in ("leap", "auto"))
    volumes = torch.rand(2, 1, *arguments[0])
    assert error(leap.forward(volumes), own.forward(volumes)) < tolerance
    assert error(leap.normal(volumes), own.normal(volumes)) < tolerance


def test_leap_is_given_the_geometry_and_refused_if_it_reads_it_otherwise(monkeypatch):
    monkeypatch.setitem(sys.modules, "leaptorch", SimpleNamespace(Projector=StandInForLeap))
    compare_with_leap(1e-4)
    monkeypatch.setattr(StandInForLeap, "shift", 1)
    with pytest.raises(InputError, match="from the built-in projector"):
        compare_with_leap(1)


def test_the_real_leap_agrees():
    pytest.importorskip("leaptorch")
    compare_with_leap(0.02)
