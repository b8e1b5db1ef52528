"""Factories for tests/operators/test_contract.py: from a dtype to an operator and a zero image."""

from functools import partial

import torch

from lpn_pipeline.mri.operators.non_cartesian import NonCartesianMRI
from lpn_pipeline.mri.operators.nufft import Nufft
from lpn_pipeline.mri.operators.trajectories import radial, spiral


def scattered(side, acceleration):
    return torch.rand(3, side * side // acceleration, 2) - 0.5


def non_cartesian(trajectory, shape, sets, real, dtype):
    maps = torch.randn(sets, 3, *shape, dtype=dtype.to_complex())
    operator = NonCartesianMRI(maps.squeeze(0), Nufft(trajectory(max(shape), 2), shape), real)
    return operator, torch.zeros(1, sets, *shape, dtype=dtype if real else maps.dtype)


OPERATORS = [
    partial(non_cartesian, radial, (8, 8), 1, True),
    partial(non_cartesian, spiral, (7, 10), 1, False),
    partial(non_cartesian, scattered, (9, 5), 2, False),
]
