"""The axis's place and tilt, from the rays that a scan measures twice, in opposite directions.

Such rays agree exactly in a parallel beam, and in the central plane of a cone. Elsewhere in a cone
they cross each other, so they count for less the more the object changes along its axis there.
Slopes along the rows are compared, which an uneven beam hardly changes.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct.operators.roll import Roll
from lpn_pipeline.ct.survey.levels import MEDIAN_SIZE
from lpn_pipeline.ct.survey.overview import Overview, Rays

#: In the overview's pixels: the smoothing while the axis is sought, and while it is refined.
COARSE, FINE = 2.5, 1.3
#: The views that are compared with their opposites, and those among which a cone's are sought.
_COMPARED, _MOST_VIEWS = 12, 240
#: Of rows. Leaving out one at a time gives the errors.
_BANDS = 8
_MOST_STEPS, _LAST_STEP = 15, 0.004
#: In pixels: how far a sharp edge may seem to be off, as it falls between the samples.
_SLACK = 0.15


class Match(NamedTuple):
    rays: Rays
    #: The standard errors of the centre, in the file's bins, and of the tilt, in degrees.
    centre_error: float
    tilt_error: float
    #: 0 if opposite rays agree, and 1 if they are unrelated.
    misfit: float
    #: Roughly the row in which a cone's opposite rays coincide, and its standard error.
    central_row: float
    row_error: float


def matched(overview: Overview, rays: Rays, smoothing: float, frees_tilt: bool) -> Match | None:
    """The best match near `rays`, by Gauss and Newton. None if too few rays have an opposite."""
    pairs = _Pairs(overview, rays, smoothing)
    (down, across), roll = overview.factors, rays.roll.binned(*overview.factors)
    # How far each unknown moves the farthest sample.
    levers = np.array([1, math.hypot(overview.shape[0] * roll.aspect, overview.shape[1]) / 2])
    for _ in range(_MOST_STEPS):
        if not (comparison := pairs.compared(roll)):
            return None
        changes = comparison.changes(frees_tilt)
        moved = max(float(np.abs(changes[0] * levers).max()), 1e-9)
        shift, turn = changes[0] * min(2 * smoothing / moved, 1)
        roll = roll._replace(bin=roll.bin + shift, degrees=roll.degrees + math.degrees(turn))
        if moved < _LAST_STEP * smoothing:
            break
    assert comparison
    centre_error, tilt_error = _error(changes) + np.abs(changes[0])
    rise, rise_error = comparison.crossing() if rays.fan else (0.0, math.inf)
    return Match(
        rays.with_roll(degrees=float(roll.degrees), bin=float(roll.bin + 0.5) * across - 0.5),
        centre_error * across,
        math.degrees(tilt_error),
        comparison.misfit(smoothing),
        rays.roll.row + rise * down / roll.aspect,
        rise_error * down / roll.aspect,
    )


class _Pairs:
    """Some views, and for each of their bins the two views between which its opposite ray lies."""

    def __init__(self, overview: Overview, rays: Rays, smoothing: float) -> None:
        self.shape, self.smoothing, count = overview.shape, smoothing, len(rays.degrees)
        self.focal = rays.fan.focal / overview.factors[1] if rays.fan else math.inf
        #: From the axis, in pixels.
        self.across = np.arange(-(self.shape[1] // 2), self.shape[1] // 2 + 1)
        most = _MOST_VIEWS if rays.fan else count
        kept = np.unique(np.linspace(0, count - 1, most).round().astype(int))
        kept = kept[np.unique(rays.degrees[kept].round(6), return_index=True)[1]]
        sense = -1 if rays.fan and rays.fan.is_reversed else 1
        turn = 180 - 2 * sense * np.degrees(np.arctan(self.across / self.focal))
        degrees = rays.degrees[kept]
        has_opposite = _between(degrees, degrees[:, None] + turn[:: math.ceil(len(turn) / 16)])[3]
        usable = np.flatnonzero(has_opposite.mean(1) >= max(has_opposite.mean(1).max() / 3, 0.1))
        chosen = usable[:: max(math.ceil(len(usable) / _COMPARED), 1)]
        before, after, self.share, self.exists = _between(degrees, degrees[chosen, None] + turn)
        before, after = (np.where(self.exists, each, chosen[:, None]) for each in (before, after))
        needed = np.unique(np.concatenate([chosen, before.ravel(), after.ravel()]))
        self.views, self.before, self.after = (
            np.searchsorted(needed, each) for each in (chosen[:, None], before, after)
        )
        self.frames = np.array(
            [_smoothed(overview.frame(view), smoothing) for view in kept[needed]],
            np.float32,
        )

    def compared(self, roll: Roll) -> "_Comparison | None":
        """The rays that both lie on the detector, were it rolled so."""
        (rows, bins), guard = self.shape, 1.5 * self.smoothing
        inner = abs(self.across) <= min(roll.bin, bins - 1 - roll.bin)
        across, heights = self.across[inner], roll.aspect * (np.arange(rows) - roll.row)[:, None]
        if len(across) < 2 * guard + 3:
            return None
        row, column = roll.places(np.arange(rows), roll.bin + across)
        is_seen = abs(row - (rows - 1) / 2) <= (rows - 1) / 2 + (-1 if rows > 2 * _BANDS else 0.5)
        is_seen &= abs(column - (bins - 1) / 2) <= (bins - 1) / 2 - guard
        exists = ndimage.minimum_filter1d(self.exists[:, inner], 5)
        if (is_valid := exists[:, None] & is_seen & is_seen[:, ::-1]).sum() < 4 * _BANDS:
            return None
        before, after = (
            self._sampled(views[:, inner], row[:, ::-1], column[:, ::-1])
            for views in (self.before, self.after)
        )
        own, share = self._sampled(self.views, row, column), self.share[:, None, inner]
        # How far one ray of a pair is above the other, where a typical point of the object lies.
        gaps = heights * bins / 3 / self.focal
        own, opposite = np.gradient([own, before + share * (after - before)], axis=3)
        return _Comparison(own, opposite, after - before, share, is_valid, across, heights, gaps)

    def _sampled(self, views: np.ndarray, rows: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """Bilinearly at these places, in the given view for each column of them."""
        (height, width), pixels = self.shape, self.frames.ravel()
        row, down = np.divmod(np.clip(rows, 0, height - 1.001), 1)
        column, across = np.divmod(np.clip(bins, 0, width - 1.001), 1)
        down, across = down.astype(np.float32), across.astype(np.float32)
        corner = views[:, None] * (height * width) + (row * width + column).astype(int)
        upper, lower = (
            (1 - across) * pixels.take(start) + across * pixels.take(start + 1)
            for start in (corner, corner + width)
        )
        return upper + down * (lower - upper)


@dataclass(frozen=True, eq=False)
class _Comparison:
    """Arrays broadcast to (views, rows, bins) of an upright detector. Lengths are in its bins.

    The gradient of a pair's sum shares no noise with their difference, so noise biases nothing.
    """

    #: The slopes along the rows.
    own: np.ndarray
    opposite: np.ndarray
    #: The change from one of the two opposite views to the next, and the share of the next.
    turning: np.ndarray
    share: np.ndarray
    is_valid: np.ndarray
    across: np.ndarray
    heights: np.ndarray
    gaps: np.ndarray

    def misfit(self, smoothing: float) -> float:
        weights = self.is_valid / (1 + (self.gaps / smoothing) ** 2)
        squares = (self.own - self.opposite) ** 2, self.own**2 + self.opposite**2
        unmatched, total = ((weights * each).sum() + 1e-30 for each in squares)
        return float(unmatched / total)

    def changes(self, frees_tilt: bool) -> np.ndarray:
        """The step of the centre, and of the tilt in radians, as `_solutions` lists them."""
        first, second = (
            self._derivatives(each)[: 1 + frees_tilt] for each in (self.own, self.opposite)
        )
        both, apart = first + second, first - second
        weights = self._weights(self.gaps * self._climb(self.own + self.opposite) / 2)
        scores = np.einsum("ivrb,vrb->ri", both, weights * (self.opposite - self.own))
        total, noisy = (np.einsum("ivrb,jvrb->rij", each * weights, each) for each in (both, apart))
        # Noise adds as much to the sum's gradients as to the difference's, and shortens the step.
        kept = np.clip(1 - np.diag(noisy.sum(0)) / (np.diag(total.sum(0)) + 1e-30), 0.25, 1) ** 0.5
        changes = _solutions(total * np.outer(kept, kept), scores)
        return np.pad(changes, ((0, 0), (0, 1 - frees_tilt)))

    def crossing(self) -> tuple[float, float]:
        """The height at which a cone's opposite rays coincide, and its standard error.

        By John's equation, their slopes differ by their gap times a mixed derivative. That holds
        for small gaps only, so a distant height is found roughly, and the error leaves that out.
        """
        mixed, weights = self._climb(self.turning), self._weights(0) / (1 + (2 * self.gaps) ** 2)
        line = np.hstack([np.ones_like(self.heights), self.heights])
        sums = (weights * mixed * (self.own - self.opposite)).sum((0, 2))[:, None] * line
        squares = (weights * mixed**2).sum((0, 2))[:, None, None] * line[:, None] * line[..., None]
        levels, slopes = _solutions(squares, sums).T
        if len(slopes) <= _BANDS or not (slopes * slopes[0] > 0).all():
            return 0.0, math.inf
        return float(-levels[0] / slopes[0]), float(_error(levels) / abs(slopes[0]))

    def _derivatives(self, slopes: np.ndarray) -> np.ndarray:
        """By the centre and by the tilt. That also turns a slope a little, which is left out."""
        bend = np.gradient(slopes, axis=2)
        return np.stack([bend, self.heights * bend - self.across * self._climb(slopes)])

    def _climb(self, values: np.ndarray) -> np.ndarray:
        return np.gradient(values, float(np.diff(self.heights[:2, 0])[0]), axis=1)

    def _weights(self, expected: np.ndarray | float) -> np.ndarray:
        """Inverse variances. What disagrees by far more than `expected` counts for little."""
        residual, bend = self.own - self.opposite, np.gradient(self.own + self.opposite, axis=2) / 2
        noise = np.median(abs(residual[self.is_valid])) / MEDIAN_SIZE
        floor = 2e-4 * np.mean(self.own[self.is_valid] ** 2) + 1e-30
        between = self.share * (1 - self.share) * np.gradient(self.turning, axis=2)
        local = expected**2 + (_SLACK * bend) ** 2 + between**2 + (residual / 2) ** 2
        return self.is_valid / (noise**2 + floor + ndimage.uniform_filter(local, (1, 3, 5)))


def _solutions(matrices: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Of normal equations that are given by row: from all rows, and then without each band."""
    bands = np.unique(np.linspace(0, len(sums), _BANDS, endpoint=False).astype(int))
    matrices, sums = (
        each.sum(0) - np.insert(np.add.reduceat(each, bands), 0, 0, axis=0)
        for each in (matrices, sums)
    )
    return (np.linalg.pinv(matrices) @ sums[..., None])[..., 0]


