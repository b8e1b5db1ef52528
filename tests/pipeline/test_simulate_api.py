"""`simulate`, `score` and `export=problem` give the command's very problem."""

import json

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf
from skimage.metrics import peak_signal_noise_ratio

from lpn_pipeline import InputError, MultiCoilMRI, parallel_beam, reconstruct, score, simulate
from lpn_pipeline.apps.commands import CONF
from lpn_pipeline.pipeline.keys import ProblemKeys
from lpn_pipeline.pipeline.problems import DEFAULT_PROBLEMS, NAMED_PROBLEMS, with_keys

pytestmark = pytest.mark.usefixtures("no_figures")

IMAGES = np.random.default_rng(0).random((2, 4, 4), np.float32).repeat(6, 1).repeat(6, 2)


def test_the_named_problems_are_those_of_the_command():
    options = {path.stem: ProblemKeys(**OmegaConf.load(path)) for path in CONF.glob("problem/*")}
    assert {
        name: with_keys(NAMED_PROBLEMS[DEFAULT_PROBLEMS[keys.modality]], keys)
        for name, keys in options.items()
        if name not in ("auto", "ct", "mri")
    } == NAMED_PROBLEMS


@pytest.mark.parametrize(
    ("name", "described"),
    [
        ("ct_low_dose", {"degrees", "geometry"}),
        ("ct_poisson", {"degrees", "geometry", "weights"}),
        ("mri_r4", {"coil_maps", "mask"}),
        ("mri_radial", {"coil_maps", "trajectory"}),
    ],
)
def test_python_the_command_and_the_export_agree(run, tmp_path, name, described):
    np.save(tmp_path / "images.npy", IMAGES)
    keys = f"problem={name} seed=4 slices=all algorithm=tv iterations=3 export=problem"
    folder = run(f"reconstruct dataset=folder dataset.root={tmp_path} {keys}").folder
    problem = simulate(IMAGES, name, seed=4)
    tv = {"algorithm": "tv", "iterations": 3}
    images = [
        reconstruct(p.measurement, p.operator, noise_std=p.noise_std, **tv)[0] for p in problem
    ]
    np.testing.assert_array_equal(torch.cat(images)[:, 0], np.load(folder / "reconstruction.npy"))
    metrics = json.loads((folder / "metrics.json").read_text())
    assert score(torch.cat(images), problem.truth) == pytest.approx(
        (metrics["psnr"], metrics["ssim"])
    )
    together = reconstruct(problem.measurement, problem.operator, noise_std=problem.noise_std, **tv)
    assert score(together.image, IMAGES).psnr == pytest.approx(metrics["psnr"], abs=1)

    stored = dict(np.load(folder / "problem" / "volume_000.npz"))
    common = {"format_version", "slices", "measurement", "start", "truth", "noise_std"}
    assert set(stored) == common | described
    np.testing.assert_array_equal(stored["measurement"], problem.measurement)
    np.testing.assert_array_equal(stored["truth"], IMAGES)
    assert stored["noise_std"].tolist() == [each.noise_std for each in problem]
    assert score(stored["start"], stored["truth"]).psnr == pytest.approx(metrics["start_psnr"])
    if name == "mri_r4":  # the model of the manual, in plain NumPy, leaves only the noise
        coils = np.fft.ifftshift(stored["coil_maps"] * stored["truth"][:, None], (-2, -1))
        kspace = np.fft.fftshift(np.fft.fft2(coils, norm="ortho"), (-2, -1))
        noise = (stored["measurement"] - kspace)[1][..., stored["mask"][1] > 0]
        assert noise.real.std() == pytest.approx(stored["noise_std"][1], rel=0.05)


def test_keys_and_operators_change_the_problem():
    assert simulate(IMAGES[0], "ct_low_dose", angles=7, bins=30).measurement.shape == (1, 1, 7, 30)
    masked = simulate(IMAGES, "mri_r4", mask=np.arange(24) < 5).measurement
    assert masked[..., :5].all() and not masked[..., 5:].any()
    operator = parallel_beam((24, 24), 50, 40)
    problem = simulate(IMAGES, operator, noise_std=0.3)
    noise = problem.measurement - operator.forward(problem.truth)
    assert problem.operator is operator and noise.std().item() == pytest.approx(0.3, rel=0.05)


def test_the_score_is_scikit_images_of_the_clipped_image():
    image = 3 * IMAGES[0] - 0.5
    expected = peak_signal_noise_ratio(2 * IMAGES[0], image.clip(0, 2), data_range=2)
    assert score(torch.tensor(image)[None, None], 2 * IMAGES[0], 2).psnr == pytest.approx(expected)


WRONG_SIZE = MultiCoilMRI(torch.ones(1, 8, 8) + 0j, torch.ones(8))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate(IMAGES, "mri"), "Use ct_low_dose"),
        (lambda: simulate(IMAGES, "mri_r4", angles=3), "no key angles"),
        (lambda: simulate(IMAGES, "ct_low_dose", angles=0), "1 or more"),
        (lambda: simulate(IMAGES, "ct_low_dose", angles=2.5), "whole number"),
        (lambda: simulate(IMAGES, "mri_r4", mask=np.ones(5)), r"shape \(24,\)"),
        (lambda: simulate(IMAGES, "mri_r4", seed=0.5), "0 or more"),
        (lambda: simulate([IMAGES[0], IMAGES[1, 1:]], "mri_r4"), "differ in shape"),
        (lambda: simulate(IMAGES, WRONG_SIZE, noise_std=1), "Build it for that shape"),
        (lambda: score(IMAGES, IMAGES[0]), "same slices"),
        (lambda: score(IMAGES, 255 * IMAGES), "give data_range"),
        (lambda: score(255 * IMAGES, IMAGES), "same scale"),
        (lambda: score(IMAGES * np.nan, IMAGES), "NaN"),
        (lambda: score(None, IMAGES), "Give an array"),
        (lambda: reconstruct(torch.ones(1, 1, 5, 5) + 0j, WRONG_SIZE), "what its forward returns"),
    ],
)
def test_bad_input_is_refused_with_the_fix(call, message):
    with pytest.raises(InputError, match=message):
        call()
