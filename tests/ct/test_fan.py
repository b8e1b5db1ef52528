"""The fan projector and both beams' FBP, against the closed form for discs."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from lpn_pipeline import InputError
from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import Geometry

SIDE = 96
#: Column, row and radius in pixels from the centre, and density.
DISCS = [(2, -1, 40, 0.5), (15, 12, 11, 0.5), (-20, 5, 8, -0.3), (4, -24, 6, 0.4)]
FLAT = Geometry((SIDE, SIDE), tuple(range(0, 360, 2)), 112, 0.5, 1, 0, 60, 120)


def drawn(geometry, discs=DISCS, per_side=6):
    rows, columns = ((np.arange(n * per_side) + 0.5) / per_side - n / 2 for n in geometry.shape)
    fine = sum(d * (np.hypot(columns - x, rows[:, None] - y) < r) for x, y, r, d in discs)
    blocks = fine.reshape(geometry.shape[0], per_side, geometry.shape[1], per_side)
    return torch.tensor(blocks.mean((1, 3))).float()


def chords(geometry, discs=DISCS, per_bin=8):
    """From the source's and each bin's place in the plane, with none of the product's formulas."""
    edges = (np.arange(geometry.bins * per_bin) + 0.5) / per_bin - geometry.bins / 2
    along = (edges - geometry.offset) * geometry.bin_width
    turned = np.exp(1j * np.radians(geometry.degrees))[:, None]
    if geometry.source_to_axis is None:
        points, directions = along * turned, 1j * turned
    else:
        far, curved = geometry.source_to_detector, geometry.detector == "curved"
        aims = 1j * np.exp(-1j * along / far) if curved else along + 1j * far
        points, directions = -1j * geometry.source_to_axis * turned, aims / abs(aims) * turned
    total, pixel = 0, geometry.pixel_size
    for x, y, radius, density in discs:
        miss = ((pixel * (x + 1j * y) - points) / directions).imag
        total += 2 * density * np.sqrt(np.maximum((pixel * radius) ** 2 - miss**2, 0))
    return torch.tensor(total.reshape(len(turned), -1, per_bin).mean(-1)).float()


def error_within(radius, image, truth):
    places = torch.arange(len(truth)) - (len(truth) - 1) / 2
    inside = torch.hypot(places[:, None], places) < radius
    return (image - truth)[inside].norm() / truth[inside].norm()


@pytest.mark.parametrize("seed", range(12))
def test_the_fan_projector_gives_exact_integrals_on_any_geometry(seed):
    random = np.random.default_rng(seed)
    pixel, near = random.uniform(0.1, 3), random.uniform(55, 400)
    zoom, pixel_in_bins = random.uniform(1, 4), (0.4, 1, 2.7)[seed % 3]
    geometry = Geometry(
        (SIDE + seed % 2, SIDE + 3 * (seed % 4 == 0) + seed % 2),
        (*range(10, 360, 45), *range(-10, 350, 45), 0, 90, *random.uniform(-400, 400, 5)),
        bins=int(random.uniform(70, 120) * pixel_in_bins),
        pixel_size=pixel,
        bin_width=pixel * zoom / pixel_in_bins,
        offset=(0, 0.5, random.uniform(-12, 12))[seed // 4],
        source_to_axis=near * pixel,
        source_to_detector=near * pixel * zoom,
        detector=random.choice(["flat", "curved"]),
    )
    expected = chords(geometry)
    actual = make_projector(geometry).forward(drawn(geometry))
    assert (actual - expected).norm() <= 0.01 * expected.norm()


SHUFFLED = tuple(np.random.default_rng(0).permutation(np.arange(100, 340, 1.5)))
PARALLEL = replace(FLAT, bin_width=0.5, source_to_axis=None, source_to_detector=None)
SCANS = {
    "flat": FLAT,
    "curved": replace(FLAT, detector="curved"),
    "two-turns": replace(FLAT, degrees=tuple(np.arange(0, 720, 2.001))),
    "short": replace(FLAT, degrees=tuple(range(232))),
    "short-curved-shuffled": replace(FLAT, degrees=SHUFFLED, detector="curved", offset=0.3),
    "three-quarters-backwards": replace(FLAT, degrees=tuple(range(0, -270, -1))),
    "fan-axis-at-the-edge": replace(FLAT, degrees=tuple(range(360)), bins=64, offset=-24.3),
    "parallel-axis-at-the-edge": replace(PARALLEL, degrees=tuple(range(360)), bins=56, offset=21.2),
    "parallel-axis-off-centre": replace(PARALLEL, bins=80, offset=-9),
}


@pytest.mark.parametrize("name", SCANS)
def test_filtered_back_projection_recovers_the_discs(name):
    geometry = SCANS[name]
    image, truth = make_projector(geometry).start(chords(geometry)), drawn(geometry)
    assert error_within(45, image, truth) < 0.06
    assert image[40:56, 40:52].mean() == pytest.approx(0.5, rel=0.005)


@pytest.mark.parametrize("geometry", [FLAT, PARALLEL], ids=["fan", "parallel"])
def test_an_object_wider_than_the_detector_gets_no_bright_rim(geometry):
    geometry = replace(geometry, shape=(50, 50), bins=50, truncated=True)
    image = make_projector(geometry).start(chords(geometry))
    assert error_within(24, image, drawn(geometry)) < 0.15


def test_a_limited_arc_counts_each_of_its_views_in_full():
    disc, geometry = [(0, 0, 30, 1)], replace(FLAT, degrees=tuple(range(60)))
    image = make_projector(geometry).start(chords(geometry, disc))
    assert image[46:50, 46:50].mean() == pytest.approx(60 / 180, rel=0.01)


@pytest.mark.parametrize("name", ["short", "parallel-axis-at-the-edge"])
def test_the_start_is_linear(name):
    geometry = SCANS[name]
    start = make_projector(geometry).start
    first, second = torch.randn(2, len(geometry.degrees), geometry.bins)
    torch.testing.assert_close(start(first - 2 * second), start(first) - 2 * start(second))


def test_the_conventions_are_those_of_another_simulation(shared_data):
    scan = np.load(shared_data / "raw/awkward_ct/fan_discs.npz")
    truth = np.load(shared_data / "raw/awkward_ct/fan_discs_truth.npy")
    geometry = Geometry((164, 164), tuple(scan["angles"]), 164, 0.7 * 110 / 300, 0.7, 0, 110, 300)
    per_pixel = make_projector(geometry).forward(torch.tensor(truth).float()) / geometry.pixel_size
    assert np.linalg.norm(per_pixel.numpy() - scan["sinogram"]) < 0.01 * per_pixel.norm()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"source_to_detector": None}, "Give both"),
        ({"source_to_detector": 30}, "measured from the source"),
        ({"bin_width": 200}, "same unit"),
        ({"detector": "round"}, "flat or curved"),
    ],
)
def test_an_impossible_fan_is_refused(change, named):
    with pytest.raises(InputError, match=named):
        replace(FLAT, **change)


def test_a_projector_with_no_fan_beam_is_refused():
    with pytest.raises(InputError, match="projector=sparse has no fan"):
        make_projector(FLAT, "sparse")
