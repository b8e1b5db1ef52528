"""Training on measured scans alone."""

import json
import logging

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from lpn_pipeline import EnergyNetwork, InputError, load_lpn, read_scan, reconstruct_scan, train
from lpn_pipeline.formats.several import scans_in
from lpn_pipeline.mri.operators.cartesian import MultiCoilMRI, centred_ifft
from lpn_pipeline.networks.storage import fingerprint, save_lpn
from lpn_pipeline.operators.base import Acquisition
from lpn_pipeline.pipeline.held_out import Judge, divisible
from lpn_pipeline.pipeline.reconstruction import measured_source
from lpn_pipeline.pipeline.source import Request
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.weight import descriptors
from lpn_pipeline.training.checkpoints import Checkpoint, read_checkpoint
from lpn_pipeline.training.held_out.loss import HeldOut, unexplained, unjudged, without_phase_noise
from lpn_pipeline.training.held_out.session import HeldOutSession
from lpn_pipeline.training.held_out.slices import MeasuredSlices
from lpn_pipeline.training.recipe import DEFAULTS, Recipe
from scripts.benchmarks.raw_ct.phantoms import picture
from scripts.benchmarks.speed.cone_volume import write_scan
from scripts.benchmarks.spheres import random_phantom
from tests.apps.trainings import blank_figures, trace, weights  # noqa: F401
from tests.ct.scans import DISCS, discs
from tests.devices.fake_gpu import fake_gpu
from tests.mri import scans

pytestmark = pytest.mark.usefixtures("blank_figures")

DEGREES = np.arange(0, 180, 5.0)
QUICK = "solver_loss.iterations=4 solver_loss.unrolled_steps=3 validate_every=2"
KINDS = ["views", "counts", "lines", "points", "spokes"]


def arrays_of(kind, seed=0):
    if kind in ("views", "counts"):
        sinogram = discs(DEGREES, noise_std=0.03, seed=seed)
        if kind == "views":
            return {"sinogram": sinogram, "angles": DEGREES}
        flats = np.full((4, 96), 1e3)
        return {"sinogram": 1e3 * np.exp(-sinogram), "angles": DEGREES, "flats": flats}
    if kind == "spokes":
        spokes = scans.spokes(30, 48)
        samples = scans.sampled(scans.coil_images()[0], spokes) + scans.noise((4, 30, 48), 0.002)
        return {"kspace": samples, "traj": spokes}
    mask = np.broadcast_to(scans.lines(48, 2, 12), (48, 48)).copy()
    if kind == "points":
        mask = np.random.default_rng(seed).random((48, 48)) < 0.5
        mask[16:32, 16:32] = True
    return {"kspace": scans.kspace()[0] * mask}


def saved(folder, kind, seed=0):
    np.savez(path := folder / f"{kind}{seed}.npz", **arrays_of(kind, seed))
    return path


def weak_prior():
    lpn = load_lpn("ct_v1")
    lpn.weight_law[0] += 1.5
    return lpn


def slices_of(path):
    return MeasuredSlices([measured_source(read_scan(path), Request())], validated=1)


def used(operator_and_measurement, whole):
    """Which of the slice's samples they hold. Noise makes each sample's value its own."""
    return (
        np.isin(whole.numpy(), operator_and_measurement.measurement.numpy()) & (whole != 0).numpy()
    )


@pytest.mark.parametrize("kind", KINDS)
def test_training_never_sees_the_samples_that_validate_and_is_judged_by_others(tmp_path, kind):
    slices = slices_of(saved(tmp_path, kind))
    whole = slices.whole(0).measurement
    tags = torch.arange(1.0, whole.numel() + 1).view(whole.shape) * (whole != 0)
    whole.copy_(tags)
    given, reserved = (used(part, whole) for part in slices.validation(0)[:2])
    assert reserved.any() and ((given ^ reserved) == (whole != 0).numpy()).all()
    judged = []
    for seed in range(3):
        solved, judging = (used(part, whole) for part in slices.training(seed)[:2])
        assert ((solved ^ judging) == given).all() and 0 < judging.sum() < solved.sum() / 3
        judged.append(judging)
    assert (judged[0] != judged[1]).any()


@pytest.mark.parametrize("kind", KINDS)
def test_the_parts_measure_an_image_as_the_whole_does(tmp_path, kind):
    slices = slices_of(saved(tmp_path, kind))
    whole = slices.whole(0)
    image = torch.randn_like(whole.operator.start(whole.measurement))
    whole.measurement.copy_(whole.operator.forward(image))
    for part in slices.training(0)[:2]:
        assert (
            part.operator.forward(image) - part.measurement
        ).norm() < 1e-4 * part.measurement.norm()


