"""Films under the prior across frames."""

import numpy as np
import pytest
from PIL import Image

from lpn_pipeline import reconstruct_scan
from tests.formats.layouts import write_cfl
from tests.mri.test_frames import as_bart, beating, in_turns, measured


def error(images, truth):
    return np.linalg.norm(images - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize(("name", "limit"), [("interleaved", 0.05), ("random", 0.045)])
def test_undersampled_cines_need_no_key(shared_data, name, limit):
    folder = shared_data / "raw" / "awkward_mri_2"
    result = reconstruct_scan(folder / f"cine_{name}.cfl")
    assert not result.warnings
    assert error(result.images, np.load(folder / "cine_truth.npy")) <= limit


def test_time_beside_slices_gives_every_image(shared_data):
    path = shared_data / "raw" / "awkward_mri_2" / "cine_time_and_slices.cfl"
    result, alone = reconstruct_scan(path), reconstruct_scan(path, across=False)
    assert not result.warnings
    assert error(result.images, alone.images) < 0.05 and len(np.unique(result.images, axis=0)) == 8


def test_the_command_couples_frames_and_draws_their_film(run, tmp_path):
    images = beating(8)[0]
    path = write_cfl(tmp_path / "cine", as_bart(measured(images) * in_turns(8, 4), 10, 3, 0, 1))
    outcome, truth = run(f"reconstruct measurement={path}"), np.linalg.norm(images, axis=1)
    coupled = np.load(outcome.folder / "reconstruction.npy")
    assert "prior across frames: on" in outcome.out
    assert error(coupled, truth) < 0.7 * error(reconstruct_scan(path, across=False).images, truth)
    with Image.open(outcome.folder / "film.gif") as film:
        assert film.n_frames == 8
        film.seek(3)
        shown = np.asarray(film.convert("L").resize(truth.shape[1:]))
    likeness = [np.corrcoef(shown.ravel(), frame.ravel())[0, 1] for frame in truth[:5]]
    assert np.argmax(likeness) == 3 and (outcome.folder / "volume.png").is_file()
