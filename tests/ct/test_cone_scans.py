"""Measured cone beams and tilted axes, on exact integrals of spheres."""

from dataclasses import replace

import numpy as np
import pytest

from lpn_pipeline import read_scan, reconstruct_scan
from lpn_pipeline.ct.cone_slab import Reach
from lpn_pipeline.ct.survey.edges import with_edge_errors
from lpn_pipeline.memory import OWN_GIGABYTES
from lpn_pipeline.pipeline import measured_cone
from lpn_pipeline.pipeline.reconstruction import measured_source
from lpn_pipeline.pipeline.slabs import Layout
from lpn_pipeline.pipeline.source import Request
from lpn_pipeline.scans.lazy import LazySlices
from scripts.benchmarks import axis
from scripts.benchmarks.cone import CYLINDER
from scripts.benchmarks.speed.cone_volume import write_scan
from scripts.benchmarks.spheres import Scanner, counts, random_phantom
from tests.ct.scans import codes, noted

PHOTONS, FULL_TURN = 1500, np.arange(0, 360, 8.0)
CONE = Scanner(FULL_TURN, 16, 36, 70, (0, 1.3))
PHANTOM = random_phantom(np.random.default_rng(1), 15, 16, is_long=True, beads=12)


def scan_by(scanner, phantom=PHANTOM, photons=PHOTONS, **keys):
    values = counts(phantom.projections(scanner), photons)
    known = {"angles": scanner.degrees, "flat": photons, "slice_axis": 1, "angle_axis": 0}
    return read_scan(values, **known | scanner.lengths() | keys)


def planned(scan, slices="auto"):
    return measured_source(scan, Request(slices=slices))


def errors(volume, truth):
    """Of each slice, within the circle that every view sees."""
    places = np.arange(truth.shape[-1]) - (truth.shape[-1] - 1) / 2
    inside = np.hypot(places[:, None], places) < places[-1] - 1
    return np.linalg.norm((volume - truth)[:, inside], axis=1) / np.linalg.norm(
        truth[:, inside], axis=1
    )


@pytest.fixture(scope="module")
def whole():
    return reconstruct_scan(scan_by(CONE), "all", device="cpu")


def test_a_long_object_beats_fdk_up_to_its_end_slices(whole):
    truth = PHANTOM.volume(16, 36, 7.5)
    solved, fdk = errors(whole.images, truth), errors(whole.start, truth)
    assert solved.mean() < 0.6 * fdk.mean() and solved[[0, -1]].max() < 1.3 * solved.mean()
    assert not whole.warnings


def test_a_range_reads_only_its_rows_and_matches_the_whole(whole):
    part = reconstruct_scan(scan_by(CONE), "1:3", device="cpu")
    assert errors(part.images, whole.images[1:3]).max() < 0.015

    scan, read = scan_by(replace(CONE, rows=60, degrees=FULL_TURN[::2])), set()
    watched = LazySlices(60, lambda row: read.add(row) or scan[row])
    source = planned(replace(scan, slices=watched))
    assert source.indices == [30] and "slices=all" in source.notes[-1]
    read.clear()
    source.acquire_slab(range(40, 42))
    assert read == set(range(37, 47))


def test_every_ray_of_the_rows_read_stays_within_the_slices_solved():
    reach, depths = Reach(rows=100, central_row=30.2, depth=0.25), np.linspace(0.75, 1.25, 9)
    for wanted in (range(3), range(28, 33), range(90, 100)):
        rows = reach.rows_seeing(wanted)
        landed = np.rint(30.2 + np.outer(np.array(wanted) - 30.2, 1 / depths))
        crossed = np.rint(30.2 + np.outer(np.array(rows) - 30.2, depths))
        assert set(landed.clip(0, 99).flat) <= set(rows)
        assert set(crossed.flat) <= set(reach.slices_seen(rows))


def test_binning_bins_the_rows_too():
    keys = {"bin": 2, "pixel_size": 0.1, "algorithm": "classical"}
    result = reconstruct_scan(scan_by(CONE), "all", **keys)
    truth = PHANTOM.volume(16, 36, 7.5).reshape(8, 2, 18, 2, 18, 2).mean((1, 3, 5))
    assert errors(result.images, truth).max() < 0.15 and result.voxel_mm == (0.2, 0.2, 0.2)
    assert planned(scan_by(CONE, bin=2), [8, 9, 15]).indices == [4, 7]