@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_of_the_error_matches_a_finite_difference(tmp_path, kind):
    problem, judge, _ = slices_of(saved(tmp_path, kind)).training(0)
    image = problem.operator.start(problem.measurement).requires_grad_()
    step = 0.01 * torch.randn_like(image)
    (gradient,) = torch.autograd.grad(unexplained(judge, image), image)
    difference = (unexplained(judge, image + step) - unexplained(judge, image - step)) / 2
    assert (gradient.conj() * step).sum().real.item() == pytest.approx(difference.item(), rel=0.02)


@pytest.mark.parametrize("kind", ["views", "counts"])
def test_stripes_change_nothing_so_rings_earn_nothing(tmp_path, kind):
    problem, judge, _ = slices_of(saved(tmp_path, kind)).training(0)
    image = problem.operator.start(problem.measurement)
    stripes = torch.randn(96).expand_as(judge.measurement)
    stripes = judge.operator.weigh(stripes) if kind == "counts" else stripes
    striped = judge._replace(measurement=judge.measurement + stripes)
    assert_close(unexplained(striped, image), unexplained(judge, image), rtol=1e-3, atol=0)
    noisy = judge._replace(measurement=judge.measurement + torch.randn_like(stripes))
    assert unexplained(noisy, image) > 1.1 * unexplained(judge, image)


def one_coil(mask):
    return MultiCoilMRI(torch.ones(1, *mask.shape, dtype=torch.complex64), mask)


@pytest.mark.parametrize(("signal", "kept"), [(-0.1, 0), (0, 0), (0.05, 0.05), (0.2, 0.1)])
def test_the_part_across_the_phase_counts_as_far_as_the_samples_have_it(signal, kept):
    places = torch.arange(48.0)
    phase, checks = torch.exp(0.02j * places), (-1) ** (places + places[:, None])[None, None]
    operator = one_coil(torch.ones(48, 48))
    judge = Judge(operator, operator.forward(phase * (1 + (0.1 + 1j * signal) * checks)))
    judged = without_phase_noise(phase * (1 + (0.1 + 0.1j) * checks), judge)
    expected = phase * (1 + (0.1 + 1j * kept) * checks)
    assert_close(judged[..., 2:-2, 2:-2], expected[..., 2:-2, 2:-2], atol=0.006, rtol=0)


def test_no_whole_line_is_left_out(tmp_path):
    slices = slices_of(saved(tmp_path, "lines"))
    for problem, *_ in slices.validation(0), slices.training(0):
        assert (problem.operator.mask.mean(0) > 0.5).equal(slices.whole(0).operator.mask > 0)


def test_a_guide_pays_for_changing_the_centre_of_k_space_which_no_point_judges():
    ones = torch.ones(1, 1, 64, 64, dtype=torch.complex64)
    whole = Acquisition(ones, one_coil(torch.ones(64, 64)), 0.1, torch.abs)
    judge = divisible(whole).judge(torch.arange(100))
    central, outer = torch.zeros(2, 1, 1, 64, 64, dtype=torch.complex64)
    central[..., 32, 32] = outer[..., 2, 2] = 5
    costs = [unjudged(judge, centred_ifft(each)).item() for each in (central, outer)]
    assert costs == pytest.approx([25 / 100, 0], abs=1e-5)


@pytest.mark.parametrize(("kind", "sets"), [("lines", 1), ("lines", 2), ("spokes", None)])
def test_the_prior_and_the_guide_both_learn_from_k_space(tmp_path, kind, sets):
    scan, lpn = read_scan(saved(tmp_path, kind), sets=sets), load_lpn("mri_complex")
    slices = MeasuredSlices([measured_source(scan, Request())], validated=1)
    assert slices.whole(0).operator.start(slices.whole(0).measurement).shape[1] == (sets or 1)
    HeldOut(slices, 4, 3).of_seed(lpn.requires_grad_(), 0).backward()
    for weight in lpn.weight_law, lpn.scales[0].dct, lpn.guide.first.weight:
        assert 0 < weight.grad.norm() < torch.inf


def test_a_guide_is_not_trained_on_views(tmp_path):
    lpn, slices = load_lpn("ct"), slices_of(saved(tmp_path, "views"))
    session = HeldOutSession(lpn, lpn, slices, Recipe(**DEFAULTS["held_out"]), Checkpoint(), print)
    assert session.first.guide and session.module.lpn.guide is None


def test_a_resumed_run_on_k_space_goes_on_training_its_guide(tmp_path, run):
    line = f"train measurement={saved(tmp_path, 'lines')} loss=held_out {QUICK} warmup_steps=0"
    line += " validate_every=1 learning_rate=0.01 final_learning_rate=0.01"
    whole, half = run(f"{line} steps=2").folder, run(f"{line} steps=1").folder
    guide, first = load_lpn(whole / "best.safetensors").guide, load_lpn("mri_complex").guide
    assert 0 < (guide.first.weight - first.first.weight).abs().max() < 0.01
    resumed = run(f"train resume={half} steps=2").folder
    assert_close(read_checkpoint(resumed).weights, read_checkpoint(whole).weights, rtol=0, atol=0)


