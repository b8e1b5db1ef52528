from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from lpn_pipeline import InputError, parallel_beam
from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.fourier import FourierProjector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.ct.operators.matrix_free import MatrixFreeProjector
from lpn_pipeline.ct.operators.sparse import SparseProjector
from lpn_pipeline.solvers.fidelity import Fidelity
from tests.ct.test_fan import chords, drawn
from tests.operators.test_contract import GEOMETRIES


def binned_points(geometry, image, per_side=60):
    """An independent projector: split each pixel into points, and count them into bins."""
    rows, columns = (
        ((np.arange(n * per_side) + 0.5) / per_side - n / 2) * geometry.pixel_size
        for n in geometry.shape
    )
    masses = np.kron(image, np.full((per_side, per_side), (geometry.pixel_size / per_side) ** 2))
    edges = (np.array([-0.5, 0.5]) * geometry.bins - geometry.offset) * geometry.bin_width
    landings = (
        columns * np.cos(angle) + rows[:, None] * np.sin(angle)
        for angle in np.radians(geometry.degrees)
    )
    views = [np.histogram(s, geometry.bins, edges, weights=masses)[0] for s in landings]
    return np.array(views) / geometry.bin_width


@pytest.mark.parametrize("name", GEOMETRIES)
def test_both_projectors_integrate_over_strips(name):
    geometry = GEOMETRIES[name]
    image = torch.rand(geometry.shape)
    stored, free = (
        make_projector(geometry, kind).forward(image) for kind in ("sparse", "matrix_free")
    )
    assert (stored - free).norm() <= 1e-6 * free.norm()
    assert np.linalg.norm(stored.numpy() - binned_points(geometry, image)) <= 0.015 * free.norm()


@pytest.mark.parametrize("seed", range(12))
def test_the_projectors_agree_on_any_geometry(seed):
    random = np.random.default_rng(seed)
    height, width = random.integers(1, 45, 2).tolist()
    degrees = (0, 45, 90, 180, *random.uniform(-400, 400, 5))
    geometry = Geometry(
        (height, height if seed % 2 else width),
        degrees,
        bins=int(random.integers(30, 150)),
        pixel_size=(0.1, 0.7, 1, 5.5)[seed // 3],
        bin_width=1,
        offset=(0, 0.5, random.uniform(-12, 12))[seed % 3],
    )
    stored, free = SparseProjector(geometry), MatrixFreeProjector(geometry)
    image, sinogram = torch.randn(geometry.shape), torch.randn(len(degrees), geometry.bins)
    for actual, expected in [
        (free.forward(image), stored.forward(image)),
        (free.adjoint(sinogram), stored.adjoint(sinogram)),
    ]:
        assert (actual - expected).norm() <= 2e-6 * expected.norm()


@pytest.mark.parametrize("projector", ["auto", "sparse", "matrix_free", "fourier"])
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_autograd_passes_through_both_directions(projector, dtype):
    operator = make_projector(Geometry.of_paper((4, 4), 4, 5), projector)
    for apply, shape in (operator.forward, (2, 4, 4)), (operator.adjoint, (2, 4, 5)):
        point = torch.randn(shape, dtype=dtype, requires_grad=True)
        assert torch.autograd.gradcheck(apply, point, fast_mode=True)
        assert torch.autograd.gradgradcheck(apply, point, fast_mode=True)


def test_the_matrix_is_stored_only_on_cuda_and_where_it_fits():
    on_cpu, elsewhere = torch.zeros(1), SimpleNamespace(is_cuda=True)
    small, large = parallel_beam((512, 512), 180), parallel_beam((2048, 2048), 180)
    assert isinstance(small.chosen_for(on_cpu), MatrixFreeProjector)
    assert isinstance(small.chosen_for(elsewhere), SparseProjector)
    assert isinstance(large.chosen_for(elsewhere), MatrixFreeProjector)


def test_large_slices_with_a_pixel_for_each_bin_go_through_fourier_space():
    large = Geometry((1024, 1024), tuple(range(180)), 1024, 1, 1)
    assert isinstance(make_projector(large).chosen_for(torch.zeros(1)), FourierProjector)
    for change in {"shape": (320, 320)}, {"pixel_size": 0.5}, {"degrees": tuple(range(60))}:
        chosen = make_projector(replace(large, **change)).chosen_for(torch.zeros(1))
        assert isinstance(chosen, MatrixFreeProjector)


@pytest.mark.parametrize("seed", range(8))
def test_the_fourier_projector_is_as_near_to_exact_integrals_as_the_strips_are(seed):
    random = np.random.default_rng(seed)
    shape, degrees = tuple(random.integers(90, 110, 2).tolist()), random.uniform(-400, 400, 12)
    bins, pixel = int(random.integers(30, 260)), (0.7, 1.6)[seed % 2]
    geometry = Geometry(shape, (0, 90, *degrees), bins, pixel, 0.7, random.uniform(-12, 12))
    image, exact = drawn(geometry), chords(geometry)
    fourier, strips = (
        (make_projector(geometry, kind).forward(image) - exact).norm()
        for kind in ("fourier", "matrix_free")
    )
    assert fourier <= 1.15 * strips <= 0.01 * exact.norm()


def test_the_papers_geometry_matches_leap(shared_data):
    image = torch.from_numpy(np.load(shared_data / "benchmark" / "ct_images.npy")[1])
    fine = torch.from_numpy(np.load(shared_data / "reference" / "leap_sinogram_180x800.npy"))
    expected, operator = fine.view(180, 400, 2).mean(2), parallel_beam((512, 512), 180)
    assert (operator.forward(image) - expected).norm() <= 0.002 * expected.norm()
    assert Fidelity(operator, expected).lipschitz ** 0.5 == pytest.approx(110.9, abs=0.05)


@pytest.mark.parametrize(
    "degrees",
    [range(0, 180, 2), range(360, 0, -4), [*range(90), *range(90, 180, 3)], range(0, 270, 2)],
    ids=["half-turn", "full-turn", "uneven", "overscan"],
)
def test_filtered_back_projection_recovers_a_smooth_image(degrees):
    rows, columns = torch.arange(40.0)[:, None], torch.arange(47.0)
    image = torch.exp(-((rows - 17) ** 2) / 30 - (columns - 26) ** 2 / 70)
    operator = make_projector(Geometry((40, 47), tuple(degrees), 110, 0.5, 0.3, offset=1.5))
    assert (operator.start(operator.forward(image)) - image).norm() <= 0.02 * image.norm()


def test_an_unknown_projector_is_refused():
    with pytest.raises(InputError, match="projector=astra"):
        make_projector(GEOMETRIES["odd"], "astra")
