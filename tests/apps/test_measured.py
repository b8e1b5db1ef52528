"""Measured k-space and sinograms, through the command."""

import json
import sys
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
import torch

from lpn_pipeline import reconstruct
from lpn_pipeline.ct.operators import choice as projectors
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.mri.coil_maps import simulated_maps
from lpn_pipeline.mri.line_masks import fastmri_lines
from lpn_pipeline.pipeline.problems import PAPER_PROBLEMS
from tests.ct.test_leap import TrappedProjector
from tests.formats import layouts

pytestmark = pytest.mark.usefixtures("no_figures")

LINES = (np.arange(40) % 2 == 0) | (abs(np.arange(40) - 19.5) < 6)
FULL = layouts.coil_kspace(slices=3)
FULL += (
    1e-6 * np.random.default_rng(0).standard_normal((*FULL.shape, 2), np.float32).view("c8")[..., 0]
)
KSPACE = FULL[0] * LINES
DISCS = layouts.phantom(2, (40, 40))


@pytest.fixture
def solved(run, tmp_path):
    def solve(keys, iterations=3):
        outcome = run(f"reconstruct {keys} iterations={iterations}", cwd=tmp_path)
        outcome.images = np.load(outcome.folder / "reconstruction.npy")
        outcome.metrics = json.loads((outcome.folder / "metrics.json").read_text())
        return outcome

    return solve


def error(image, truth):
    assert image.shape == truth.shape
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


def sinograms(degrees, offset=0.0):
    geometry = Geometry((40, 40), tuple(degrees), 40, 1.0, 1.0, offset)
    exact = projectors.make_projector(geometry).forward(torch.tensor(DISCS))
    return (exact + 0.02 * torch.randn_like(exact)).numpy()


def test_kspace_gives_the_same_image_however_it_is_stored(solved, tmp_path):
    np.save(tmp_path / "a.npy", KSPACE)
    layouts.write_fastmri(tmp_path / "a.h5", FULL[:1], crop=(64, 40), mask=LINES)
    layouts.write_cfl(tmp_path / "a", np.moveaxis(KSPACE, 0, -1)[:, :, None])
    scipy.io.savemat(tmp_path / "coils_last.mat", {"data": np.moveaxis(KSPACE, 0, -1)})
    layouts.write_mat73(tmp_path / "tiny.mat", kspace=1e-5 * KSPACE)
    np.savez(tmp_path / "transposed.npz", kspace=KSPACE.mT)

    plain = solved("measurement=a.npy")
    for key in (
        "scan.coil_axis",
        "problem.mask",
        "scan.calibration",
        "scan.noise_std",
        "scan.scale",
    ):
        assert f"(override with {key})" in plain.out
    assert "psnr" not in plain.metrics
    for name in ("a.h5", "a.cfl", "coils_last.mat"):
        assert error(solved(f"measurement={name}").images, plain.images) < 1e-5
    assert error(1e5 * solved("measurement=tiny.mat").images, plain.images) < 1e-3
    assert error(solved("measurement=transposed.npz").images.mT, plain.images) < 1e-3


@pytest.mark.parametrize("kspace", [FULL, FULL[:, 0]], ids=["multi-coil", "single-coil"])
def test_a_full_fastmri_scan_comes_back_as_its_target(solved, tmp_path, kspace):
    _, target = layouts.write_fastmri(tmp_path / "a.h5", kspace, padding=2)
    assert error(solved("measurement=a.h5 algorithm=tv").images, target) < 0.03


@pytest.mark.parametrize("kspace", [FULL, FULL[:, 0]], ids=["multi-coil", "single-coil"])
def test_a_fastmri_test_file_gives_a_submission(solved, tmp_path, kspace):
    _, target = layouts.write_fastmri(tmp_path / "file7_v2.h5", kspace, mask=LINES.astype("f4"))
    outcome = solved("measurement=file7_v2.h5 export=[fastmri] algorithm=tv", iterations=15)
    with h5py.File(outcome.folder / "submission/file7_v2.h5") as file:
        np.testing.assert_array_equal(file["reconstruction"], outcome.images)
    assert error(outcome.images, target) < 0.1


def test_a_problem_undersamples_a_full_scan_and_scores_against_it(solved, tmp_path):
    evaluate = pytest.importorskip("fastmri.evaluate")
    _, target = layouts.write_fastmri(tmp_path / "a.h5", FULL)
    outcome = solved(
        "measurement=a.h5 problem=mri_r2 problem.centre_fraction=0.25 fastmri_scores=true "
        "problem.mask_type=fastmri_equispaced"
    )
    official = fastmri_lines("fastmri_equispaced", 40, 2, 0.25, seed=0)
    assert f"1-D along axis 1, R = {40 / official.sum():.2f}" in outcome.out
    expected = evaluate.psnr(target, outcome.images)
    assert outcome.metrics["fastmri_psnr"] == pytest.approx(expected, abs=1e-3)


