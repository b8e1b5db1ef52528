"""Training a guide: its problems, its optimiser, and the command."""

import json

import numpy as np
import pytest
import torch

from lpn_pipeline import load_lpn
from lpn_pipeline.training.guide.examples import BLOB_WEIGHT, GuideExamples
from lpn_pipeline.training.guide.muon import STEP_RMS, Muon
from lpn_pipeline.training.guide.problems import PERIOD, random_acquisition, with_blobs
from lpn_pipeline.training.guide.specimens import specimen
from lpn_pipeline.training.plan import Plan
from tests.apps.trainings import blank_figures  # noqa: F401
from tests.formats.layouts import phantom

GUIDE = (
    "train experiment=guide checkpoint=ct_v1 guide.width=8 guide.first_passes=2 crop=[16,16] "
    "batch_size=4 warmup_steps=0 validation_images=0"
)


@pytest.mark.parametrize("modality", ["ct", "mri"])
def test_every_problem_of_the_family_measures_its_truth(modality):
    image, kinds = torch.tensor(phantom(1, (48, 48))[0]), set()
    lpn = load_lpn(f"{modality}_v1")
    for seed in range(12):
        case, _ = random_acquisition(image, lpn, PERIOD[modality] - 1, np.random.default_rng(seed))
        start = case.operator.start(case.measurement)[0, 0]
        start = start.abs() if start.is_complex() else start
        assert np.corrcoef(start.flatten(), case.truth.flatten())[0, 1] > 0.6
        kinds.add(type(case.operator))
    assert len(kinds) > 1


def test_a_stack_of_specimens_has_neighbours_that_are_alike():
    likenesses = []
    for seed in range(6):
        stack = specimen(8, 96, np.random.default_rng(seed))
        assert stack.min() >= 0 and 0.2 < stack[stack > 0.1].median() < 1.2
        likenesses.append([(stack[0] - stack[k]).norm() for k in (1, 7)])
    near, far = np.mean(likenesses, 0)
    assert 0 < near < 0.7 * far


def test_the_blobs_of_an_example_count_more(tmp_path):
    plan = Plan(1, 1, 1, (96, 96), seed=1)
    examples = GuideExamples(np.full((1, 96, 96), 0.5, "f4"), plan, load_lpn("ct_v1"), 1, tmp_path)
    image, *_, wanted, weights = examples.first_pass(0)["planes"]
    truth = (image + 1) / 2 + wanted
    assert set(weights.unique().tolist()) == {1, BLOB_WEIGHT}
    assert (truth[weights > 1] - truth.median()).abs().median() > 0.015


def test_blobs_are_faint_of_both_signs_and_only_in_tissue():
    image = torch.zeros(200, 200)
    image[:, 100:] = 0.5
    added = with_blobs(image, (0.05, 0.05), np.random.default_rng(0)) - image
    assert -0.11 < added.min() < -0.04 and 0.04 < added.max() < 0.11
    assert not added[:, :75].any()


@pytest.mark.parametrize("shape", [(6, 4, 3, 3), (12, 4, 1, 1)])
def test_muons_step_is_near_the_polar_factor_of_the_gradient(shape):
    weight, gradient = torch.nn.Parameter(torch.zeros(shape)), torch.randn(shape)
    weight.grad = gradient.clone()
    Muon([{"params": [weight], "orthogonal": True, "decay": 0}], lr=1).step()
    left, _, right = torch.linalg.svd(gradient.flatten(1), full_matrices=False)
    step = -weight.detach().flatten(1) / (STEP_RMS * max(gradient.flatten(1).shape) ** 0.5)
    in_its_basis = left.T @ step @ right.T
    torch.testing.assert_close(in_its_basis, in_its_basis.diag().diag(), atol=1e-4, rtol=0)
    assert ((in_its_basis.diag() - 1).abs() < 0.35).all()


def test_a_guide_learns_and_leaves_its_prior_alone(run, small_scans):
    keys = "steps=100 learning_rate=2e-2 crop=[32,32] guide.width=16"
    folder = run(f"{GUIDE} {small_scans} {keys}").folder
    losses = np.loadtxt(folder / "trace.csv", delimiter=",", skiprows=1, usecols=1)
    assert losses[-20:].mean() < 0.6 * losses[:20].mean()
    trained, prior = load_lpn(folder).state_dict(), load_lpn("ct_v1").state_dict()
    assert all(trained[name].equal(weight) for name, weight in prior.items())
    assert not (folder / "first_passes").exists()

    result = run(f"reconstruct {small_scans} checkpoint={folder} iterations=5").folder
    assert json.loads((result / "run.json").read_text())["resolved"]["algorithm"] == "guided"
    assert (result / "trace.csv").read_text().splitlines()[-1].endswith(",2")


def test_resuming_and_two_ranks_give_the_guide_of_one_unbroken_process(run, small_scans):
    line = f"{GUIDE} {small_scans} final_learning_rate=3e-3"
    whole, half = (run(f"{line} steps={steps}").folder for steps in (4, 2))
    run(f"train resume={half} steps=4")
    shared = run(f"{line} steps=4 strategy=ddp_cpu", fresh=True).folder
    expected = load_lpn(whole).state_dict()
    torch.testing.assert_close(load_lpn(half).state_dict(), expected)
    torch.testing.assert_close(load_lpn(shared).state_dict(), expected, atol=1e-4, rtol=1e-3)


def test_a_prior_that_is_trained_further_loses_its_guide(run, small_scans):
    outcome = run(f"train {small_scans} checkpoint=ct steps=1 crop=[16,16] validation_images=0")
    assert load_lpn("ct").guide and load_lpn(outcome.folder).guide is None
    assert "guide" in outcome.out


def test_a_guide_needs_a_prior(run):
    assert "checkpoint=ct" in run("train experiment=guide", check=False).refusal
