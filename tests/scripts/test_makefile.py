"""Which figures make redraws, and the paper's path from the data to a figure."""

import re
import sys
from pathlib import Path

import pytest
from PIL import Image

from lpn_pipeline.networks.icnn import PaperCT, PaperMRI
from lpn_pipeline.networks.storage import load_lpn
from scripts.figures.materials import Material

CT, MRI = (
    {f"{problem}-{algorithm}" for problem in pair for algorithm in ("pgd", "averaged", "scaled")}
    for pair in (("ct_low_dose", "ct_sparse_view"), ("mri_r2", "mri_r4"))
)
BY_ICNNS = {f"{figure}-icnn" for figure in CT | MRI}
CT, MRI = (figures | {f"{figure}-icnn" for figure in figures} for figures in (CT, MRI))
OF_CT, OF_MRI = CT | {"convergence", "ct_weight"}, MRI | {"convergence"}
EVERY_FIGURE = OF_CT | OF_MRI | {"huber"}

RECORDING_PYTHON = """#!/bin/sh
if [ "$1" = train.py ]; then
  folder=${4#hydra.run.dir=} && mkdir -p "$folder" && touch "$folder/model.safetensors"
  echo "made $2"
else
  mkdir -p "$(dirname "$3")" && touch "$3"
  echo "made $(basename "$3" .png)"
fi
"""


@pytest.fixture
def made(make, tmp_path):
    """The names of what a call of make built, with a Python that only leaves empty files."""
    python = tmp_path / "python"
    python.write_text(RECORDING_PYTHON)
    python.chmod(0o755)

    def names(*words, **variables):
        done = make(*words, BIN=tmp_path, **variables)
        assert done.returncode == 0, done.stderr
        return set(re.findall(r"^made (.+)", done.stdout, re.M))

    return names


def test_each_figure_has_a_listed_target_and_is_drawn_once(make, made):
    assert set(re.findall(r"figure-(\S+)", make("help").stdout)) == EVERY_FIGURE
    assert made("figure-mri_r2-scaled") == {"mri_r2-scaled"}
    assert made("figures") == EVERY_FIGURE - {"mri_r2-scaled"}
    assert not made("figures")


@pytest.mark.parametrize(
    ("changed", "redrawn"),
    [
        ("lpn_pipeline/weights/ct.safetensors", OF_CT),
        ("lpn_pipeline/weights/ct_denoiser.safetensors", OF_CT),
        ("lpn_pipeline/weights/mri.safetensors", OF_MRI),
        ("lpn_pipeline/weights/tv_ct.safetensors", {"convergence"}),
        ("lpn_pipeline/solvers/proximal.py", EVERY_FIGURE - {"huber"}),
        ("lpn_pipeline/ct/operators/strip_kernel.py", EVERY_FIGURE - {"huber"}),
        ("lpn_pipeline/reporting/panels.py", EVERY_FIGURE),
        ("scripts/figures/result.py", CT | MRI),
        ("scripts/figures/curves.py", {"convergence", "ct_weight"}),
        ("scripts/demo.py", set()),
    ],
)
def test_a_change_redraws_only_what_depends_on_it(made, changed, redrawn):
    made("figures")
    assert made("figures", f"--what-if={changed}") == redrawn


def test_other_data_redraws_its_modality_and_so_does_going_back(made, roots):
    made("figures")
    assert made("figures", MAYO_ROOT=roots["MAYO_ROOT"]) == OF_CT
    assert made("figures") == OF_CT


def test_the_papers_networks_train_once_for_each_setting(made, roots):
    paper, trainings = {"EXPERIMENT": "paper", **roots}, {"dataset=mayo", "dataset=fastmri"}
    of_networks = (OF_CT | OF_MRI) - BY_ICNNS
    assert made("figures", **paper) == of_networks | {"huber"} | trainings
    assert made("figures", "--what-if=lpn_pipeline/networks/icnn.py", **paper) == of_networks
    assert made("figures", TRAIN="steps=2", **paper) == of_networks | trainings
    assert made("figures", **paper) == of_networks


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("figures EXPERIMENT=papr", "Use EXPERIMENT=paper"),
        ("figures TRAIN=steps=2", "Add EXPERIMENT=paper"),
        ("figure-ct_weight MAYO_ROOT=nowhere", "nowhere does not exist. Set MAYO_ROOT"),
        ("figures EXPERIMENT=paper MAYO_ROOT=. FASTMRI_ROOT=nowhere", "Set FASTMRI_ROOT"),
        ("benchmark-quality", "DATA=folder"),
    ],
)
def test_a_wrong_variable_is_refused_before_any_work(make, tmp_path, line, fix):
    done = make(*line.split())
    assert done.returncode and fix in done.stderr
    assert not any(tmp_path.iterdir())


def test_one_modalitys_figure_needs_no_data_of_the_other(made, roots):
    variables = {"EXPERIMENT": "paper", "MAYO_ROOT": roots["MAYO_ROOT"], "FASTMRI_ROOT": "nowhere"}
    assert made("figure-ct_weight", **variables) == {"dataset=mayo", "ct_weight"}


@pytest.mark.parametrize(
    ("figure", "dataset", "network"),
    [("ct_sparse_view-pgd", "mayo", PaperCT), ("mri_r4-scaled", "fastmri", PaperMRI)],
)
def test_the_papers_path_trains_and_draws(make, roots, tmp_path, figure, dataset, network):
    done = make(
        f"figure-{figure}",
        BIN=Path(sys.executable).parent,
        EXPERIMENT="paper",
        TRAIN="architecture.width=2 steps=2 batch_size=2 'crop=[32,32]' validation_images=1",
        **roots,
    )
    assert done.returncode == 0, done.stderr
    (model,) = tmp_path.glob("figures-paper/models/*/model.safetensors")
    assert type(load_lpn(model)) is network
    assert "of width 2, trained for 2 steps" in Material(dataset, str(model)).describe()
    with Image.open(tmp_path / "figures-paper" / f"{figure}.png") as image:
        assert image.convert("L").getextrema() == (0, 255)
