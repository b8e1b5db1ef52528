import os
import subprocess
from pathlib import Path

import pytest

from lpn_pipeline.reporting import panels
from tests.formats.layouts import write_fastmri_dataset, write_mayo

ROOT = Path(__file__).parents[2]
#: `make test` hands these down, and so may a user's shell.
INHERITED = ("MAKE", "MFLAGS", "MAYO_ROOT", "FASTMRI_ROOT", "EXPERIMENT", "TRAIN", "DATA")


@pytest.fixture(scope="session")
def roots(tmp_path_factory):
    """Tiny datasets in the layouts of Mayo and fastMRI, by the variables that name them."""
    folder = tmp_path_factory.mktemp("data sets")
    write_mayo(folder / "mayo")
    write_fastmri_dataset(folder / "fastmri")
    return {"MAYO_ROOT": folder / "mayo", "FASTMRI_ROOT": folder / "fastmri"}


@pytest.fixture
def small_data(roots, monkeypatch):
    """The arguments with which a figure's script reads those datasets."""
    for variable, folder in roots.items():
        monkeypatch.setenv(variable, str(folder))
    return ["--ct", "mayo", "ct", "--mri", "fastmri", "mri"]


@pytest.fixture
def drawn(monkeypatch):
    """The figures that would have been saved. Rendering them takes longer than the solving."""
    figures = []
    monkeypatch.setattr(panels, "save_figure", lambda figure, _: figures.append(figure))
    return figures


@pytest.fixture
def make(tmp_path):
    """Runs make with its outputs in `tmp_path`, and never lets it install."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith(INHERITED)}

    def run_make(*words, **variables):
        settings = [f"{key}={value}" for key, value in {"OUTPUTS": tmp_path, **variables}.items()]
        return subprocess.run(
            ["make", "--old-file=.venv/installed", *words, *settings],
            cwd=ROOT,
            env=environment | {"WANDB_MODE": "disabled"},
            capture_output=True,
            text=True,
        )

    return run_make
