from pathlib import Path

import numpy as np
import pytest
import torch

from lpn_pipeline import InputError, load_lpn
from tests.networks.zoo import random_network

PARAMETERS = "SIGMA = 0.05\nACTIVATION = 'huberizedrelu'\nALPHA = 0.8\nHUBER_DELTA = 0.1\n"


def authors_weights(lpn):
    weights = {f"lin.0.{kind}": weight for kind, weight in lpn.first.state_dict().items()}
    weights |= {f"lin.{layer}.weight": w.data for layer, w in enumerate(lpn.hidden, start=1)}
    weights |= {f"res.{key}": weight for key, weight in lpn.skips.state_dict().items()}
    return weights | {"lin_final.weight": lpn.output.data[None], "lin_final.bias": torch.ones(1)}


@pytest.fixture
def lpn():
    return random_network("ct-huberized_relu", dtype=torch.float32)


@pytest.fixture
def run(tmp_path, lpn):
    torch.save(authors_weights(lpn), tmp_path / "model.pt")
    (tmp_path / "training_parameters.txt").write_text(PARAMETERS)
    return tmp_path


@pytest.mark.parametrize("modality", ["ct", "mri"])
def test_the_authors_outputs_are_reproduced(shared_data, modality):
    folder = shared_data / "reference" / f"authors_{modality}"
    image, expected = (torch.from_numpy(np.load(folder / f"{n}.npy")) for n in ("input", "output"))
    lpn = load_lpn(folder)
    with torch.inference_mode():
        error = (lpn(image[None, None])[0, 0] - expected).norm()
    assert lpn.modality == modality
    assert error <= 1e-4 * expected.norm()
    # αx is most of the output, and would hide a fault in the network.
    assert error <= 1e-4 * (expected - lpn.alpha * image).norm()


@pytest.mark.parametrize("prefix", ["", "module.", "_orig_mod.", "_orig_mod.module."])
@pytest.mark.parametrize("file", ["model.pt", "epoch_3.pth"])
def test_checkpoints_of_wrapped_models_load(run, lpn, prefix, file):
    weights = {prefix + key: weight for key, weight in authors_weights(lpn).items()}
    torch.save({"model_state_dict": weights, "step": 7}, run / file)
    image = torch.rand(1, 1, 20, 20)
    assert load_lpn(run / file)(image).equal(lpn(image))


def test_a_pickle_with_code_is_not_executed(run):
    class Touch:
        def __reduce__(self):
            return Path.touch, (run / "executed",)

    torch.save({"lin.0.weight": Touch()}, run / "model.pt")
    with pytest.raises(InputError, match="never unpickled"):
        load_lpn(run)
    assert not (run / "executed").exists()


@pytest.mark.parametrize(
    "changes",
    [
        {"lin_final.weight": 3},
        {"lin.0.weight": torch.tensor(1.0)},
        {"res.1.weight": torch.tensor(1.0)},
        {"lin.3.weight": torch.ones(2, 2)},
        {"extra.weight": torch.ones(1)},
    ],
)
def test_foreign_weights_are_refused(run, lpn, changes):
    torch.save(authors_weights(lpn) | changes, run / "model.pt")
    with pytest.raises(InputError, match=r"model\.pt"):
        load_lpn(run)


def test_the_parameters_suffix_may_be_in_capitals(run, lpn):
    (run / "training_parameters.txt").rename(run / "training_parameters.TXT")
    assert load_lpn(run).settings == lpn.settings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_parameters_are_read_however_they_were_typed(run, encoding):
    text = (
        "Résumé\r\n\r\n# ALPHA = 0.1\r\n alpha=.7  # tuned\r\nDEVICE = device(type='cuda')\r\n"
        "SIGMA\t=\xa05e-2\r\nACTIVATION = “Huberized_ReLU” # smooth\r\nHUBER_DELTA = '0.2'"
    )
    (run / "training_parameters.txt").write_bytes(text.encode(encoding))
    lpn = load_lpn(run)
    assert lpn.settings == {"alpha": 0.7, "width": 3, "activation": "huberized_relu", "delta": 0.2}
    assert lpn.weight_factor(torch.ones(4)).item() == pytest.approx(0.05**2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ALPHA = 0.8\n", "", "no line 'ALPHA"),
        ("0.8", "0,8", "ALPHA = 0,8"),
        ("0.8", "1.5", "ALPHA = 1.5"),
        ("0.05", "True", "SIGMA = True"),
        ("0.05", "1e999", "SIGMA = 1e999"),
        ("0.05", "1e-200", "SIGMA = 1e-200"),
        ("0.05", "{[]: 1}", "SIGMA"),
        ("0.1\n", "0.1\nALPHA = 0.5\n", "ALPHA.*0.5.*0.8"),
        ("huberizedrelu", "gelu", "ACTIVATION = .*gelu"),
    ],
)
def test_bad_parameters_name_the_file_and_the_line(run, old, new, message):
    (run / "training_parameters.txt").write_text(PARAMETERS.replace(old, new))
    with pytest.raises(InputError, match=f"training_parameters.txt.*{message}"):
        load_lpn(run)


def test_missing_parameters_are_named(run):
    (run / "training_parameters.txt").unlink()
    with pytest.raises(InputError, match=r"training_parameters\.txt"):
        load_lpn(run)
