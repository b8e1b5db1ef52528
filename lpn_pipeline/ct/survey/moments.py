"""Moment k about the axis holds only the harmonics k, k − 2, ... (Helgason and Ludwig).

That needs the whole object in every view.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from lpn_pipeline.ct.survey.fit import FINEST_OFFSET, Fit
from lpn_pipeline.ct.survey.margins import shadow

_HIGHEST_MOMENT = 20
_STEPS = 6


def harmonics(radians: np.ndarray, order: int) -> np.ndarray:
    phases = np.outer(radians, np.arange(order, -1, -2))
    return np.hstack([np.cos(phases), np.sin(phases)])


def fit_moments(sinogram: np.ndarray, degrees: np.ndarray, centre: float | None = None) -> Fit:
    """Finds the centre, unless it is given.

    Air that is not quite zero, or a hardening beam, spoils the lowest moments most. So only the
    shadow is used, and each moment counts by how well it can be fitted.
    """
    first, last = shadow(sinogram)
    moments = _Moments(sinogram[:, first : last + 1], np.radians(degrees))
    if centre is not None:
        return Fit(centre, 0.0, moments.misfit(centre - first), moments.margin)
    middle = found = (last - first) / 2
    for step in range(_STEPS):
        # The first moment is linear in the centre, so it leads from anywhere.
        orders = slice(1 if step == 0 else None)
        residuals = moments.residuals(found)[orders]
        slopes = (moments.residuals(found + 1e-3)[orders] - residuals) / 1e-3
        weights = 1 / (moments.variances(residuals) * _redundancy(residuals))
        information = weights @ (slopes**2).sum(1) + np.finfo(float).tiny
        change = weights @ (slopes * residuals).sum(1) / information
        found = float(np.clip(found - change, -middle, 3 * middle))
        if step and abs(change) < 2e-3:
            break
    uncertainty = max(3 / math.sqrt(information), FINEST_OFFSET)
    return Fit(first + found, uncertainty, moments.misfit(found), moments.margin)


class _Moments:
    def __init__(self, sinogram: np.ndarray, radians: np.ndarray) -> None:
        self.sinogram = sinogram
        views, bins = sinogram.shape
        directions = len(np.unique(radians.round(6)))
        self.highest = max(min(_HIGHEST_MOMENT, directions // 3, bins // 4), 1)
        self.bases = [_orthonormal(harmonics(radians, k + 1)) for k in range(self.highest)]
        self.freedom = np.array([max(views - basis.shape[1], 1) for basis in self.bases])
        self.margin = 1 + 20 / (views * self.highest)
        self.floor = (1e-6 * np.abs(sinogram).max()) ** 2 + np.finfo(float).tiny

    def residuals(self, centre: float) -> np.ndarray:
        """(orders, views), scaled so that white noise keeps its variance."""
        bins = self.sinogram.shape[1]
        positions = (np.arange(bins) - centre) / max(centre, bins - 1 - centre)
        polynomials = legendre.legvander(positions, self.highest)[:, 1:]
        moments = (self.sinogram @ (polynomials / np.linalg.norm(polynomials, axis=0))).T
        pairs = zip(moments, self.bases, strict=True)
        return np.stack([moment - basis @ (moment @ basis) for moment, basis in pairs])

    def variances(self, residuals: np.ndarray) -> np.ndarray:
        return (residuals**2).sum(1) / self.freedom[: len(residuals)] + self.floor

    def misfit(self, centre: float) -> float:
        return float(np.exp(np.log(self.variances(self.residuals(centre))).mean()))


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > 1e-7 * sizes[0]]


def _redundancy(residuals: np.ndarray) -> np.ndarray:
    """How many neighbouring views share one error, for each order."""
    products = (residuals[:, 1:] * residuals[:, :-1]).sum(1)
    correlation = np.clip(products / ((residuals**2).sum(1) + np.finfo(float).tiny), 0, 0.99)
    return (1 + correlation) / (1 - correlation)
