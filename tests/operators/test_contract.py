"""What the solvers rely on, for every operator."""

from functools import partial
from importlib import import_module
from pathlib import Path

import pytest
import torch

from lpn_pipeline import cone_beam
from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.mri.coil_maps import simulated_maps
from lpn_pipeline.mri.line_masks import random_lines
from lpn_pipeline.mri.operators.cartesian import MultiCoilMRI
from lpn_pipeline.operators.weighting import Weighted
from lpn_pipeline.solvers.fidelity import Fidelity
from tests.networks.zoo import as_real, dense

GEOMETRIES = {
    "square": Geometry.of_paper((12, 12), 12, 17),
    "odd": Geometry.of_paper((11, 11), 7, 16),
    "wide": Geometry.of_paper((7, 14), 12, 20),
    "one-view": Geometry.of_paper((5, 4), 1, 9),
    "any-angles": Geometry((13, 8), (-31.7, 3.3, 90, 201.5, 725, 3.3), 21, 1, 0.7),
    "full-turn-offset": Geometry((9, 9), tuple(range(0, 360, 15)), 15, 0.5, 0.6, offset=2.3),
    "narrow-detector": Geometry((10, 10), tuple(range(170, -1, -10)), 6, 1, 0.4, offset=-1),
}
FANS = {
    "flat": Geometry((10, 10), tuple(range(0, 360, 15)), 15, 0.5, 1, 0, 12, 25),
    "curved-offset": Geometry((9, 9), tuple(range(0, 360, 20)), 12, 1, 1.3, 3.3, 15, 22, "curved"),
    "any-angles": Geometry((7, 12), (-31.7, 3.3, 90, 201.5, 725, 3.3), 30, 1, 0.7, -0.4, 20, 30),
    "source-in-the-image": Geometry((12, 12), tuple(range(0, 220, 20)), 14, 1, 2, 0, 7, 14),
}
CONES = {
    "centred": ((4, 6, 6), 8, (5, 8), {}),
    "tall-offset": ((18, 3, 4), (-31.7, 3.3, 201.5), (19, 5), {"centre": 1.2, "central_row": -3}),
    "rolled": ((5, 5, 5), range(0, 200, 25), (6, 7), {"tilt": 7, "row_height": 1.5, "centre": 2.6}),
    "wide-voxels": ((3, 4, 5), 5, (9, 14), {"pixel_size": 2.7}),
    "narrow-voxels": ((9, 6, 5), 5, (3, 4), {"pixel_size": 0.3}),
}


def cone(shape, angles, detector, keys, dtype):
    lengths = {"source_to_axis": 15, "source_to_detector": 30, "bin_width": 2}
    operator = cone_beam(shape, angles, detector, **lengths, **keys)
    return operator, torch.zeros(1, 1, *shape, dtype=dtype)


def weighted(geometry, dtype):
    operator, image = ct(geometry, "auto", dtype)
    weights = torch.rand(len(geometry.degrees), geometry.bins)
    return Weighted(operator, weights * (weights > 0.2)), image


def ct(geometry, projector, dtype):
    return make_projector(geometry, projector), torch.zeros(1, 1, *geometry.shape, dtype=dtype)


def mri(shape, sets, mask, real, dtype):
    maps = torch.randn(sets, 3, *shape, dtype=dtype.to_complex())
    masks = {
        "lines": random_lines(shape[1], 2, 0.2, seed=0),
        "points": torch.rand(shape) < 0.5,
        "rows": torch.arange(shape[0])[:, None] % 3 == 0,
        "weights": torch.rand(shape[1]),
    }
    image = torch.zeros(1, sets, *shape, dtype=dtype if real else maps.dtype)
    return MultiCoilMRI(maps.squeeze(0), masks[mask], real), image


def banded_mri(dtype):
    """Large enough for `normal` to split it into bands of rows."""
    operator = MultiCoilMRI(simulated_maps((75, 131)).to(dtype.to_complex()), torch.rand(131) < 0.3)
    return operator, torch.zeros(1, 1, 75, 131, dtype=dtype)


SMALL = {
    **{
        f"ct-{name}-{projector}": partial(ct, geometry, projector)
        for name, geometry in GEOMETRIES.items()
        for projector in ("sparse", "matrix_free")
    },
    **{f"fan-{name}": partial(ct, geometry, "auto") for name, geometry in FANS.items()},
    **{f"cone-{name}": partial(cone, *arguments) for name, arguments in CONES.items()},
    **{
        f"fourier-{name}": partial(ct, geometry, "fourier") for name, geometry in GEOMETRIES.items()
    },
    "weighted": partial(weighted, GEOMETRIES["square"]),
    "mri-even": partial(mri, (8, 8), 1, "lines", True),
    "mri-odd-complex": partial(mri, (7, 9), 1, "lines", False),
    "mri-two-sets": partial(mri, (6, 9), 2, "lines", False),
    "mri-points": partial(mri, (9, 6), 1, "points", True),
    "mri-points-two-sets": partial(mri, (5, 7), 2, "points", False),
    "mri-rows": partial(mri, (7, 6), 1, "rows", True),
    "mri-weighted-lines": partial(mri, (6, 7), 1, "weights", True),
}
if (Path(__file__).parents[1] / "mri" / "contract_operators.py").exists():
    more = import_module("tests.mri.contract_operators").OPERATORS
    SMALL |= more if isinstance(more, dict) else {f"mri-{i}": make for i, make in enumerate(more)}
OPERATORS = SMALL | {"mri-banded": banded_mri}


@pytest.fixture(params=OPERATORS)
def case(request):
    operator, like = OPERATORS[request.param](torch.float32)
    images = torch.randn(3, *like.shape[1:], dtype=like.dtype)
    return operator, images, torch.randn_like(operator.forward(images))


def assert_near(actual, expected):
    assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype)
    assert (actual - expected).norm() <= 1e-5 * expected.norm()


def test_the_adjoint_is_exact(case):
    operator, images, noise = case
    projected = operator.forward(images)
    # Correlated with Ax, so that the inner products are large and a wrong factor shows.
    measurements = projected + noise * projected.std()
    left = as_real(projected).double() @ as_real(measurements).double()
    right = as_real(images).double() @ as_real(operator.adjoint(measurements)).double()
    assert right.item() == pytest.approx(left.item(), rel=1e-5)


def test_normal_is_the_adjoint_of_forward(case):
    operator, images, _ = case
    assert_near(operator.normal(images), operator.adjoint(operator.forward(images)))


def test_a_batch_is_its_images_one_by_one_and_is_left_unchanged(case):
    operator, images, measurements = case
    for apply, batch in [
        (operator.forward, images),
        (operator.normal, images.mT.contiguous().mT),
        (operator.adjoint, measurements),
        (operator.start, measurements),
    ]:
        before = batch.clone()
        assert_near(apply(batch), torch.cat([apply(one[None]) for one in batch]))
        assert batch.equal(before)
    assert operator.start(measurements).shape == images.shape


@pytest.mark.parametrize("name", SMALL)
def test_the_dense_matrix_agrees_with_the_adjoint_and_the_norm(name):
    operator, image = SMALL[name](torch.float64)
    with torch.inference_mode():
        measurement = torch.randn_like(operator.forward(image))
    matrix = dense(operator.forward, image)
    assert_near(as_real(operator.adjoint(measurement)), matrix.T @ as_real(measurement))
    largest = torch.linalg.svdvals(matrix)[0].item()
    assert Fidelity(operator, measurement).lipschitz == pytest.approx(largest**2, rel=1e-3)