@pytest.mark.parametrize("has_detail", [False, True])
def test_a_part_gets_its_own_weight_only_where_the_phase_has_detail(has_detail):
    coils = scans.coil_images()[0]
    stripes = np.exp(0.5j * has_detail * np.cos(np.arange(48) * 1.3))[:, None]
    kspace = scans.fft(coils * stripes) + scans.noise(coils.shape, 0.02)
    scan = read_scan(kspace * scans.lines(48, 2, 12), coil_axis=0, sets=1, calibration=12)
    slices, lpn = MeasuredSlices([measured_source(scan, Request())], 1), load_lpn("mri_complex")
    recipe = Recipe(**DEFAULTS["held_out"])
    loss = HeldOutSession(lpn, lpn, slices, recipe, Checkpoint(), print).loss
    assert loss.own_weight > 0.8 if has_detail else loss.own_weight < 0.5


@pytest.mark.parametrize("kind", ["views", "lines"])
@pytest.mark.parametrize("own_weight", [0, 1])
def test_a_part_is_solved_at_the_weight_of_the_whole_or_at_its_own(tmp_path, kind, own_weight):
    slices = slices_of(saved(tmp_path, kind))
    loss = HeldOut(slices, iterations=4, unrolled_steps=3, own_weight=own_weight)
    for measure, trial in (loss.of_seed, slices.training(0)), (loss.score, slices.validation(0)):
        meant, lpn = trial.problem if own_weight else trial.whole, weak_prior()
        described = descriptors(Fidelity(meant.operator, meant.measurement), meant.noise_std)
        before = float(measure(lpn, 0))
        # Another law, which gives only that problem the same weight.
        lpn.weight_law += 10 * torch.tensor([-described[1], 1, 0, 0])
        assert float(measure(lpn, 0)) == pytest.approx(before, abs=0.01)


def test_a_clean_scan_of_sharp_edges_does_not_reward_ringing(tmp_path):
    sinogram = discs(DEGREES, noise_std=0.002)
    np.savez(path := tmp_path / "clean.npz", sinogram=sinogram, angles=DEGREES)
    loss, truth = HeldOut(slices_of(path), 4, 3), picture(DISCS, 96)
    sound, ringing = load_lpn("ct_v1"), weak_prior()
    images = (reconstruct_scan(path, lpn=lpn).images[0] for lpn in (sound, ringing))
    less, more = (np.linalg.norm(image - truth) for image in images)
    assert less < 0.9 * more and loss.score(sound, 0) > loss.score(ringing, 0)


def test_it_mends_a_weak_prior_and_the_truth_agrees(tmp_path, caplog):
    weak, path = weak_prior(), saved(tmp_path, "views")
    with caplog.at_level(logging.INFO):
        trained = train(
            read_scan(path), weak, loss="held_out", steps=6, warmup_steps=0, learning_rate=0.04
        )
    before, after = (
        np.linalg.norm(
            reconstruct_scan(saved(tmp_path, "views", 1), lpn=lpn).images[0] - picture(DISCS, 96)
        )
        for lpn in (weak, trained)
    )
    assert after < 0.9 * before and "never saw fell by" in caplog.text


def test_a_training_that_gains_nothing_says_so_and_keeps_the_prior(tmp_path, caplog, run):
    path = saved(tmp_path, "lines")
    kept = train(
        [path], "mri_complex", loss="held_out", steps=1, learning_rate=1e-9, final_learning_rate=0
    )
    assert fingerprint(kept) == fingerprint(load_lpn("mri_complex"))
    assert [r.levelname for r in caplog.records if "gained nothing" in r.message] == ["WARNING"]
    outcome = run(
        f"train measurement={path} loss=held_out steps=1 learning_rate=1e-9 final_learning_rate=0"
    )
    assert "gained nothing" in outcome.out
    assert "validation prediction" in outcome.out and "PSNR" not in outcome.out
    assert fingerprint(load_lpn(outcome.folder)) == fingerprint(kept)
    assert json.loads((outcome.folder / "metrics.json").read_text())["held_out_gain"] == 0


