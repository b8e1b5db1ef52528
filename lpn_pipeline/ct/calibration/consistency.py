"""The centre of rotation and the arc, from the redundancy in a sinogram (angles, bins)."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

_HIGHEST_MOMENT = 16
#: In bins. Nearer the middle than this, interpolation alone explains the difference.
_FINEST_OFFSET = 0.05


class _Fit(NamedTuple):
    centre: float
    uncertainty: float
    misfit: float
    #: The factor by which another misfit must be lower to count as better.
    margin: float


def find_centre(sinogram: np.ndarray, degrees: np.ndarray, noise_std: float) -> float:
    """The bin coordinate of the axis: the detector's middle, unless the data say otherwise."""
    fit, middle = _fit(sinogram, degrees, noise_std), (sinogram.shape[1] - 1) / 2
    return fit.centre if abs(fit.centre - middle) > fit.uncertainty else middle


def find_angles(sinogram: np.ndarray, arcs: tuple[float, ...], noise_std: float) -> np.ndarray:
    """Even steps over the arc, with or without its end, that the views agree with best."""
    views = len(sinogram)
    ends = (True, False) if views % 10 == 1 else (False, True)  # the likelier first: 181, 180
    candidates = [np.linspace(0, arc, views, endpoint=end) for arc in arcs for end in ends]
    fits = [_fit(sinogram, degrees, noise_std) for degrees in candidates]
    best = 0
    for index, fit in enumerate(fits):
        if fit.misfit * fit.margin < fits[best].misfit:
            best = index
    return candidates[best]


def sees_whole_object(sinogram: np.ndarray, noise_std: float) -> bool:
    """Whether both ends of the detector see only air."""
    ends = np.sqrt(np.square(sinogram[:, [0, -1]]).mean(0)).max()
    return bool(ends <= 1.5 * noise_std + 1e-3 * sinogram.max())


def _fit(sinogram: np.ndarray, degrees: np.ndarray, noise_std: float) -> _Fit:
    if len(sinogram) > 3 and sees_whole_object(sinogram, noise_std) and sinogram.sum() > 0:
        return _fit_moments(sinogram, np.radians(degrees))
    return _fit_mirror_images(sinogram, degrees)


def _fit_moments(sinogram: np.ndarray, radians: np.ndarray) -> _Fit:
    """Moment k about the axis holds only the harmonics k, k − 2, ... (Helgason and Ludwig)."""
    views, bins = sinogram.shape
    centroids = sinogram @ (np.arange(bins) - (bins - 1) / 2) / sinogram.sum(1).mean()
    orbit = np.column_stack([np.ones(views), _harmonics(radians, 1)])
    solution = np.linalg.pinv(orbit)
    scatter = np.linalg.norm(centroids - orbit @ (solution @ centroids)) / math.sqrt(views - 3)
    centre = (bins - 1) / 2 + solution[0] @ centroids
    uncertainty = max(3 * scatter * np.linalg.norm(solution[0]), _FINEST_OFFSET)

    positions = (np.arange(bins) - centre) / max(centre, bins - 1 - centre)
    highest = min(_HIGHEST_MOMENT, views // 3)
    moments = sinogram @ np.polynomial.legendre.legvander(positions, highest)
    misfit = 0.0
    for order in range(1, highest + 1):
        basis, moment = _harmonics(radians, order), moments[:, order]
        residual = moment - basis @ np.linalg.lstsq(basis, moment)[0]
        misfit += (2 * order + 1) * residual @ residual
    return _Fit(float(centre), float(uncertainty), misfit, 1 + 20 / (views * highest))


def _harmonics(radians: np.ndarray, order: int) -> np.ndarray:
    phases = np.outer(radians, np.arange(order, -1, -2))
    return np.hstack([np.cos(phases), np.sin(phases)])


def _fit_mirror_images(sinogram: np.ndarray, degrees: np.ndarray) -> _Fit:
    """The view at θ + 180° mirrors that at θ about the axis, even where the object is cut off."""
    bins = sinogram.shape[1]
    direct, mirrored = _seams(ndimage.gaussian_filter1d(sinogram, 1.5, axis=1), degrees)
    if not (direct.any() and mirrored.any()):
        return _Fit((bins - 1) / 2, math.inf, math.inf, 1.0)
    # Entry t of each convolution pairs bin j with bin t − j, for an axis at t / 2.
    ones = np.ones(bins)
    squares = np.convolve((direct**2 + mirrored**2).mean(0), ones)
    products = signal.fftconvolve(direct, mirrored, axes=1).mean(0)
    misfits = (squares - 2 * products) / np.convolve(ones, ones)
    best = bins // 2 + int(misfits[bins // 2 : bins // 2 + bins - 1].argmin())
    before, at, after = misfits[best - 1 : best + 2]
    curvature = max(before - 2 * at + after, 1e-300)
    shift = np.clip((before - after) / (2 * curvature), -0.5, 0.5)
    misfit = max(at - (before - after) * shift / 4, 0.0)
    independent = direct.size / 10  # each pair appears twice, and smoothing ties about five bins
    uncertainty = 3 * math.sqrt(misfit / (2 * curvature * independent))
    return _Fit(float(best + shift) / 2, max(uncertainty, 2 * _FINEST_OFFSET), misfit, 1.3)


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
