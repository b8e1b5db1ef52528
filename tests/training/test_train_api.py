"""`train`, from Python."""

import signal
from dataclasses import asdict

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf
from torch.nn import functional
from torch.testing import assert_close
from torch.utils.data import TensorDataset

from lpn_pipeline import CNN, ICNN, EnergyNetwork, InputError, MultiCoilMRI, load_lpn, train
from lpn_pipeline.training.recipe import DEFAULTS, Recipe
from tests.apps.trainings import blank_figures, trace, weights  # noqa: F401

pytestmark = pytest.mark.usefixtures("blank_figures")

IMAGES = np.random.default_rng(0).random((4, 4, 4), np.float32).repeat(4, 1).repeat(4, 2)
QUICK = {"iterations": 2, "unrolled_steps": 2}
SMALL = {"steps": 2, "batch_size": 2, "warmup_steps": 0}


class Fade:
    def __init__(self, shape=(16, 16)):
        self.gain = torch.linspace(0.2, 1, shape[1]).expand(shape)

    def forward(self, image):
        return self.gain * image

    adjoint = forward


def energy():
    return EnergyNetwork(8, 3, 1)


ENERGY = "architecture.width=8 architecture.kernel_size=3 architecture.scales=1"
ENERGY += " solver_loss.iterations=2 solver_loss.unrolled_steps=2"


@pytest.mark.parametrize(
    ("network", "arguments", "keys"),
    [
        (
            lambda: ICNN(2, depth=3),
            {"noise_std": 0.03},
            "architecture=icnn architecture.width=2 architecture.depth=3 noise_std=0.03",
        ),
        (
            lambda: CNN(2, 3),
            {"loss": functional.l1_loss},
            "architecture=cnn architecture.width=2 architecture.depth=3 "
            "loss=torch.nn.functional.l1_loss",
        ),
        (
            energy,
            {"problem": {"name": "mri_r2", "acceleration": 3}, "solver_loss": QUICK},
            f"{ENERGY} problem=mri_r2 problem.acceleration=3",
        ),
        (
            energy,
            {"operator": Fade(), "noise_std": 0.05, "solver_loss": QUICK},
            f"{ENERGY} +problem.operator._target_={__name__}.Fade problem.noise_std=0.05",
        ),
    ],
)
def test_it_gives_the_weights_of_the_command(run, tmp_path, network, arguments, keys):
    np.save(tmp_path / "images.npy", IMAGES)
    line = f"train dataset=folder dataset.root={tmp_path} {keys} validation_images=0 seed=3"
    folder = run(f"{line} steps=2 batch_size=2 warmup_steps=0").folder
    torch.manual_seed(3)
    given = network()
    before = {name: weight.clone() for name, weight in given.state_dict().items()}
    trained = train(IMAGES, given, seed=3, **SMALL, **arguments)
    assert_close(trained.state_dict(), weights(folder), rtol=0, atol=0)
    assert_close(given.state_dict(), before, rtol=0, atol=0)
    changed = [
        name for name, weight in trained.state_dict().items() if not weight.equal(before[name])
    ]
    assert len(changed) > 1 and trained.has_weight_law()


@pytest.mark.parametrize("architecture", DEFAULTS)
def test_its_defaults_are_those_of_the_command(run, architecture):
    key = "loss" if architecture == "held_out" else "architecture"
    shown = OmegaConf.create(run(f"train {key}={architecture} --cfg job").out)
    recipe = asdict(Recipe(**DEFAULTS[architecture]))
    assert recipe == {key: shown[key] for key in recipe}


def test_every_kind_of_images_gives_the_same_weights_and_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tensor, network = torch.tensor(IMAGES)[:, None], CNN(2, 2)
    kinds = IMAGES.astype(float), tensor, list(IMAGES), TensorDataset(tensor, torch.arange(4))
    state = torch.get_rng_state()
    with torch.no_grad():
        first, *others = (train(each, network, **SMALL).state_dict() for each in kinds)
    assert_close(others, 3 * [first], rtol=0, atol=0)
    assert torch.get_rng_state().equal(state) and not list(tmp_path.iterdir())


