"""Samples that measure nothing: dead bins, blank views and zingers."""

from collections import Counter

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.sinogram import filled
from lpn_pipeline.ct.survey.levels import contrast, overall_noise


def without_outliers(values: np.ndarray, faintest: float) -> tuple[np.ndarray, Counter[str]]:
    """The sinogram with NaN for them, and how many there were of each kind.

    `faintest` is the least contrast to assume. Zingers are told from a local median, as in
    TomoPy's `remove_outlier` (Gürsoy et al. 2014), and dead bins as in Vo et al. (2018).
    """
    if min(values.shape) < 8:
        return values, Counter()
    marked, smooth = values.copy(), filled(values)
    height = max(contrast(smooth), faintest)
    views = _odd_views(smooth, height) & np.isfinite(values).any(1)
    marked[views] = np.nan
    kept = filled(marked)[~views]
    bins = (_stuck_bins(kept, height) | _erratic_bins(kept, height)) & np.isfinite(values).any(0)
    marked[:, bins] = np.nan
    smooth = filled(marked)
    spikes = _spikes(smooth, max(contrast(smooth), faintest)) & np.isfinite(marked)
    marked[spikes] = np.nan
    counts = {"zinger": spikes.sum(), "dead bin": bins.sum(), "blank view": views.sum()}
    return marked, +Counter({kind: int(count) for kind, count in counts.items()})


def _odd_views(values: np.ndarray, height: float) -> np.ndarray:
    """The views that show nothing, where most show the object: the beam or the sample was away."""
    ranges = np.ptp(ndimage.uniform_filter1d(values, max(values.shape[1] // 16, 1), axis=1), axis=1)
    totals = values.mean(1)
    departures = np.abs(totals - ndimage.median_filter(totals, 9, mode="mirror"))
    is_apart = departures > limits.APART * np.median(departures) + limits.FAINTEST_FAULT * height
    return is_apart & (ranges < limits.BLANK_VIEW * np.median(ranges))


def _stuck_bins(values: np.ndarray, height: float) -> np.ndarray:
    """Runs of bins that hold one value in every view, and step away from the bins next to them."""
    bins = values.shape[1]
    changes = np.abs(np.diff(values, axis=0)).mean(0)
    steps = np.abs(np.diff(values, axis=1)).mean(0)
    is_still = changes <= 1e-6 * height
    # A run ends where the value changes, so that a dead bin is told from noise-free air.
    starts = np.flatnonzero(np.r_[True, (steps > 1e-6 * height) | ~is_still[1:] | ~is_still[:-1]])
    stuck = np.zeros(bins, bool)
    for first, stop in zip(starts, [*starts[1:], bins], strict=True):
        # For each side: how the bin next to the run moves, the step to it, and the step beyond.
        sides = [(changes[first - 1], steps[first - 1], steps[first - 2])] if first > 1 else []
        sides += [(changes[stop], steps[stop - 1], steps[stop])] if stop < bins - 1 else []
        if not (is_still[first] and sides) or is_still.all():
            continue
        moves, own, beyond = np.transpose(sides)
        is_inner, is_stepped, is_moving = (
            len(sides) == 2,
            own > limits.FAINTEST_FAULT * height,
            moves > 1e-3 * height,
        )
        is_sharp = (is_stepped & (own > limits.DEAD_BIN_SHARPNESS * (2 - is_inner) * beyond)).all()
        is_air = values[0, first] < values.min() + 0.5 * height and not is_moving.any()
        # Within a shadow that moves, nothing real stays the same to the last digit.
        is_lone = is_inner and is_stepped.any() and is_moving.all()
        stuck[first:stop] = is_lone or (is_sharp and not is_air)
    return stuck


def _erratic_bins(values: np.ndarray, height: float) -> np.ndarray:
    """The bins that jump from view to view far more than the bins around them."""
    changes = np.median(np.abs(np.diff(values, 2, axis=0)), axis=0)
    width = min(21, len(changes))
    around = ndimage.percentile_filter(changes, 70, width, mode="mirror")
    return changes > limits.APART * around + limits.FAINTEST_FAULT * height


def _spikes(values: np.ndarray, height: float) -> np.ndarray:
    """Samples far from their neighbours along the detector and in the views on either side.

    A wire is a spike too, but in every view. So a spike must also exceed those of most views.
    Too bright a sample needs no more than to be deeper than any pore could be.
    """
    level = ndimage.median_filter(values, (1, 5), mode="mirror")
    steady = ndimage.median_filter(values, (5, 1), mode="mirror")
    noise = limits.ZINGER * overall_noise(values)
    # The notch between two edges is sharp too, but the ground slopes on either side of it.
    slopes = ndimage.uniform_filter1d(np.abs(np.gradient(level, axis=1)), 7, axis=1)
    spikes = np.zeros(values.shape, bool)
    for sign, least, most in ((-1, *limits.BRIGHT_ZINGER), (1, limits.DARK_ZINGER, np.inf)):
        along, across = sign * (values - level), sign * (values - steady)
        usual = np.clip(3 * np.percentile(along.max(1), 30), least * height, most * height)
        limit = np.maximum(noise, usual + 2 * slopes)
        spikes |= (along > limit) & (across > limit)
    return spikes