def test_a_problems_mask_replaces_the_files(solved, tmp_path):
    np.savez(tmp_path / "a.npz", kspace=FULL[0], mask=LINES)
    assert "R = 1.54" in solved("measurement=a.npz").out
    assert "R = 2.00" in solved("measurement=a.npz problem=mri_r2").out


def test_maps_may_come_as_bart_writes_two_sets(solved, tmp_path):
    maps = simulated_maps((64, 40), 4).numpy()
    sets = np.stack([maps, 0.5 * maps[::-1]])
    np.save(tmp_path / "a.npy", KSPACE)
    np.save(tmp_path / "maps.npy", sets)
    layouts.write_cfl(tmp_path / "maps", sets.transpose(2, 3, 1, 0)[:, :, None])
    first, second = (
        solved(f"measurement=a.npy problem.coil_maps=maps.{suffix}") for suffix in ("npy", "cfl")
    )
    assert error(second.images, first.images) < 1e-4


def test_a_blank_slice_keeps_its_place(solved, tmp_path):
    layouts.write_fastmri(tmp_path / "a.h5", FULL * np.reshape([0, 1, 1], (3, 1, 1, 1)))
    outcome = solved("measurement=a.h5")
    assert outcome.images.any((1, 2)).tolist() == [False, True, True]
    assert "Slice 0: It holds only zeros" in outcome.err


def test_sinograms_give_the_same_image_however_they_are_stored(solved, tmp_path):
    degrees = np.arange(0, 360, 7.5)
    stack = sinograms(degrees, offset=1.5)
    np.save(tmp_path / "a.npy", stack)
    np.savez(tmp_path / "transposed.npz", sinogram=stack.mT, theta=np.radians(degrees))
    tifffile.imwrite(tmp_path / "tiny.tif", 1e-3 * stack)
    np.savetxt(tmp_path / "angles.txt", degrees)

    plain = solved("measurement=a.npy algorithm=tv", iterations=60)
    assert "48 from 0° to 352.5°" in plain.out and error(plain.images, DISCS) < 0.05
    turned = solved("measurement=transposed.npz algorithm=tv", iterations=60)
    tiny = solved("measurement=tiny.tif scan.angles=angles.txt algorithm=tv", iterations=60)
    assert error(turned.images, plain.images) < 1e-3
    assert error(1e3 * tiny.images, plain.images) < 1e-3


def test_a_named_problem_reconstructs_a_stack_with_no_truth(solved, tmp_path):
    scan = PAPER_PROBLEMS["ct"]["ct_sparse_view"].simulate(torch.tensor(DISCS)[:, None], seed=0)
    np.save(tmp_path / "a.npy", scan.measurement[:, 0])
    outcome = solved("measurement=a.npy problem=ct_sparse_view scan.size=40")
    expected = reconstruct(
        scan.measurement[1:], scan.operator, noise_std=0.1, algorithm="auto", iterations=3
    )
    assert error(outcome.images[1:], expected.image[0].numpy()) < 1e-5
    assert "psnr" not in outcome.metrics


@pytest.mark.parametrize(
    "keys",
    [
        "measurement=a.npy slices=1",
        "measurement=a.npy slices=1 problem.angles=15 problem.bins=40 scan.size=24",
        "dataset=folder dataset.root=discs.npy problem=ct problem.angles=15 problem.bins=40",
    ],
)
def test_leap_projects_when_it_is_chosen(solved, tmp_path, monkeypatch, keys):
    np.save(tmp_path / "a.npy", sinograms(np.arange(0, 180, 12)))
    np.save(tmp_path / "discs.npy", DISCS)
    calls = []

    def counted(*arguments, **keywords):
        module = TrappedProjector(*arguments, **keywords)
        module.register_forward_hook(lambda *_: calls.append(1))
        return module

    monkeypatch.setitem(sys.modules, "leaptorch", SimpleNamespace(Projector=counted))
    try:
        solved(f"{keys} problem.projector=leap", iterations=2)
    finally:
        projectors.make_projector.cache_clear()
    assert len(calls) > 6


@pytest.mark.parametrize("name", ["scan (1).npy", "Zoë's.npy", "Doe,J.npy"])
def test_a_path_is_taken_as_typed(solved, tmp_path, name):
    np.save(tmp_path / name, KSPACE)
    assert solved(f'"measurement={name}"', iterations=1).images.shape == (1, 64, 40)
