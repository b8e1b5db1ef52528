"""Does the model explain the scan? Reconstruct from most views, and predict the others."""

import math

import numpy as np
import torch

from lpn_pipeline.ct.acquisition import SliceModel
from lpn_pipeline.ct.sinogram import Sinogram
from lpn_pipeline.ct.survey.geometry import Grid
from lpn_pipeline.ct.survey.levels import SHADOW_LEVEL, contrast, fine_detail
from lpn_pipeline.ct.survey.variance import Errors
from lpn_pipeline.networks.storage import load_lpn
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method, solve

EVERY = 8
#: Above this many times the expected error, the model does not explain the scan.
LIMIT = 2.5
#: As a share of the contrast: what coarse pixels, and any real scanner, may leave unexplained.
_ALLOWANCE = 0.005
#: Of the difference between neighbouring views, this share may be beyond any prediction.
_UNPREDICTABLE = 0.1
#: The limit was set with this prior, which will never be retrained.
_PRIOR = "ct_v1"
_METHOD = Method("envelope", iterations=25, tolerance=1e-3)


@torch.no_grad()
def held_out_error(sinogram: Sinogram, noise: float) -> float:
    """The RMS error on every eighth view, as a multiple of what a sound scan would leave."""
    is_held = np.arange(len(sinogram.degrees)) % EVERY == EVERY // 2
    grid = Grid(math.ceil(2 * sinogram.reach), sinogram.width)
    whole = SliceModel.of(sinogram, grid)
    size, height = whole.projector.geometry.shape[0], contrast(sinogram.filled)
    kept = SliceModel.of(sinogram.views(~is_held), grid, size=size)
    scale = height / (0.25 * sinogram.bins * sinogram.width)
    floor = math.hypot(noise, _ALLOWANCE * height)
    problem = kept.acquisition(scale, Errors(floor, 0.0, None))
    fidelity = Fidelity(problem.operator, problem.measurement)
    image = solve(load_lpn(_PRIOR), fidelity, problem.noise_std, _METHOD).image

    values = whole.sinogram.filled
    is_shaded = values > SHADOW_LEVEL * values.max()
    errors = np.nan_to_num(whole.residual(image, scale))[is_held]
    steps = np.diff(values, axis=0)
    # Air is easy to predict, so a small object must not be let off by its share of the detector.
    count = max(is_shaded.mean(), 0.1) * sinogram.bins
    error = math.sqrt(np.mean((errors**2).sum(1)) / count)
    step = math.sqrt(np.median((steps**2).sum(1)) / count)
    # Walls and wires that are finer than a pixel are in every view, and zingers are not.
    detail = math.sqrt(np.percentile(fine_detail(values).sum(1), 40) / count)
    noise_part = floor * (sinogram.bins / count) ** 0.25
    return error / math.hypot(max(noise_part, detail), _UNPREDICTABLE * step)
