"""Nothing runs in reduced precision, and the caller's settings come back as they were."""

import json
import subprocess
import sys

import torch

from lpn_pipeline import load_lpn

#: torch's settings cannot be put back to their defaults, so each case gets a fork of one process.
SCRIPT = """
import json, os, torch
from lpn_pipeline import load_lpn, reconstruct, regulariser
from lpn_pipeline.networks.total_variation import TotalVariation

b = torch.backends
OPERATIONS = ["cuda.matmul", "cudnn.conv", "mkldnn.matmul", "mkldnn.conv"]
NEW = [f"b.{name}.fp32_precision" for name in OPERATIONS] if hasattr(b, "fp32_precision") else []
OLD = ["b.cudnn.allow_tf32", "b.cuda.matmul.allow_tf32", "torch.get_float32_matmul_precision()"]
CASES = ["pass", "b.cuda.matmul.allow_tf32 = True", "b.cudnn.allow_tf32 = False"]
CASES += [f"torch.set_float32_matmul_precision('{level}')" for level in ("high", "medium")]
if NEW:
    CASES += [f"b.fp32_precision = '{level}'" for level in ("tf32", "ieee")]
    CASES += [f"b.{name}.fp32_precision = 'tf32'" for name in ("cudnn", *OPERATIONS[:2])]
    CASES += ["b.cudnn.conv.fp32_precision = 'ieee'", "b.mkldnn.conv.fp32_precision = 'bf16'"]

def read(expression):
    try:
        return eval(expression)
    except RuntimeError:
        return "raises"

class Spy(TotalVariation):
    def evaluate_planes(self, planes):
        seen.update(map(read, NEW or OLD))
        return super().evaluate_planes(planes)

class Identity:
    forward = adjoint = staticmethod(lambda image: image)

for case in CASES:
    if os.fork() == 0:
        exec(case)
        before, seen, image = list(map(read, NEW + OLD)), set(), torch.rand(1, 1, 8, 8)
        Spy()(image), regulariser(Spy(), image)
        reconstruct(image, Identity(), Spy(), noise_std=0.1, iterations=1, tolerance=0)
        print(json.dumps([case, before, list(map(read, NEW + OLD)), list(seen)]), flush=True)
        os._exit(0)
    assert os.wait()[1] == 0, case
"""


def test_every_way_of_lowering_the_precision_is_overruled_and_then_restored():
    lines = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True).splitlines()
    assert len(lines) >= 5
    for case, before, after, seen in map(json.loads, lines):
        assert seen and set(seen) <= {"ieee", "none", False, "highest"}, case
        assert after == before, case


def test_autocast_does_not_reach_the_network():
    lpn, image = load_lpn("ct"), torch.rand(1, 1, 16, 16, requires_grad=True)
    expected = lpn(image)
    with torch.autocast("cpu"):
        assert lpn(image).equal(expected)