@pytest.mark.parametrize("distance", [70, None])
def test_a_tilt_is_found_and_undone(distance):
    upright, scan = (scan_by(replace(CONE, distance=distance, tilt=t), photons=1e6) for t in (0, 9))
    expected = reconstruct_scan(upright, "3:13", algorithm="classical").images
    found, left = (reconstruct_scan(scan, "3:13", algorithm="classical", tilt=t) for t in (None, 0))
    assert float(noted(found.notes, "tilt").partition("°")[0]) == pytest.approx(9, abs=0.3)
    assert errors(found.images, expected).mean() < 0.6 * errors(left.images, expected).mean()
    assert not found.warnings


@pytest.mark.parametrize("seed", [3, 8, 9, 11, 14, 16])
def test_random_sound_scans_get_their_axis_and_no_warning(seed):
    outcome = axis.tried(case := axis.random_case(seed), seed)
    assert outcome.centre_error < 0.15 and outcome.tilt_error < 0.4
    assert not (outcome.alarms or outcome.has_wrong_sense)
    assert case.scanner.tilt or not outcome.is_turned


def test_a_wrong_central_row_is_found_mirrored_or_warned_of():
    scanner = Scanner(np.arange(0, 360, 4.0), 30, 64, 130, (-7, 0))
    phantom = random_phantom(np.random.default_rng(0), 28, 60, is_long=True, beads=60)
    scan = scan_by(scanner, phantom, 1e5)
    assert planned(scan).plan.central_row.value == pytest.approx(7.5, abs=1.5)
    from_the_end = replace(scan, stated=replace(scan.stated, central_row=21.5))
    assert planned(from_the_end).plan.central_row.value == 7.5
    given = replace(scan, keys=replace(scan.keys, central_row=21.5))
    assert "wrong_central_row" in codes(planned(given))


def test_a_wrong_centre_is_warned_of():
    assert "wrong_centre" in codes(planned(scan_by(CONE, centre=15)))


@pytest.mark.parametrize("name", ["cone/nikon", "cone/bruker_short_scan"])
def test_a_vendors_folder_needs_no_key(shared_data, name):
    result = reconstruct_scan(shared_data / "raw" / name, algorithm="classical")
    truth = np.load(shared_data / "raw/awkward_ct_2/truths.npz")["spheres"]
    assert errors(result.images, truth).mean() < 0.075 and not result.warnings
    assert result.voxel_mm == pytest.approx((0.1, 0.1, 0.1))


def test_slabs_within_a_memory_limit_match_the_whole(whole):
    needed = planned(scan_by(CONE)).slab_bytes(range(12)) / 1e9
    cut = reconstruct_scan(scan_by(CONE), "all", memory_gigabytes=OWN_GIGABYTES + needed)
    assert noted(cut.notes, "slabs") and errors(cut.images, whole.images).max() < 0.015


def test_a_large_volume_is_cut_at_its_middle(monkeypatch):
    monkeypatch.setattr(measured_cone, "_HALVED_BYTES", 1e6)
    slabs = Layout(planned(scan_by(replace(CONE, rows=40)), "all"), "auto").slabs
    assert [slab.kept for slab in slabs] == [[*range(20)], [*range(20, 40)]]


def test_only_rays_that_graze_an_edge_lose_weight():
    noise = np.random.default_rng(0).normal(0, 0.01, (4, 12, 40))
    weights = with_edge_errors(noise + (np.arange(40) > 29), np.full(noise.shape, 1e4)) / 1e4
    assert weights[..., :24].mean() > 0.9 and weights[..., 29:31].max() < 0.01


def test_a_horizontal_axis_is_named():
    scanner = replace(CONE, rows=36)
    values = counts(PHANTOM.projections(scanner), 1e5).swapaxes(1, 2)
    keys = {"angles": FULL_TURN, "flat": 1e5, "angle_axis": 0, **scanner.lengths()}
    assert "wrong_axis" in codes(planned(read_scan(values, slice_axis=1, **keys)))
    assert not planned(read_scan(values, axis="horizontal", **keys)).findings


def test_the_measured_cylinder_leans_and_its_holder_is_no_flicker(shared_data):
    source = planned(read_scan(shared_data / "raw/cone/cylinder", **CYLINDER))
    assert source.plan.tilt.value.degrees == pytest.approx(-0.8, abs=0.15) and not source.findings
    assert np.ptp(source.plan.air.value.terms, 0).max() == 0


def test_the_command_solves_a_small_folder_whole_and_a_large_one_in_its_middle(
    run, no_figures, tmp_path, monkeypatch
):
    write_scan(tmp_path / "scan", PHANTOM, 36, 24)
    line = f"reconstruct measurement={tmp_path}/scan algorithm=classical"
    assert np.load(run(line).folder / "reconstruction.npy").shape == (36, 36, 36)
    monkeypatch.setattr(measured_cone, "QUICK_VOXELS", 30**3)
    preview = run(line)
    assert len(np.load(preview.folder / "reconstruction.npy")) == 1 and "slices=all" in preview.out
