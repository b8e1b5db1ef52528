"""The view at θ + 180° mirrors that at θ about the axis, even where the object is cut off."""

import math

import numpy as np
from scipy import fft, ndimage

from lpn_pipeline.ct.survey.moments import FINEST_OFFSET, Fit

#: In bins: the smoothing, and with the axis anywhere, how many at each end it spoils.
_SMOOTHING, _LIGHT_SMOOTHING, _SPOILT = 1.5, 1.0, 2
_LEAST_OVERLAP = 3
#: Two standard errors of a misfit, as a share, times the root of the number of samples in it.
_CHANCE = 8


def fit_mirror_images(sinogram: np.ndarray, degrees: np.ndarray, anywhere: bool = False) -> Fit:
    """Looks for the axis in the middle half of the detector, or with a full turn `anywhere`."""
    middle = (sinogram.shape[1] - 1) / 2
    anywhere = anywhere and middle > 2 * (_SPOILT + _LEAST_OVERLAP)
    smoothing, cut = (_LIGHT_SMOOTHING, _SPOILT) if anywhere else (_SMOOTHING, 0)
    bins = sinogram.shape[1] - 2 * cut
    smooth = ndimage.gaussian_filter1d(sinogram, smoothing, axis=1)
    direct, mirrored = _seams(smooth[:, cut : cut + bins], degrees)
    if not (direct.any() and mirrored.any()):
        return Fit(middle, math.inf, math.inf, 1.0)
    # Entry t of each convolution pairs bin j with bin t − j, for an axis at t / 2.
    ones = np.ones(bins)
    overlaps = np.convolve(ones, ones)
    squares = np.convolve((direct**2 + mirrored**2).mean(0), ones)
    spectrum = (fft.rfft(direct, 2 * bins) * fft.rfft(mirrored, 2 * bins)).mean(0)
    misfits = (squares - 2 * fft.irfft(spectrum)[:-1]) / overlaps
    # Air matches air, so the misfit counts against the variance of what overlaps.
    means = np.convolve((direct + mirrored).mean(0), ones) / (2 * overlaps)
    variances = squares / (2 * overlaps) - means**2
    floor = 1e-4 * variances.max() + np.finfo(float).tiny
    first = _LEAST_OVERLAP if anywhere else bins // 2
    by_chance = 1 + _CHANCE / np.sqrt(overlaps * len(direct))  # a narrow overlap matches easily
    shares = by_chance * (misfits + floor) / (variances + floor)
    best = first + int(shares[first : 2 * bins - 1 - first].argmin())
    if shares[best] > 1:
        return Fit(middle, math.inf, math.inf, 1.0)
    before, at, after = misfits[best - 1 : best + 2]
    curvature = max(before - 2 * at + after, 1e-300)
    shift = np.clip((before - after) / (2 * curvature), -0.5, 0.5)
    misfit = max(at - (before - after) * shift / 4, 0.0)
    independent = direct.size / 10  # each pair appears twice, and smoothing ties about five bins
    uncertainty = max(3 * math.sqrt(misfit / (2 * curvature * independent)), 2 * FINEST_OFFSET)
    unsmoothed = misfit * 2 * math.sqrt(math.pi) * smoothing
    margin = 1.3 + 20 / independent  # few pairs may agree by chance
    return Fit(cut + float(best + shift) / 2, uncertainty, unsmoothed, margin, unsmoothed)


def _seams(sinogram: np.ndarray, degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of rows that agree once the second is mirrored, each pair with one view's noise.

    On the circle of views and mirror images, each view is about the mean of its neighbours.
    """
    views = len(degrees)
    circle = np.concatenate([degrees, degrees + 180]).round(6) % 360
    order = circle.argsort(kind="stable")
    gaps = np.diff(circle[order], append=circle[order[0]] + 360)
    widest = 4 * np.median(np.diff(np.sort(degrees))) if views > 1 else 0
    weights = np.zeros((views, 2 * views))
    for place in np.flatnonzero(order < views):
        before, after, row = gaps[place - 1], gaps[place], weights[order[place]]
        if 0 < before + after <= widest:
            row[order[place]] = 1
            row[order[place - 1]] -= after / (before + after)
            row[order[(place + 1) % len(order)]] -= before / (before + after)
    weights = weights[weights[:, views:].sum(1) < -0.2]
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return weights[:, :views] @ sinogram, -weights[:, views:] @ sinogram
