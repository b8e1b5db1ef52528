"""conf/ agrees with the code, and is read without torch."""

import subprocess
import sys
from dataclasses import asdict

import pytest
from omegaconf import OmegaConf

from lpn_pipeline.apps.commands import CONF
from lpn_pipeline.pipeline.choice import ALGORITHM_NAMES
from lpn_pipeline.pipeline.keys import ProblemKeys
from lpn_pipeline.pipeline.problems import PAPER_PROBLEMS


def options(group):
    return {path.stem: OmegaConf.load(path) for path in (CONF / group).glob("*.yaml")}


def test_the_problem_configs_are_the_papers_problems():
    defaults = asdict(ProblemKeys())
    papers = PAPER_PROBLEMS["ct"].keys() | PAPER_PROBLEMS["mri"].keys()
    configs = {name: config for name, config in options("problem").items() if name in papers}
    assert configs.keys() == papers
    for name, config in configs.items():
        stated = asdict(PAPER_PROBLEMS[config.modality][name]) | {"name": name}
        expected = {key: value for key, value in stated.items() if key in defaults}
        merged = OmegaConf.merge(defaults, config)
        assert {key: merged[key] for key in expected} == expected


def test_every_algorithm_has_its_config():
    assert {name: config.name for name, config in options("algorithm").items()} == {
        name: name for name in ("auto", "classical", *ALGORITHM_NAMES)
    }


@pytest.mark.parametrize(
    ("argument", "code", "shown"),
    [("--help", 0, "lpn-reconstruct measurement=scan.h5"), ("gamma=2", 1, "out of range")],
)
def test_help_and_a_refused_config_do_not_import_torch(tmp_path, argument, code, shown):
    script = """
import sys
from lpn_pipeline.apps.commands import reconstruct
try:
    reconstruct()
finally:
    print(*sys.modules)
"""
    command = [sys.executable, "-c", script, argument]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    modules = done.stdout.splitlines()[-1].split()
    assert done.returncode == code and shown in done.stdout + done.stderr
    assert "hydra" in modules and "torch" not in modules
