"""The names, arguments and config keys of release 0.1.0 are still there."""

import inspect
import json
from pathlib import Path

import pytest
from omegaconf import OmegaConf

import lpn_pipeline
from lpn_pipeline.apps import commands

STORED = Path(__file__).parent / "0.1.0"
SIGNATURES = {
    "reconstruct": "measurement operator lpn=None * noise_std=None algorithm='envelope' "
    "strength=1.0 iterations=None tolerance=None eta=None lambda_=None gamma=None start=None "
    "callback=None",
    "load_lpn": "name_or_path",
    "save_lpn": "lpn path",
    "regulariser": "lpn image",
    "parallel_beam": "shape angles bins=400",
    "MultiCoilMRI": "maps mask real=True",
    "LPN": "alpha settings",
}
OPTIONS = {
    "activation": "huberized_relu relu softplus",
    "algorithm": "admm averaged envelope pgd ppm scaled tv",
    "architecture": "energy paper paper_ct paper_mri total_variation",
    "dataset": "fastmri folder mayo sample",
    "hydra/launcher": "parallel slurm",
    "problem": "auto ct ct_low_dose ct_sparse_view mri mri_r2 mri_r4",
    "reconstruct/experiment": "paper quick",
    "relaxation": "auto paper",
    "strategy": "auto cpu ddp ddp_cpu gpu",
    "train/experiment": "bundled_ct bundled_ct_slices bundled_mri bundled_mri_slices paper quick",
}


def described(parameter):
    has_default = parameter.default is not parameter.empty
    return f"{parameter.name}={parameter.default!r}" if has_default else parameter.name


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_call_that_worked_still_binds(name):
    positional, _, by_name = (part.split() for part in SIGNATURES[name].partition("*"))
    now = list(map(described, inspect.signature(getattr(lpn_pipeline, name)).parameters.values()))
    assert now[: len(positional)] == positional
    assert set(by_name) <= set(now)
    assert all("=" in added for added in set(now) - {*positional, *by_name})


def test_the_other_names():
    assert {*SIGNATURES, "InputError"} <= set(lpn_pipeline.__all__)
    assert issubclass(lpn_pipeline.InputError, ValueError)
    for name in ("train", "reconstruct", "verify", "report", "SweepFolder"):
        assert callable(getattr(commands, name))
    methods = "evaluate evaluate_planes evaluate_complex_planes envelope potential curvature "
    methods += "largest_curvature gradient_map normaliser weight_factor assume_denoiser project "
    assert {*methods.split(), "non_negative_weights", "growth"} <= set(dir(lpn_pipeline.LPN))


def test_a_result_and_its_records_unpack_as_they_did():
    import torch

    operator = lpn_pipeline.parallel_beam((16, 16), 8, 24)
    sinogram = operator.forward(torch.rand(1, 1, 16, 16))
    image, (record,) = lpn_pipeline.reconstruct(sinogram, operator, iterations=1)
    names = ("iteration", "objective", "step_length", "gradient_norm", "evaluations")
    assert image.shape == (1, 1, 16, 16)
    assert tuple(record) == tuple(getattr(record, name) for name in names)


def keys(config, prefix=""):
    for key, value in config.items():
        yield from keys(value, f"{prefix}{key}.") if isinstance(value, dict) else [prefix + key]


@pytest.mark.parametrize("folder", ["half_ct", "stopped_training"])
def test_every_config_key(run, folder):
    record = json.loads((STORED / folder / "run.json").read_text())
    now = OmegaConf.to_container(OmegaConf.create(run(f"{record['command']} --cfg job").out))
    assert set(keys(record["config"])) <= set(keys(now))


@pytest.mark.parametrize("group", OPTIONS)
def test_every_option_of_a_group(group):
    now = {path.stem for path in (commands.CONF / group).glob("*.yaml")}
    assert set(OPTIONS[group].split()) <= now
