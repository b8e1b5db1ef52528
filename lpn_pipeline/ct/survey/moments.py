"""Moment k about the axis holds only the harmonics k, k − 2, ... (Helgason and Ludwig).

That needs the whole object in every view.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage

from lpn_pipeline.ct.survey.margins import shadow

#: In bins. Nearer the middle than this, interpolation alone explains the difference.
FINEST_OFFSET = 0.05
_HIGHEST_MOMENT = 20
_STEPS, _SLOW_VIEWS = 6, 4


class Fit(NamedTuple):
    centre: float
    #: Three standard errors of the centre.
    uncertainty: float
    #: The variance of the white noise that would disagree as much. Infinite if nothing can tell.
    misfit: float
    #: The factor by which another misfit must be lower to count as better.
    margin: float
    #: The misfit of what changes slowly from view to view, as a wrong geometry does.
    slow_misfit: float = math.inf


def harmonics(radians: np.ndarray, order: int) -> np.ndarray:
    phases = np.outer(radians, np.arange(order, -1, -2))
    return np.hstack([np.cos(phases), np.sin(phases)])


def fit_moments(sinogram: np.ndarray, degrees: np.ndarray, centre: float | None = None) -> Fit:
    """Finds the centre, unless it is given.

    Air that is not quite zero, or a hardening beam, spoils the lowest moments most. So only the
    shadow is used, and each moment counts by how well it can be fitted.
    """
    first, last = shadow(sinogram)
    moments = Moments(sinogram[:, first : last + 1], np.radians(degrees))
    if centre is not None:
        return moments.fit(centre - first, 0.0)._replace(centre=centre)
    middle = found = (last - first) / 2
    for step in range(_STEPS):
        # The first moment is linear in the centre, so it leads from anywhere.
        split, orders = moments.about(found), slice(1 if step == 0 else None)
        residuals = split.residuals[orders]
        slopes = moments.unexplained((split.slopes / split.norms)[1:][orders])
        weights = 1 / (moments.variances(residuals) * redundancy(residuals))
        information = weights @ (slopes**2).sum(1) + np.finfo(float).tiny
        change = weights @ (slopes * residuals).sum(1) / information
        found = float(np.clip(found - change, -middle, 3 * middle))
        if step and abs(change) < 2e-3:
            break
    uncertainty = max(3 / math.sqrt(information), FINEST_OFFSET)
    return moments.fit(found, uncertainty)._replace(centre=first + found)


class Split(NamedTuple):
    """The moments about one centre, as (orders, views)."""

    #: What an object could give, from order 0.
    explained: np.ndarray
    #: The rest, from order 1, over `norms`. White noise keeps its variance there.
    residuals: np.ndarray
    #: The derivatives of `explained` by the centre.
    slopes: np.ndarray
    norms: np.ndarray


class Moments:
    """The Legendre moments of each view. Those from order 1 on are tested."""

    def __init__(
        self, sinogram: np.ndarray, radians: np.ndarray, highest: int = _HIGHEST_MOMENT
    ) -> None:
        self.sinogram = sinogram
        views, bins = sinogram.shape
        directions = len(np.unique(radians.round(6)))
        self.highest = max(min(highest, directions // 3, bins // 4), 1)
        self.bases = [_orthonormal(harmonics(radians, k)) for k in range(self.highest + 1)]
        self.freedom = np.array([max(views - basis.shape[1], 1) for basis in self.bases[1:]])
        self.margin = 1 + 20 / (views * self.highest)
        self.floor = (1e-6 * np.abs(sinogram).max()) ** 2 + np.finfo(float).tiny

    def about(self, centre: float) -> Split:
        bins = self.sinogram.shape[1]
        reach = max(centre, bins - 1 - centre)
        polynomials = legendre.legvander((np.arange(bins) - centre) / reach, self.highest)
        moments, norms = (self.sinogram @ polynomials).T, np.linalg.norm(polynomials, axis=0)
        explained = np.stack([b @ (m @ b) for m, b in zip(moments, self.bases, strict=True)])
        # From the explained part alone, as the noise would bias a fit.
        slopes = legendre.legder(np.eye(len(norms)), 1, -1 / reach).T @ explained[:-1]
        return Split(explained, (moments - explained)[1:] / norms[1:, None], slopes, norms[:, None])

    def unexplained(self, moments: np.ndarray) -> np.ndarray:
        pairs = zip(moments, self.bases[1:], strict=False)
        return np.stack([moment - basis @ (moment @ basis) for moment, basis in pairs])

    def variances(self, residuals: np.ndarray) -> np.ndarray:
        return (residuals**2).sum(1) / self.freedom[: len(residuals)] + self.floor

    def fit(self, centre: float, uncertainty: float) -> Fit:
        residuals = self.about(centre).residuals
        slow = _SLOW_VIEWS**0.5 * ndimage.uniform_filter1d(residuals, _SLOW_VIEWS)
        misfits = [float(np.exp(np.log(self.variances(r)).mean())) for r in (residuals, slow)]
        return Fit(centre, uncertainty, misfits[0], self.margin, misfits[1])


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > 1e-7 * sizes[0]]


def redundancy(residuals: np.ndarray) -> np.ndarray:
    """How many neighbouring views share one error, for each order."""
    products = (residuals[:, 1:] * residuals[:, :-1]).sum(1)
    correlation = np.clip(products / ((residuals**2).sum(1) + np.finfo(float).tiny), 0, 0.99)
    return (1 + correlation) / (1 - correlation)
