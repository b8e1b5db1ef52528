import json

import pytest
import torch
from safetensors import safe_open
from safetensors.torch import load_file, save_file

from lpn_pipeline import InputError, load_lpn, save_lpn
from lpn_pipeline.networks.storage import load_as_stored
from tests.networks.zoo import NETWORKS, Quadratic, random_network


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.safetensors"


def rewrite(path, **changes):
    with safe_open(path, "pt") as file:
        metadata = file.metadata()
    weights = {name: weight.clone() for name, weight in load_file(path).items()}
    save_file(weights, path, metadata | changes)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_saved_model_comes_back_the_same(name, path):
    lpn, image = random_network(name, dtype=torch.float32), torch.rand(1, 1, 20, 17)
    lpn.modality = "mri"
    lpn.assume_denoiser(0.2)
    save_lpn(lpn, path)
    for loaded in (load_lpn(path), load_lpn(str(path.parent))):
        assert (type(loaded), loaded.settings, loaded.modality) == (type(lpn), lpn.settings, "mri")
        assert loaded(image).equal(lpn(image))
        assert loaded.weight_factor(torch.tensor([1, 2, 3, 4])).item() == pytest.approx(0.04)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("name", ["energy-2", "ct-softplus"])
def test_a_model_loaded_in_inference_mode_works_in_it_and_trains_after_it(name, path):
    save_lpn(random_network(name, dtype=torch.float32), path)
    image = torch.rand(1, 1, 16, 16)
    with torch.inference_mode():
        lpn = load_lpn(path)
        inside = lpn(image)
    lpn(image.clone().requires_grad_()).sum().backward()
    outside = lpn.requires_grad_()(image)
    outside.square().sum().backward()
    torch.testing.assert_close(inside, outside)


def test_loading_leaves_the_random_stream_alone(path):
    save_lpn(random_network("ct-relu"), path)
    state = torch.get_rng_state()
    load_lpn(path)
    assert torch.get_rng_state().equal(state)


def test_negative_weights_are_mended_with_a_warning_unless_verifying(path, caplog):
    lpn = random_network("mri-relu")
    lpn.hidden[2][0, 0, 0, 0] = -1
    save_lpn(lpn, path)
    assert load_as_stored(path).hidden[2].min() == -1
    assert load_lpn(path).hidden[2].min() == 0
    assert "negative weights" in caplog.text


def test_weights_that_are_not_finite_are_refused(path):
    lpn = random_network("mri-relu")
    lpn.output[0] = torch.nan
    save_lpn(lpn, path)
    with pytest.raises(InputError, match="NaN"):
        load_lpn(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": "99"}, "Upgrade"),
        ({"format_version": "one"}, "damaged"),
        ({"settings": "{"}, "damaged"),
        ({"settings": "[]"}, "damaged"),
        ({"settings": json.dumps({"height": 3})}, "damaged"),
        ({"settings": json.dumps({"width": 5})}, "do not fit"),
        ({"settings": json.dumps({"width": 3, "alpha": 1.5})}, "model.safetensors.*alpha=1.5"),
        ({"architecture": "this.Zen"}, r"plugins=\[this\]"),
        ({"architecture": "transformer"}, "transformer.*Upgrade"),
    ],
)
def test_wrong_metadata_is_explained(path, changes, message):
    save_lpn(random_network("ct-relu"), path)
    rewrite(path, **changes)
    with pytest.raises(InputError, match=message):
        load_lpn(path)


@pytest.mark.parametrize("kept", [0, 5, 100, -4])
def test_a_truncated_file_is_called_damaged(path, kept):
    save_lpn(random_network("energy-1"), path)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match="damaged"):
        load_lpn(path)


def test_other_files_and_names_are_refused(path):
    for missing in (path, path.parent, "no_such_prior", "x" * 5000, "~no_such_user/model"):
        with pytest.raises(InputError, match="is not a model"):
            load_lpn(missing)
    save_file({"weight": torch.ones(3)}, path)
    with pytest.raises(InputError, match="not a model of lpn-pipeline"):
        load_lpn(path)


def test_a_users_subclass_is_saved_and_loaded(path):
    save_lpn(Quadratic(alpha=0.4), path)
    loaded = load_lpn(path)
    assert (type(loaded), loaded.alpha) == (Quadratic, 0.4)


def test_a_subclass_may_tie_weights_and_be_redefined_as_in_a_notebook(path):
    def define():
        class Tied(Quadratic):
            def __init__(self, alpha=0.3):
                super().__init__(alpha)
                self.first = self.second = torch.nn.Parameter(torch.rand(3))

        return Tied

    old, newest = define()(), define()
    save_lpn(old, path)
    loaded = load_lpn(path)
    assert type(loaded) is newest
    assert loaded.second.equal(old.first)


@pytest.mark.parametrize("name", ["ct", "mri", "tv_ct", "tv_mri"])
def test_bundled_priors_denoise(name):
    lpn, clean = load_lpn(name), torch.full((1, 1, 24, 24), 0.5)
    noisy = clean + 0.005 * torch.randn_like(clean)
    assert lpn.modality == name.removeprefix("tv_")
    assert (lpn(noisy) - clean).norm() < (noisy - clean).norm()
