"""The prior of complex MR images: its problems, its training, and when it is chosen."""

import json

import numpy as np
import pytest
import torch
from safetensors import safe_open

from lpn_pipeline import EnergyNetwork, MultiCoilMRI, load_lpn, reconstruct, save_lpn, train
from lpn_pipeline.mri.limits import MAP_ERROR
from lpn_pipeline.training.complex_problems import complex_scan
from tests.formats.layouts import phantom


def test_every_scan_is_its_truth_plus_about_the_stated_noise():
    image, kinds = torch.tensor(phantom(1, (96, 96))[0]), set()
    for seed in range(24):
        scan = complex_scan(image, np.random.default_rng(seed))
        errors = scan.operator.forward(scan.truth[None, None]) - scan.measurement
        noise = torch.view_as_real(errors[scan.measurement != 0]).std().item()
        # Estimated maps miss a few per cent of the signal.
        missed = 0.05 * scan.measurement[scan.measurement != 0].std().item()
        assert 0.9 * scan.noise_std / MAP_ERROR < noise < 1.1 * scan.noise_std + missed
        assert scan.truth.imag.abs().max() > 1e-3
        kinds.add(scan.operator.mask.ndim if isinstance(scan.operator, MultiCoilMRI) else None)
    assert kinds == {1, 2, None}


def test_it_has_no_grain_so_a_real_image_has_the_same_energy_at_any_phase(tmp_path):
    save_lpn(EnergyNetwork(8, 3, 2, complex_images=True), path := tmp_path / "a.safetensors")
    image = 0.5 + 0.02 * torch.rand(1, 1, 12, 12)
    for lpn, is_same in (load_lpn(path), True), (EnergyNetwork(8, 3, 2), False):
        real, turned = (lpn.envelope(each).item() for each in (image, image * np.exp(0.7j)))
        assert (turned == pytest.approx(real, rel=1e-3)) is is_same
    with safe_open(path, "pt") as file:  # an earlier release must ask for an upgrade
        assert file.metadata()["format_version"] == "3"


def test_training_mends_a_weak_one():
    weak, images = load_lpn("mri_complex"), phantom(2, (48, 48))
    weak.weight_law[0] += 2
    keys = {"steps": 4, "batch_size": 2, "warmup_steps": 0, "learning_rate": 0.05, "crop": [48, 48]}
    trained, errors = train(images, weak, **keys), []
    scan = complex_scan(torch.tensor(images[0]), np.random.default_rng(1))
    for lpn in weak, trained:
        result = reconstruct(scan.measurement, scan.operator, lpn, noise_std=scan.noise_std)
        errors.append((result.image - scan.truth).norm())
    assert trained.complex_images and errors[1] < 0.95 * errors[0]


def test_its_guide_trains_and_validates_on_complex_images(run, small_scans):
    keys = "guide.first_passes=2 crop=[16,16] steps=2 validation_images=1 dataset.modality=mri"
    folder = run(f"train experiment=guide checkpoint=mri_complex {small_scans} {keys}").folder
    assert load_lpn(folder).complex_images
    assert json.loads((folder / "metrics.json").read_text())["val_psnr"] > 20


@pytest.mark.parametrize(("real", "name"), [(True, "mri"), (False, "mri_complex")])
def test_the_default_prior_follows_the_image(real, name):
    operator = MultiCoilMRI(torch.ones(1, 16, 16, dtype=torch.complex64), torch.ones(16), real)
    kspace = operator.forward(torch.rand(1, 1, 16, 16))
    chosen, named = (
        reconstruct(kspace, operator, lpn, noise_std=0.1, iterations=2) for lpn in (None, name)
    )
    assert chosen.image.equal(named.image)
