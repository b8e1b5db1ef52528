import math
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from lpn_pipeline.ct.operators.choice import SparseProjector, make_projector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.ct.operators.leap import LeapProjector
from lpn_pipeline.errors import InputError

GEOMETRIES = {
    "wide_bins": Geometry.of_paper((40, 40), angles=20, bins=31),
    "wide_pixels": Geometry((16, 16), tuple(range(0, 360, 17)), 64, 4.0, 1.0, offset=-1.5),
    "unordered_and_cut_off": Geometry((33, 47), (10, 170, 3, 3, 300, -20, 90), 40, 1.0, 1.0, 2.3),
}


class TrappedProjector(torch.nn.Module):
    """leaptorch.Projector's interface, with the silent failures of LEAP 1.26."""

    gains = (1.0, 1.0)

    def __init__(self, forward_project, use_gpu, gpu_device):
        super().__init__()
        self.forward_project, self.buffer = forward_project, torch.empty(0)
        self.leapct = SimpleNamespace(set_diameterFOV=lambda d: setattr(self, "diameter", d))

    def set_parallelbeam(self, views, rows, bins, height, width, centre_row, centre, degrees):
        self.degrees, self.bins, self.width = tuple(degrees.tolist()), bins, width
        self.offset, self.diameter = centre - (bins - 1) / 2, bins * width

    def set_volume(self, columns, rows, slices, pixel, height):
        self.geometry = Geometry(
            (rows, columns), self.degrees, self.bins, pixel, self.width, self.offset
        )

    def forward(self, tensor):
        assert tensor.dtype == torch.float32 and len(tensor) == 1
        raw = tensor.as_strided((tensor.numel(),), (1,)).view(tensor.shape)
        exact, pixel = SparseProjector(self.geometry), self.geometry.pixel_size
        rows, columns = (pixel * (torch.arange(n) - (n - 1) / 2) for n in self.geometry.shape)
        circle = torch.hypot(rows[:, None], columns) < self.diameter / 2
        ends = torch.tensor([0.5] + [1] * (self.bins - 2) + [0.5])
        if self.forward_project:
            result = self.gains[0] * (ends * exact.forward(circle * raw)).transpose(1, 2)
        else:
            result = self.gains[1] * circle * exact.adjoint(ends * raw.transpose(1, 2))
        works = math.sqrt(0.5) <= pixel / self.width <= 2
        return self.buffer.resize_(result.shape).copy_(result * works)


@pytest.fixture
def fake_leap(monkeypatch):
    monkeypatch.setitem(sys.modules, "leaptorch", SimpleNamespace(Projector=TrappedProjector))


def error(result, expected):
    return (result - expected).norm() / expected.norm()


@pytest.mark.parametrize("name", GEOMETRIES)
def test_no_trap_reaches_the_result(fake_leap, name):
    geometry = GEOMETRIES[name]
    leap, exact = LeapProjector(geometry), SparseProjector(geometry)
    images = torch.rand(2, 1, *geometry.shape[::-1], dtype=torch.float64).mT
    sinograms = leap.forward(images)
    back = leap.adjoint(sinograms.mT.contiguous().mT)
    leap.normal(0 * images)
    assert sinograms.dtype == back.dtype == torch.float64
    assert error(sinograms, exact.forward(images)) < 1e-4
    assert error(back, exact.normal(images)) < 1e-4


@pytest.mark.parametrize(("gains", "cause"), [((0, 0), "zeros"), ((1, 1.01), "adjoint")])
def test_a_faulty_library_is_refused(fake_leap, monkeypatch, gains, cause):
    monkeypatch.setattr(TrappedProjector, "gains", gains)
    with pytest.raises(InputError, match=f"{cause}.*problem.projector=auto"):
        LeapProjector(GEOMETRIES["wide_bins"])


def test_a_missing_library_says_where_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "leaptorch", None)
    with pytest.raises(InputError, match=r"github\.com/LLNL/LEAP"):
        make_projector(GEOMETRIES["wide_bins"], "leap")


@pytest.mark.parametrize("name", GEOMETRIES)
def test_the_real_library_agrees_with_the_strip_integrals(name):
    pytest.importorskip("leaptorch")
    geometry = GEOMETRIES[name]
    leap, exact = LeapProjector(geometry), SparseProjector(geometry)
    images = torch.rand(2, 1, *geometry.shape)
    sinograms = torch.rand_like(exact.forward(images))
    assert error(leap.forward(images), exact.forward(images)) < 0.01
    assert (leap.forward(images) * sinograms).sum().item() == pytest.approx(
        (images * leap.adjoint(sinograms)).sum().item(), rel=1e-5
    )


def test_the_real_library_gives_the_reference_sinogram(shared_data):
    pytest.importorskip("leaptorch")
    image = torch.from_numpy(np.load(shared_data / "benchmark/ct_images.npy")[1]).float()
    fine = torch.from_numpy(np.load(shared_data / "reference/leap_sinogram_180x800.npy"))
    sinogram = LeapProjector(Geometry.of_paper((512, 512), 180)).forward(image)
    assert error(sinogram, fine.view(180, 400, 2).mean(-1)) < 1e-4
