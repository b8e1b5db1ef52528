"""Every example runs, draws its picture, and is shown in the manual."""

import runpy
import sys
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example(script, tmp_path, monkeypatch):
    page = (ROOT / "docs" / "examples.md").read_text(encoding="utf-8")
    assert f"examples/{script.name}" in page and f"images/{script.stem}.png" in page
    if "deepinv" in script.stem and not find_spec("deepinv"):
        pytest.skip("needs deepinv, which `make test-deepinv` installs")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name])
    runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    with Image.open(f"{script.stem}.png") as picture:
        assert (np.asarray(picture.convert("L")) < 200).mean() > 0.2