def test_the_command_keeps_the_best_model_of_a_folder_of_scans_and_resumes(tmp_path, run):
    for seed in range(2):
        saved(tmp_path, "views", seed)
    (tmp_path / "notes.txt").touch()
    save_lpn(weak_prior(), first := tmp_path / "weak.safetensors")
    small = f"checkpoint={first} warmup_steps=0 learning_rate=0.02 final_learning_rate=0.02"
    line = f"train measurement={tmp_path} loss=held_out {QUICK} {small}"
    whole, half = run(f"{line} steps=4"), run(f"{line} steps=2")
    assert "2 slices of 2 scans" in whole.out
    best = max((row for row in trace(whole.folder) if row["val_psnr"]), key=lambda r: r["val_psnr"])
    assert f"that of step {best['step']:.0f}" in whole.out
    assert fingerprint(load_lpn(whole.folder)) == fingerprint(
        load_lpn(whole.folder / "best.safetensors")
    )
    refusal = run(f"train resume={half.folder} steps=4 validation_images=1", check=False).refusal
    assert "validation_images" in refusal
    resumed = run(f"train resume={half.folder} steps=4")
    assert_close(weights(resumed.folder), weights(whole.folder), rtol=0, atol=0)
    assert resumed.out.splitlines()[-2] == whole.out.splitlines()[-2]


@pytest.mark.parametrize("kind", ["counts", "lines"])
def test_a_gpu_learns_what_the_cpu_does(tmp_path, run, kind):
    line = f"train measurement={saved(tmp_path, kind)} loss=held_out {QUICK} steps=2"
    expected = trace(run(f"{line} strategy=cpu").folder)
    with fake_gpu("mps") as rules:
        assert_close(trace(run(f"{line} strategy=gpu").folder), expected, rtol=1e-2, atol=0)
    assert rules.operations > 500


def test_two_ranks_learn_what_one_process_does(tmp_path, run):
    save_lpn(weak_prior(), first := tmp_path / "weak.safetensors")
    keys = f"{QUICK} checkpoint={first} steps=2 batch_size=2 warmup_steps=0"
    line = f"train measurement={saved(tmp_path, 'views')} loss=held_out {keys}"
    alone, shared = run(line).folder, run(f"{line} strategy=ddp_cpu", fresh=True).folder
    assert fingerprint(load_lpn(alone)) != fingerprint(weak_prior())
    assert_close(weights(shared), weights(alone), rtol=1e-3, atol=1e-4)


def test_a_cone_beam_teaches_with_the_rows_that_are_fans(tmp_path):
    write_scan(
        tmp_path / "a", random_phantom(np.random.default_rng(0), 14, 32, is_long=True), 32, 24
    )
    assert scans_in(tmp_path / "a") == [tmp_path / "a"]
    slices = slices_of(tmp_path / "a")
    assert slices.sources[0].planes() == [14, 15, 16, 17]
    problem, judge, _ = slices.validation(slices.validated[0])
    assert unexplained(judge, problem.operator.start(problem.measurement)) < 1


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("loss=held_out", "Give measurement=SCANS"),
        ("measurement={views}", "Give measurement=SCANS"),
        ("slices=3", "slices chooses"),
        ("loss=held_out measurement=[{views},{lines}]", "CT and some MRI"),
        ("loss=held_out measurement={views} crop=[32,32]", "no crop"),
        ("loss=held_out measurement={views} validation_images=0", "validation_images=2"),
        ("loss=held_out measurement={views} architecture=cnn", "needs an LPN"),
        ("loss=held_out measurement={few}", "has 12 views"),
    ],
)
def test_bad_input_is_named(tmp_path, run, keys, cause):
    paths = {kind: saved(tmp_path, kind) for kind in ("views", "lines")}
    np.savez(few := tmp_path / "few.npz", sinogram=discs(DEGREES[::3]), angles=DEGREES[::3])
    assert cause in run(f"train {keys.format(few=few, **paths)}", check=False).refusal


def test_clean_images_are_no_scans():
    with pytest.raises(InputError, match="read_scan"):
        train(np.zeros((2, 16, 16)), EnergyNetwork(8, 3, 1), loss="held_out")


@pytest.mark.parametrize(
    ("scores", "keeps_the_first", "has_guide"),
    [
        ((0, 0.012, 0.018, 0.013), False, False),
        ((0, 0.012, 0.018, 0.02), False, True),
        ((0, 0.02, 0.018, 0.013), True, True),
        ((0, -0.1, 0.005, 0.005), True, True),
    ],
)
def test_a_model_must_beat_the_first_beyond_chance_and_then_its_guide(
    tmp_path, monkeypatch, scores, keeps_the_first, has_guide
):
    """The scores are the first's and the trained one's, each without and with the guide."""

    def is_first(lpn):
        return lpn.weight_law.equal(first.weight_law)

    def score(_, lpn, number):
        return scores[2 * (not is_first(lpn)) + (lpn.guide is not None)]

    first = load_lpn("mri_complex")
    monkeypatch.setattr(HeldOut, "score", score)
    kept = train([saved(tmp_path, "lines")], "mri_complex", loss="held_out", steps=1)
    assert (is_first(kept), kept.guide is not None) == (keeps_the_first, has_guide)
