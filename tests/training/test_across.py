"""Training a coupling, and its guide, with the command."""

import nibabel
import numpy as np
import pytest
import torch

from lpn_pipeline import InputError, load_lpn, save_lpn, train
from lpn_pipeline.networks.guide import Guide
from tests.pipeline.test_across import blobs

SHORT = "steps=2 crop=[16,24] solver_loss.iterations=2 solver_loss.unrolled_steps=2"


def folder_of(root, values):
    for split in "train", "val":
        (root / split).mkdir()
        nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), root / split / f"{split}.nii")
    return f"dataset.root={root}"


def changed(before, after):
    weights = before.state_dict()
    return [k for k, v in after.state_dict().items() if k not in weights or not v.equal(weights[k])]


def test_a_coupling_and_then_its_guide_train_and_leave_the_rest_alone(run, tmp_path):
    data = folder_of(tmp_path, np.moveaxis(blobs(6, 24), 0, -1)) + " dataset.modality=ct"
    prior = load_lpn("ct_v1")
    prior.guide = Guide(4, 0)
    save_lpn(prior, start := tmp_path / "start.safetensors")
    line = f"train experiment=across_guide {data} {SHORT} guide.first_passes=6 validation_images=0"
    assert "experiment=across" in run(f"{line} checkpoint={start}", check=False).refusal

    first = run(f"train experiment=across {data} {SHORT} checkpoint={start}")
    coupled = load_lpn(first.folder)
    assert "validation PSNR" in first.out
    assert {name.split(".")[0] for name in changed(prior, coupled)} == {"couplings"}
    assert coupled.couplings["slices"].law[1:4].any()

    guided = load_lpn(run(f"{line} checkpoint={first.folder}").folder)
    assert all(name.startswith("couplings.slices.guide.") for name in changed(coupled, guided))
    assert guided.couplings["slices"].guide.last.weight.any()


def test_films_train_the_coupling_across_frames(run, tmp_path):
    data = folder_of(tmp_path, np.moveaxis(blobs(5, 24), 0, -1)[:, :, None])
    line = f"train experiment=across {data} dataset.modality=mri checkpoint=mri_v1 {SHORT}"
    trained = load_lpn(run(f"{line} validation_images=0").folder)
    assert list(trained.couplings) == ["frames"] and trained.couplings["frames"].law[1:4].any()


def test_images_that_are_not_known_to_adjoin_are_refused(run, small_scans):
    outcome = run(f"train experiment=across {small_scans} checkpoint=ct_v1", check=False)
    assert "adjoining slices" in outcome.refusal
    with pytest.raises(InputError, match="which slices are neighbours"):
        train(torch.rand(6, 16, 16), "ct", loss="across")
