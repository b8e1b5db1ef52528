"""`read_scan` and `reconstruct_scan` are the command, without Hydra."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from lpn_pipeline import InputError, read_scan, reconstruct_scan, verify
from tests.networks.zoo import Quadratic

STORED = Path(__file__).parents[1] / "released" / "0.1.0"
SINOGRAMS, KSPACE = STORED / "sinograms.npz", STORED / "kspace.npy"


@pytest.mark.parametrize(
    ("path", "line", "arguments"),
    [
        (SINOGRAMS, "", {}),
        (KSPACE, "", {}),
        (
            SINOGRAMS,
            "slices=[1] scan.centre=16 gamma=0.2 iterations=5",
            {"slices": [1], "centre": 16, "gamma": 0.2, "iterations": 5},
        ),
    ],
)
def test_it_gives_what_the_command_writes(run, no_figures, path, line, arguments):
    outcome, result = (
        run(f"reconstruct measurement={path} {line}"),
        reconstruct_scan(path, **arguments),
    )
    metrics = json.loads((outcome.folder / "metrics.json").read_text())
    np.testing.assert_array_equal(result.images, np.load(outcome.folder / "reconstruction.npy"))
    assert list(map(len, result.traces)) == [entry["iterations"] for entry in metrics["slices"]]
    assert result.warnings == metrics["warnings"]
    assert all(note in outcome.out for note in result.notes if "converge" not in note)


def test_it_imports_neither_hydra_nor_lightning_nor_wandb(tmp_path):
    script = f"""
import sys, lpn_pipeline
for path in {[str(SINOGRAMS), str(KSPACE)]}:
    lpn_pipeline.reconstruct_scan(path, [0], iterations=2)
print(*sys.modules)
"""
    modules = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, text=True
    ).split()
    assert "torch" in modules and not {"hydra", "omegaconf", "lightning", "wandb"} & set(modules)
    assert not any(tmp_path.iterdir())


def test_keys_count_the_same_wherever_they_are_given():
    angles = np.arange(30) * 6.0 + 90
    images = [
        reconstruct_scan(scan, range(1), iterations=2, **keys).images
        for scan, keys in [
            (SINOGRAMS, {"centre": 16, "angles": angles}),
            (read_scan(SINOGRAMS, centre=16, angles=angles), {}),
            (read_scan(SINOGRAMS, centre=16), {"angles": list(angles)}),
            (read_scan(SINOGRAMS, centre=16), {}),
        ]
    ]
    assert [np.array_equal(image, images[0]) for image in images] == [True, True, True, False]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"center": 3}, "no key scan.center.*centre"),
        ({"scale": -1}, "scan.scale=-1 is out of range"),
        ({"sets": 2}, "scan.sets does not apply to CT"),
        ({"slices": [2]}, "out of range"),
        ({"algorithm": "envelop"}, "algorithm=envelop is unknown"),
    ],
)
def test_a_wrong_argument_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        reconstruct_scan(SINOGRAMS, **arguments)


def test_verify_is_true_only_for_an_lpn():
    broken = Quadratic()
    broken.alpha = 1
    assert verify(Quadratic()).passed
    assert not (certificate := verify(broken)) and "FAIL" in str(certificate)
