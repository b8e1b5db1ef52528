"""Volumes under the coupled prior: the likeness, the gain, slabs, and a user's own operator."""

import json
import signal
from types import SimpleNamespace

import nibabel
import numpy as np
import pytest
import torch
from PIL import Image
from scipy import ndimage

from lpn_pipeline import InputError, load_lpn, reconstruct, score, simulate
from lpn_pipeline.memory import OWN_GIGABYTES
from lpn_pipeline.networks.coupled import Links
from lpn_pipeline.operators.slices import joined
from lpn_pipeline.operators.weighting import Weighted
from lpn_pipeline.operators.wrapping import require_adjoint
from lpn_pipeline.pipeline.likeness import distances
from lpn_pipeline.pipeline.slabs import MARGINS, Layout
from lpn_pipeline.pipeline.source import Request
from lpn_pipeline.reporting import parts

SIDE = 40
CT = "problem=ct_low_dose problem.angles=24 problem.bins=58 problem.noise_std=6"


def blobs(depth, side=SIDE, seed=0):
    """A body with smooth walls in all three directions."""
    noise = np.random.default_rng(seed).standard_normal((depth + 16, side, side))
    field = ndimage.gaussian_filter(noise, (5, 3, 3))[8:-8]
    inside = np.hypot(*np.indices((side, side)) - side / 2) < 0.45 * side
    return ((0.45 + 0.2 * np.tanh(4 * field / field.std())) * inside).astype(np.float32)


def dataset(folder, volume, thickness=1.0):
    hounsfield = np.moveaxis(2000 * volume - 1000, 0, -1)
    nibabel.save(nibabel.Nifti1Image(hounsfield, np.diag([1, 1, thickness, 1])), folder / "v.nii")
    return f"reconstruct dataset=folder dataset.root={folder / 'v.nii'} {CT}"


def results(outcome):
    metrics = json.loads((outcome.folder / "metrics.json").read_text())
    return np.load(outcome.folder / "reconstruction.npy"), metrics


@pytest.mark.parametrize("shift", [0.5, 1.0, 2.0])
def test_the_distance_of_a_shifted_slice_is_the_shift(shift):
    image = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((256, 256)), 4)
    pair = torch.tensor(np.stack([image, ndimage.shift(image, (0, shift), mode="reflect")]))
    assert distances(pair).item() == pytest.approx(shift, rel=0.12)


def test_blank_slices_and_those_of_other_shapes_resemble_nothing():
    blank, image = torch.zeros(16, 16), torch.rand(16, 16)
    found = distances([blank, blank, image[:12], image[:3], image[:3]])
    assert not Links("slices", found, torch.ones(5, 4)).strengths.any()


def test_joined_slices_have_white_noise_an_exact_adjoint_and_their_own_starts():
    problems = list(simulate(blobs(3, 16), "ct_low_dose", angles=8, bins=24))
    weighted = Weighted(problems[1].operator, torch.rand(8, 24) + 0.5)
    operators = [problems[0].operator, weighted, problems[2].operator]
    measurements = [problem.measurement for problem in problems]
    measurement, operator, noise_std = joined(measurements, operators, [1.0, 2.0, 4.0])
    scaled = [(2 / own * part).flatten() for own, part in zip([1, 2, 4], measurements, strict=True)]
    assert noise_std == 2 and measurement.equal(torch.cat(scaled))
    start = operator.start(measurement)
    torch.testing.assert_close(start[:, :, 1], weighted.start(measurements[1]))
    torch.testing.assert_close(operator.normal(start), operator.adjoint(operator.forward(start)))
    require_adjoint(operator, start)
    weights = operator.weighting(measurement).pixel_weights
    assert weights[0, 0, [0, 2], 0, 0].tolist() == [4, 0.25]


def laid_out(count, indices, most, across="auto", joint=False):
    """The slabs of a source whose slices take 1 MB each, where `most` of them fit."""
    source = SimpleNamespace(
        request=Request(memory_gigabytes=OWN_GIGABYTES + (most + 0.5) / 1000),
        indices=indices,
        across="slices",
        is_joint=joint,
        smaller_with=["scan.bin=2"],
        neighbours=lambda index: range(count),
        place=lambda index: parts.VolumePlace("", index, count),
        slab_bytes=lambda slab: 10**6 * len(slab),
        longest_slab=lambda whole, margin: len(whole),
    )
    return Layout(source, across)


@pytest.mark.parametrize("seed", range(20))
def test_slabs_fit_and_keep_each_slice_once_with_its_margins(seed):
    random, margin = np.random.default_rng(seed), MARGINS["slices"]
    count, most = random.integers(2, 300), random.integers(2 * margin + 1, 80)
    wanted = np.flatnonzero(random.random(count) < random.choice([0.05, 0.5, 1])).tolist() or [0]
    slabs = laid_out(count, wanted, most).slabs
    assert [index for slab in slabs for index in slab.kept] == wanted
    for solved, kept in slabs:
        assert len(solved) <= most
        assert solved == range(max(kept[0] - margin, 0), min(kept[-1] + margin + 1, count))


def test_what_cannot_fit_is_refused_with_the_keys_that_make_it_fit():
    with pytest.raises(InputError, match=r"memory_gigabytes=0\.56.*across=false.*scan\.bin=2"):
        laid_out(30, [15], most=5, across=True)
    with pytest.raises(InputError, match="One slice needs"):
        laid_out(30, [15], most=0)
    fallen = laid_out(30, [15], most=5)
    assert fallen.kind is None and "off, as it needs memory_gigabytes=0.56" in fallen.notes[0]
    assert [len(s.solved) for s in laid_out(10, range(10), 5, False, joint=True).slabs] == [5, 5]


