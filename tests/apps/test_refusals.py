"""Bad input gets one message with its cause and fix, and leaves no result behind."""

import re

import numpy as np
import pytest
import torch
from safetensors.numpy import save_file

from lpn_pipeline import save_lpn
from lpn_pipeline.networks.icnn import PaperCT
from tests.formats import layouts
from tests.formats.test_limits import write_huge

IMAGES = "dataset=folder dataset.root=images.npy"
REFUSALS = {
    "dataset=folder dataset.root=empty": "empty holds no images.*Point it at",
    "dataset=folder dataset.root=missing": "dataset.root=missing does not exist. Set",
    "dataset=folder dataset.root=007": "007 holds no images",
    IMAGES: "images.npy does not say whether it is CT or MRI. Set",
    "measurement=missing.h5": "missing.h5 does not exist. Check",
    "measurement=truncated.h5": "truncated.h5 is damaged .*truncated.* again",
    "measurement=nan.npy": "nan.npy holds NaN.*Replace",
    "measurement=objects.npy": "objects.npy .*objects.*Save",
    "measurement=zeros.npy": "zeros.npy holds only zeros. Export",
    "measurement=huge.h5": "huge.h5 claims.*raise max_gigabytes",
    "measurement=cube.npy": "cube.npy .*ambiguous. Set scan.coil_axis",
    "measurement=uncalibrated.npy": "uncalibrated.npy: .*no calibration region.*problem.coil_maps",
    "measurement=uncalibrated.npy problem=mri_r4": "already undersampled.*Use problem=mri",
    "measurement=sinogram.npy problem=ct_low_dose": "sinogram.npy: .*180 angles.*Use problem=ct",
    "measurement=sinogram.npy problem=ct_low_dose scan.centre=3": "scan.centre does not apply",
    "measurement=sinogram.npy scan.sets=2": "scan.sets does not apply to CT. Leave it out",
    "measurement=sinogram.npy scan.size=100000": "scan.size=100000 .*max_gigabytes",
    f"{IMAGES} problem=mri problem.mask=sinogram.npy": "problem.mask .*does not fit.*Give",
    f"{IMAGES} problem=mri problem.coil_maps=nan.npy": "nan.npy holds NaN",
    f"{IMAGES} problem=ct slices=[7]": r"slices=\[7\] is out of range. Use .* 0 to 2",
    f"{IMAGES} problem=ct checkpoint=brain": "checkpoint=brain is not a model. Give",
    f"{IMAGES} problem=ct checkpoint=newer.safetensors": "newer.safetensors .*99.*Upgrade",
    f"{IMAGES} problem=ct checkpoint=relu.safetensors algorithm=scaled": "ReLU. Use algorithm=",
    "algorithm=averaged lambda=1.5": "lambda=1.5 is out of range. Use 0 < lambda ≤ 1",
    "algorithm=scaled gamma=0": "gamma=0 is out of range. Use 0 < gamma ≤ 1",
    "algorithm=pgd eta=1": "eta=1 is out of range. Use 0 < eta < 1",
    "strength=high": "strength is not valid.*--cfg job",
    "slices=0": "slices=0 is out of range. Use a count",
    "algoritm=pgd": "no key algoritm.*--cfg job",
    "problem=mri_r3": "no problem=mri_r3. Use one of .*mri_r4",
    "gamma=0.1,0.3": "gamma=0.1,0.3 has several values. Add -m",
    "scan.h5": "'scan.h5' cannot be read. Write key=value",
    "hydra.run.dir=images.npy/run": "images.npy/run cannot be written.*hydra.run.dir",
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, kspace = tmp_path_factory.mktemp("bad"), layouts.coil_kspace()
    (folder / "empty").mkdir()
    (folder / "007").mkdir()
    layouts.write_fastmri(folder / "truncated.h5")
    (folder / "truncated.h5").write_bytes((folder / "truncated.h5").read_bytes()[:50_000])
    write_huge(folder / "huge.h5")
    late_nan = kspace.copy()
    late_nan[-1, -1, -1, -1] = np.nan
    arrays = {
        "images": layouts.phantom(),
        "nan": late_nan,
        "objects": np.array([{"kspace": 1}, None]),
        "zeros": 0 * kspace,
        "cube": np.ones((16, 16, 16), np.complex64),
        "uncalibrated": kspace[0] * (np.arange(40) % 2),
        "sinogram": np.ones((20, 30)),
    }
    for name, values in arrays.items():
        np.save(folder / name, values)
    save_file({"weight": np.ones(1)}, folder / "newer.safetensors", {"format_version": "99"})
    save_lpn(PaperCT(width=1, activation="relu"), folder / "relu.safetensors")
    return folder


@pytest.mark.parametrize("keys", REFUSALS)
def test_refusal(run, files, keys):
    outcome = run(f"reconstruct {keys}", cwd=files, check=False)
    assert re.search(REFUSALS[keys], outcome.refusal)
    assert outcome.err == f"{outcome.refusal}\n"
    assert not list(files.glob("outputs/*/*"))


def test_running_out_of_memory_gets_a_message(run, files, monkeypatch):
    monkeypatch.setattr("lpn_pipeline.pipeline.choice.load_lpn", lambda _: torch.empty(2**58))
    outcome = run(f"reconstruct {IMAGES} problem=ct", cwd=files, check=False)
    assert "does not fit in memory" in outcome.refusal
