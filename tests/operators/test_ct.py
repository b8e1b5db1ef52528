import numpy as np
import pytest
import torch

from lpn_pipeline import InputError, parallel_beam
from lpn_pipeline.operators.ct import Geometry
from lpn_pipeline.operators.projectors import make_projector
from lpn_pipeline.solvers.fidelity import Fidelity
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