def test_the_best_validated_model_is_kept_beside_the_last(run, tmp_path):
    """The loss throws the network off, so its first step is its best."""
    for split in ("train", "val"):
        (tmp_path / split).mkdir()
        np.save(tmp_path / split / "images.npy", IMAGES)
    keys = "architecture=cnn architecture.width=2 steps=3 validate_every=1 warmup_steps=0"
    outcome = run(f"train dataset=folder dataset.root={tmp_path} {keys} loss={__name__}.brighter")
    scores = [row["val_psnr"] for row in trace(outcome.folder)]
    assert scores[0] > scores[1] > scores[2] and "at step 1, which is in best" in outcome.out

    torch.manual_seed(0)
    rows, settings = [], {"steps": 3, "validate_every": 1, "warmup_steps": 0, "loss": brighter}
    best = train(
        IMAGES, CNN(2), validation=IMAGES, keep_best=True, callback=rows.append, **settings
    )
    assert [row.val_psnr for row in rows] == scores
    stored = load_lpn(outcome.folder / "best.safetensors").state_dict()
    assert_close(best.state_dict(), stored, rtol=0, atol=0)
    assert not stored["layers.10.weight"].equal(weights(outcome.folder)["layers.10.weight"])


def brighter(result, truth):
    return -result.mean()


@pytest.mark.parametrize(
    "measured",
    [
        {"problem": "ct_poisson"},
        {"problem": "mri_radial"},
        {"problem": {"name": "mri_r4", "mask": np.arange(16) % 2}},
        {
            "operator": MultiCoilMRI(torch.ones(1, 16, 16) + 0j, torch.arange(16) > 3, real=False),
            "noise_std": 0.05,
        },
    ],
)
def test_ones_own_loss_scores_the_reconstruction_of_any_problem(measured):
    seen = []

    def loss(result, truth):
        seen.append(functional.mse_loss(result, truth))
        return seen[-1]

    rows, keys = [], {"steps": 1, "batch_size": 1, "crop": (16, 16), "solver_loss": QUICK}
    train(IMAGES, energy(), loss=loss, callback=rows.append, **measured, **keys)
    assert [row.loss for row in rows] == [seen[0].item()] and 0 < rows[0].loss < 0.2


def test_ctrl_c_is_raised_as_anywhere_else():
    def interrupt(row):
        raise KeyboardInterrupt

    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        train(IMAGES, CNN(2, 2), callback=interrupt, **SMALL)
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"images": 255 * IMAGES}, "divide 8-bit images by 255"),
        ({"images": 1e-5 * IMAGES}, r"Scale them to about \[0, 1\]"),
        ({"images": IMAGES[..., None].repeat(3, -1)}, "Give grey images"),
        ({"images": IMAGES[:, None].repeat(3, 1)}, "Give grey images"),
        ({"images": IMAGES + 0j}, "Give its magnitude"),
        ({"images": IMAGES * np.nan}, "NaN"),
        ({"images": IMAGES[:0]}, "is empty"),
        ({"images": "my_folder"}, "Give an array or a tensor"),
        ({"images": torch.utils.data.Dataset()}, "no length"),
        ({"network": torch.nn.Conv2d(1, 1, 3)}, "subclass of LPN"),
        ({"network": EnergyNetwork}, "instance"),
        ({"stepz": 3}, "no key stepz"),
        ({"steps": 2.5}, "type int"),
        ({"steps": -1}, "0 or more"),
        ({"crop": 16}, "height,width"),
        ({"solver_loss": {"steps": 1}}, "no key solver_loss.steps"),
        ({"loss": "huber"}, "one of solver"),
        ({"loss": lambda result, truth: 1.0, "noise_std": 0.1}, "no scalar"),
        ({"loss": lambda result: 1.0, "noise_std": 0.1}, r"take \(result, truth\)"),
        ({}, "Say how they are measured"),
        ({"modality": "ct", "noise_std": 0.1}, "as loss=mse does"),
        ({"operator": Fade()}, "Give noise_std"),
        ({"operator": Fade((8, 8)), "noise_std": 0.1}, "Set crop"),
        ({"operator": Fade(), "noise_std": 0.1, "loss": "mse"}, "as loss=solver does"),
        ({"problem": "mri_r3"}, "mri_r4"),
        ({"problem": "mri_r4", "noise_std": 0.1}, "relative_noise"),
        ({"keep_best": True}, "validation"),
    ],
)
def test_bad_input_is_refused_with_the_fix(changes, message):
    with pytest.raises(InputError, match=message):
        train(**{"images": IMAGES, "network": energy(), "steps": 1} | changes)


def test_a_relative_step_moves_each_weight_by_that_share_of_itself():
    first, keys = ICNN(width=2, depth=2), {"learning_rate": 0.01, "gradient_clip": None}
    trained = train(IMAGES, first, **SMALL | {"steps": 1}, relative_steps=True, **keys)
    # Adam's first step is the learning rate, whatever the gradient.
    before, after = first.first.weight.detach(), trained.first.weight
    size = before.abs() + before.abs().mean((2, 3), keepdim=True) / 10
    assert_close((after - before).abs(), 0.01 * size, rtol=0.01, atol=0)
