"""The kernel for views that share no symmetry, against the stored matrix and the closed form."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.ct.operators.single_views import SingleViews, suits_single_views
from lpn_pipeline.ct.operators.sparse import SparseProjector
from tests.ct.test_fan import SIDE, chords, drawn

GOLDEN = tuple(137.508 * np.arange(170))


@pytest.mark.parametrize("seed", range(10))
def test_a_parallel_beam_is_the_stored_matrix(seed):
    random = np.random.default_rng(seed)
    geometry = Geometry(
        tuple(random.choice([1, 15, 16, 33, 64, 70], 2).tolist()),
        (0, 45, 90, 135, 180, *random.uniform(-400, 400, 6)),
        bins=int(random.integers(8, 110)),
        pixel_size=random.uniform(0.5, 1.05) * 3,
        bin_width=3,
        offset=random.uniform(-4, 4),
    )
    stored, single = SparseProjector(geometry), SingleViews(geometry).maps()
    image, sinogram = torch.randn(geometry.shape), torch.randn(11, geometry.bins) + 5
    for actual, expected in [
        (single.forward(image), stored.forward(image)),
        (single.adjoint(sinogram), stored.adjoint(sinogram)),
    ]:
        assert (actual - expected).norm() <= 1e-5 * expected.norm()


@pytest.mark.parametrize("detector", ["flat", "curved"])
@pytest.mark.parametrize(("bins", "offset"), [(112, 0), (40, 13.3)])
def test_a_fan_at_golden_angles_is_exact_and_has_its_adjoint(detector, bins, offset):
    geometry = Geometry((SIDE, SIDE + 3), GOLDEN, bins, 0.5, 1, offset, 80, 160, detector)
    projector, image = make_projector(geometry), drawn(geometry)
    assert isinstance(projector.maps.project.__self__, SingleViews)
    actual, expected = projector.forward(image), chords(geometry)
    assert (actual - expected).norm() <= 0.01 * expected.norm()
    few = make_projector(replace(geometry, degrees=GOLDEN[:9])).forward(image)
    assert (actual[:9] - few).norm() <= 1e-4 * few.norm()
    image, sinogram = torch.randn_like(image), torch.randn_like(actual)
    projected = projector.forward(image)
    gap = (projected * sinogram).sum() - (image * projector.adjoint(sinogram)).sum()
    assert gap.abs() <= 1e-6 * projected.norm() * sinogram.norm()


@pytest.mark.parametrize(
    "change", [{"pixel_size": 0.8}, {"bins": 200}, {"source_to_axis": 50, "bin_width": 1.6}]
)
def test_it_is_not_used_for_thick_rows_or_wide_fans(change):
    geometry = Geometry((SIDE, SIDE), GOLDEN, 112, 0.5, 1, 0, 80, 160)
    assert suits_single_views(geometry) and not suits_single_views(replace(geometry, **change))
