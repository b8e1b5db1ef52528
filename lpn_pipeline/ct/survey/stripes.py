"""Stripes down a sinogram, from bins whose gain is off. Each would be a ring in the image."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.sinogram import filled
from lpn_pipeline.ct.survey.levels import MEDIAN_SIZE, contrast, overall_noise
from lpn_pipeline.ct.survey.margins import block_medians

#: Leaves the broadest sixth of the stripes' spectrum alone, as it may be the object's shape.
_SHAPE = 0.05
_FEWEST_VIEWS, _FEWEST_BINS = 12, 24


class Stripes(NamedTuple):
    #: One for each bin, however uncertain.
    offsets: np.ndarray
    #: Which of them stand out from the rest.
    is_lone: np.ndarray
    #: The typical size of the rest, or 0 if they are too faint to tell.
    level: float


def find_stripes(values: np.ndarray, faintest: float, are_dense: bool | None = None) -> Stripes:
    """What bends the sinogram at the same bin in every run of views. The object's edges move.

    `faintest` is the least contrast to assume. `are_dense` says whether every bin has a stripe,
    and by default that is judged from this slice.
    """
    views, bins = values.shape
    smooth = filled(values)
    height = max(contrast(smooth), faintest)
    if views < _FEWEST_VIEWS or bins < _FEWEST_BINS or not height:
        return Stripes(np.zeros(bins), np.zeros(bins, bool), 0.0)
    blocks = block_medians(np.diff(smooth / height, 2, axis=1), most=6)
    bends = np.median(blocks, 0)
    scatter = ndimage.uniform_filter1d(blocks.var(0, ddof=1), 3) / 2
    scatter += (limits.FAINTEST_STRIPES / 2) ** 2

    # Stripes in every bin show in the quietest part of the detector too.
    local = ndimage.median_filter(np.abs(np.diff(bends)), 15, mode="mirror")
    level = float(np.percentile(local, 10)) / (0.65 * MEDIAN_SIZE * 20**0.5)
    if are_dense is None:
        are_dense = level > max(limits.FAINTEST_STRIPES, np.percentile(scatter / 2, 25) ** 0.5)
    level = float(np.median(local)) / (MEDIAN_SIZE * 20**0.5) if are_dense else 0.0
    floor = max(level, limits.FAINTEST_STRIPES / 4) ** 2
    # Reweighting lets a few offsets be large, and keeps the rest near their usual size.
    offsets = ndimage.maximum_filter1d(np.abs(np.pad(bends, 1, "edge")), 3) / 2
    for _ in range(8):
        variances = floor + np.maximum(offsets**2 - 12 * floor, 0)
        offsets = _offsets(bends, scatter + _SHAPE * floor, variances)
    by_chance = limits.STEADY_STRIPE * np.sqrt(np.pad(scatter, 1, "edge"))
    by_chance = np.maximum(
        by_chance, limits.STRIPE_BY_NOISE * overall_noise(smooth / height) / views**0.5
    )
    is_lone = abs(offsets) > np.maximum(limits.FAINTEST_STRIPE + limits.LONE * level, by_chance)
    return Stripes(height * offsets, is_lone, height * level)


def _offsets(bends: np.ndarray, scatter: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The likeliest offsets of these variances, from second differences of variance `scatter`."""
    weights = 1 / scatter
    bands = np.zeros((3, len(variances)))
    bands[0] = np.convolve(weights, [1, 4, 1]) + 1 / variances
    bands[1, :-1] = np.convolve(weights, [-2, -2])
    bands[2, :-2] = weights
    return linalg.solveh_banded(bands, np.convolve(weights * bends, [1, -2, 1]), lower=True)