def _error(solutions: np.ndarray) -> np.ndarray:
    """The jackknife's standard error."""
    return np.std(solutions[1:], axis=0) * math.sqrt(len(solutions) - 2)


def _smoothed(frame: np.ndarray, width: float) -> np.ndarray:
    """The rows are continued in a straight line. Mirroring would turn a slanted edge upright."""
    reach = math.ceil(3 * width)
    padded = np.pad(frame, ((reach, reach), (0, 0)), "reflect", reflect_type="odd")
    return ndimage.gaussian_filter(padded, width, radius=reach)[reach:-reach]


def _between(degrees: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each wanted angle: two views, the second one's share, and whether they lie near enough.

    Up to one step past the end of a scan, its last two views are extrapolated.
    """
    count, steps = len(degrees), np.diff(degrees)
    usual = float(np.median(steps))
    if degrees[0] + 360 - degrees[-1] <= 2.5 * usual:
        degrees = np.append(degrees, max(degrees[0] + 360, degrees[-1] + 1e-6))
    middle = (degrees[0] + degrees[-1]) / 2
    wanted = (wanted - middle + 180) % 360 + middle - 180
    before = np.clip(np.searchsorted(degrees, wanted) - 1, 0, len(degrees) - 2)
    gaps = np.diff(degrees)[before]
    share = (wanted - degrees[before]) / gaps
    exists = (abs(share - 0.5) <= 1.55) & (gaps <= 4 * usual)
    return before, (before + 1) % count, np.where(exists, share, 0).astype(np.float32), exists
