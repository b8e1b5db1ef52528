"""What the detector reads where there is no object: a level, a slope and a bow, for each view.

A beam that fades or wanders after its flats were taken leaves these. They are fitted to the
margins, as in TomoPy's `normalize_bg` (Gürsoy et al. 2014), and kept as far as they exceed chance.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.sinogram import filled
from lpn_pipeline.ct.survey.levels import MEDIAN_SIZE, contrast
from lpn_pipeline.ct.survey.margins import Margins, air_margins, rise, working_bins

_TERMS = 3
#: A bow is sought in this share of the detector at either end.
_BOW_MARGIN = 0.15
#: In standard errors: what chance may make of a term.
_CHANCE = 4


class Air(NamedTuple):
    #: The level, slope and bow of each view, as (views, 3).
    terms: np.ndarray
    margins: Margins


def background(terms: np.ndarray, bins: int) -> np.ndarray:
    """The sinogram (views, bins) of the air, from its terms (views, 3)."""
    return terms @ _basis(bins).T


def find_air(values: np.ndarray, is_asked_for: bool = False) -> Air | None:
    """The air that a sinogram's margins show, or None if the object may cover both of them."""
    if bowed := _bowed_air(values):
        return bowed
    if not any(margins := air_margins(values)):
        return None
    air = Air(fit_margins(values, margins), margins)
    level, shadow = air.terms[:, 0].mean(), filled(values) - background(air.terms, values.shape[1])
    if is_asked_for or level <= limits.DOUBTFUL_AIR * contrast(shadow):
        return air
    _, most = rise(values, margins)
    is_level = most < limits.PROVEN_LEVEL * np.ptp(ndimage.uniform_filter1d(shadow.mean(0), 5))
    return air if is_level and level <= max(contrast(shadow), limits.DARKEST_AIR) else None


def fit_margins(values: np.ndarray, margins: Margins) -> np.ndarray:
    """The terms of a level, and with two margins of a slope."""
    return _fitted(filled(values), margins, count=sum(map(bool, margins)))


def _bowed_air(values: np.ndarray) -> Air | None:
    """Air that rises towards both ends of the detector. An object would fall there."""
    working, values = working_bins(values), filled(values)
    width = max(round(_BOW_MARGIN * (working.stop - working.start)), 2 * _TERMS)
    ends = range(working.start, working.stop)
    terms = _fitted(values, Margins(ends[:width], ends[-width:]), _TERMS)
    if terms[:, 2].mean() <= limits.LEVEL_AIR * contrast(values):
        return None
    margins = air_margins(values - background(terms, values.shape[1]))
    is_wide = min(map(len, margins)) >= 0.75 * width
    return Air(_fitted(values, margins, _TERMS), margins) if is_wide else None


def _basis(bins: int) -> np.ndarray:
    return legendre.legvander(np.linspace(-1, 1, bins), _TERMS - 1)


def _fitted(values: np.ndarray, margins: Margins, count: int) -> np.ndarray:
    terms = np.zeros((len(values), _TERMS))
    if not count or len(margins.bins) <= count:
        return terms
    air, basis = values[:, margins.bins], _basis(values.shape[1])[margins.bins, :count]
    solver, fit = np.linalg.pinv(basis), np.median(air, 1, keepdims=True)
    for _ in range(4):  # clipping passes over a stripe, or a grain that enters a few views
        limit = 3 * np.median(abs(air - fit)) / MEDIAN_SIZE
        clipped = np.clip(air, fit - limit, fit + limit)
        fit = clipped @ solver.T @ basis.T
    # What is left is stripes, which are the same in every view, and noise.
    stripes = (clipped - fit).mean(0)
    noise = (clipped - fit - stripes).std()
    for term, weights in enumerate(solver):
        gain = np.linalg.norm(weights)
        terms[:, term] = _beyond_chance(clipped @ weights, gain * stripes.std(), gain * noise)
    return terms


def _beyond_chance(series: np.ndarray, mean_error: float, noise: float) -> np.ndarray:
    """The series' mean, its slow changes and its flicker, each shrunk by its own uncertainty."""
    views = len(series)
    slow = np.linalg.qr(legendre.legvander(np.linspace(-1, 1, views), min(3, views - 1)))[0]
    sizes = series @ slow
    errors = np.r_[mean_error * views**0.5, np.full(len(sizes) - 1, noise)]
    flicker = series - slow @ sizes
    kept = _share(sizes**2, (_CHANCE * errors) ** 2)
    return slow @ (kept * sizes) + _share(flicker.var(), 3 * noise**2) * flicker


def _share(power: np.ndarray, by_chance: np.ndarray | float) -> np.ndarray:
    return np.maximum(power - by_chance, 0) / np.maximum(power, np.finfo(float).tiny)
