"""The compiled kernels, in a forked worker and where nothing can be written."""

import os
import subprocess
import sys

import pytest

FORKING = """
import torch
from torch.utils.data import DataLoader
from lpn_pipeline import load_lpn, parallel_beam
from lpn_pipeline.ct.operators.choice import make_projector

projector, prior = parallel_beam((20, 20), 8, 30), load_lpn("ct")
fourier = make_projector(projector.geometry, "fourier")

def work(image):
    image = image.clone().requires_grad_()
    prior.gradient_map()(image).square().sum().backward()
    with torch.no_grad():
        return torch.cat([projector.normal(image), fourier.normal(image), prior(image), image.grad])

image = torch.rand(1, 1, 20, 20)
here = work(image)
[there] = DataLoader([image], None, collate_fn=work, num_workers=1, multiprocessing_context="fork")
assert there.equal(here)
"""

READ_ONLY = """
import importlib, pkgutil, tempfile

def refuse(*arguments, **options):
    raise PermissionError("read-only file system")

# numba probes a folder in this way. Permissions would not stop a test that runs as root.
tempfile.TemporaryFile = refuse
for name in "lpn_pipeline.ct.operators", "lpn_pipeline.networks.kernels":
    for module in pkgutil.iter_modules(importlib.import_module(name).__path__):
        importlib.import_module(f"{name}.{module.name}")

from lpn_pipeline.networks.kernels.energy_forward import _mirrored
assert _mirrored(3, 1, 5).tolist() == [0, 0, 1, 2, 2]
"""


def run_python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_worker_computes_what_its_parent_did():
    run_python(FORKING)


def test_kernels_run_where_no_cache_can_be_written_and_say_so_once():
    assert run_python(READ_ONLY).count("NUMBA_CACHE_DIR") == 1