@pytest.fixture(scope="module")
def volume(run, tmp_path_factory):
    line = dataset(tmp_path_factory.mktemp("volume"), blobs(20))
    return line, run(f"{line} slices=all")


@pytest.mark.usefixtures("no_figures")
class TestTheCommand:
    def test_thin_slices_are_coupled_by_default_and_gain(self, run, volume):
        line, whole = volume
        (_, coupled), (_, alone) = results(whole), results(run(f"{line} slices=all across=false"))
        assert "prior across slices: on" in whole.out
        assert coupled["psnr"] > alone["psnr"] + 1
        assert {each["across"] for each in coupled["slices"]} == {1}
        assert {each["across"] for each in alone["slices"]} == {0}
        assert Image.open(whole.folder / "volume.png").convert("L").getextrema() == (0, 255)

    def test_slabs_and_a_preview_agree_with_the_whole(self, run, volume):
        line, whole = volume
        expected = [each["psnr"] for each in results(whole)[1]["slices"]]
        in_slabs = run(f"{line} slices=all memory_gigabytes={OWN_GIGABYTES + 0.0065}")
        assert "slabs: 3" in in_slabs.out
        found = [each["psnr"] for each in results(in_slabs)[1]["slices"]]
        assert np.mean(found) == pytest.approx(np.mean(expected), abs=0.05)
        np.testing.assert_allclose(found, expected, atol=0.15)
        assert results(run(f"{line} slices=[9]"))[1]["psnr"] == pytest.approx(expected[9], abs=0.15)

    def test_a_stopped_run_keeps_its_slabs_and_resumes_to_the_same_volume(
        self, run, volume, tmp_path, monkeypatch
    ):
        line = f"{volume[0]} slices=all iterations=3 memory_gigabytes={OWN_GIGABYTES + 0.0065}"
        unbroken, save = run(line), parts.save_slice

        def save_and_interrupt(folder, result):
            save(folder, result)
            if result.index == 0:
                signal.raise_signal(signal.SIGTERM)

        with monkeypatch.context() as patch:
            patch.setattr(parts, "save_slice", save_and_interrupt)
            stopped = run(f"{line} hydra.run.dir={tmp_path}", check=False)
        assert "Kept 7 of 20 slices" in stopped.out
        (tmp_path / "slices" / "000003.npz").unlink()  # as a kill in the middle of saving leaves it
        resumed = run(f"reconstruct resume={tmp_path}")
        np.testing.assert_array_equal(results(resumed)[0], results(unbroken)[0])

    def test_unrelated_slices_come_out_as_they_do_alone(self, run, tmp_path):
        slices = np.zeros((3, SIDE, SIDE), np.float32)
        slices[0, 2:-2, 2:19], slices[1, 2:-2, 21:-2] = 0.5, 0.5
        line = f"{dataset(tmp_path, slices)} slices=all"
        (coupled, _), (alone, _) = (
            results(run(f"{line} across={key}")) for key in ("true", "false")
        )
        np.testing.assert_array_equal(coupled, alone)

    def test_auto_believes_the_file_and_leaves_the_papers_algorithms_alone(self, run, tmp_path):
        line = "slices=all iterations=1"
        thick = dataset(tmp_path, blobs(3), thickness=10)
        assert "prior across" not in run(f"{thick} {line}").out
        assert "prior across slices: on" in run(f"{thick} {line} across=true").out
        assert "prior across" not in run(f"{dataset(tmp_path, blobs(3))} {line} algorithm=pgd").out


@pytest.mark.parametrize("algorithm", ["pgd", "averaged", "scaled", "admm"])
def test_the_papers_algorithms_descend_and_gain_with_a_coupled_denoiser(algorithm):
    truth = torch.tensor(blobs(6, 24))[:, None]
    noisy = truth + 0.08 * torch.randn_like(truth)
    identity = SimpleNamespace(forward=torch.clone, adjoint=torch.clone)
    keys = {"noise_std": 0.08, "algorithm": algorithm, "iterations": 25, "tolerance": 0}
    coupled, trace = reconstruct(noisy, identity, across=True, **keys)
    objectives = np.array([record.objective for record in trace])
    assert np.diff(objectives).max() <= (1e-2 if algorithm == "scaled" else 1e-5) * objectives[0]
    assert (
        score(coupled, truth).psnr > score(reconstruct(noisy, identity, **keys).image, truth).psnr
    )


class Blur3D:
    def __init__(self, shape):
        axes = torch.meshgrid([torch.fft.fftfreq(n) for n in shape], indexing="ij")
        self.gain = torch.exp(-12 * sum(axis**2 for axis in axes))

    def forward(self, volume):
        return torch.fft.ifftn(
            self.gain * torch.fft.fftn(volume, dim=(2, 3, 4)), dim=(2, 3, 4)
        ).real

    adjoint = forward


@pytest.mark.parametrize("algorithm", ["envelope", "guided"])
def test_a_users_3d_operator_gets_the_coupled_prior(algorithm):
    truth = torch.tensor(blobs(10, 32))[None, None]
    blur = Blur3D(truth.shape[2:])
    blurred = blur.forward(truth) + 0.05 * torch.randn_like(truth)
    coupled, alone = (
        reconstruct(blurred, blur, load_lpn("ct"), noise_std=0.05, algorithm=algorithm, across=key)
        for key in ("auto", False)
    )
    assert coupled.image.shape == truth.shape and len(coupled.trace) < 100
    assert score(coupled.image, truth).psnr > score(alone.image, truth).psnr + 0.3
