"""The centre of rotation, the arc and a fan's sense, from the redundancy in a sinogram."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.sinogram import Sinogram, filled
from lpn_pipeline.ct.survey.margins import overhang, shadow, unmeasured_overhang
from lpn_pipeline.ct.survey.mirror import fit_mirror_images
from lpn_pipeline.ct.survey.moments import Fit, fit_moments

_MOST_VIEWS, _FEWEST_VIEWS, _RUN = 360, 4, 3
#: Under half a turn no line is measured twice, so a fan's fits must differ by more.
_FAN_MARGIN = 1.3
#: In degrees, and as a share of the detector.
_NARROW_ARC, _NARROW_ARC_ERROR = 75, 0.01
#: A slice tells of another axis only if the common one leaves this many times its misfit.
_CLEARLY_WORSE = 1.5


def sees_whole_object(sinogram: Sinogram) -> bool:
    return not overhang(sinogram.values).any() and sinogram.filled.sum() > 0


def fit(sinogram: Sinogram, is_whole: bool, keep_centre: bool = False) -> Fit:
    """How well the views agree about the best axis, or for a whole object about its own."""
    if is_whole:
        sinogram = sinogram.thinned(_MOST_VIEWS)
    given = sinogram.centre if keep_centre else None
    if sinogram.fan is None:
        return _parallel_fit(sinogram, is_whole, given)
    for _ in range(1 if keep_centre else 4):
        parallel = rebinned(sinogram, is_whole)
        found = _parallel_fit(parallel, is_whole, parallel.centre if keep_centre else None)
        change = found.centre - parallel.centre if found.misfit < math.inf else 0
        centre = float(np.clip(sinogram.centre + change, 0, sinogram.bins - 1))
        sinogram = replace(sinogram, centre=centre)
        if abs(change) < 0.3:
            break
    margin = _FAN_MARGIN if sinogram.arc < 180 else found.margin
    return found._replace(centre=sinogram.centre, margin=margin)


def own_fit(sinogram: Sinogram) -> Fit:
    """Where this slice by itself puts the axis. If noise hides that, runs of views are averaged."""
    found = fit(sinogram, is_whole := sees_whole_object(sinogram))
    if found.misfit < math.inf:
        return found
    smooth = replace(sinogram, values=ndimage.uniform_filter1d(sinogram.filled, _RUN, axis=0))
    return fit(smooth.views(slice(_RUN // 2, None, _RUN)), is_whole)


def filling_error(sinogram: Sinogram) -> float:
    """The noise that would upset a fit as much as the guesses at its bad samples may."""
    bad = np.isnan(sinogram.values)
    if not bad.any():
        return 0.0
    wider = np.where(ndimage.maximum_filter1d(bad, 3, axis=1), np.nan, sinogram.values)
    errors = np.abs(filled(wider) - sinogram.filled).sum(1)
    return math.sqrt(np.mean(errors**2) / sinogram.bins)


def best_of(fits: Sequence[Fit]) -> int:
    """The index of the best fit. The earlier are likelier, so a later must be clearly better."""
    best = 0
    for index, found in enumerate(fits):
        if found.slow_misfit * found.margin < fits[best].slow_misfit:
            best = index
    return best


def even_angles(views: int, arcs: Sequence[float]) -> list[np.ndarray]:
    """Even steps over each arc, with and without its end."""
    ends = (True, False) if views % 10 == 1 else (False, True)  # the likelier first: 181, 180
    return [np.linspace(0, arc, views, endpoint=end) for arc in arcs for end in ends]


def _parallel_fit(sinogram: Sinogram, is_whole: bool, centre: float | None) -> Fit:
    if len(sinogram.degrees) < _FEWEST_VIEWS:
        return Fit(sinogram.centre, math.inf, math.inf, 1.0)
    if is_whole:
        found = fit_moments(sinogram.filled, sinogram.degrees, centre)
        # Over a narrow arc, moving the axis is much like moving the object.
        more = _NARROW_ARC_ERROR * sinogram.bins * (sinogram.arc < _NARROW_ARC)
        return found._replace(uncertainty=found.uncertainty + more)
    return fit_mirror_images(sinogram.filled, sinogram.degrees, anywhere=sinogram.arc > 270)


def rebinned(sinogram: Sinogram, is_whole: bool) -> Sinogram:
    """The parallel views that a fan's views hold in full."""
    fan, values, degrees = sinogram.fan, sinogram.filled, sinogram.degrees
    assert fan
    ends = np.array(shadow(values) if is_whole else (0, sinogram.bins - 1)) - sinogram.centre
    low, high = fan.focal * np.sin(fan.angle(ends))
    places = np.arange(math.ceil(low), math.floor(high) + 1)
    angles = np.arcsin(places / fan.focal)
    wanted = degrees[:, None] + np.degrees(-angles if fan.is_reversed else angles)
    if sinogram.arc == 360:
        turn = np.append(degrees, degrees[0] + 360)
        wanted, mode = (wanted - turn[0]) % 360 + turn[0], "grid-wrap"
        kept = np.ones(len(degrees), bool)
    else:
        turn, mode = degrees, "nearest"
        kept = (wanted.min(1) >= turn[0] - 1e-6) & (wanted.max(1) <= turn[-1] + 1e-6)
    rows = np.interp(wanted[kept], turn, np.arange(len(turn)))
    columns = np.broadcast_to(fan.position(angles) + sinogram.centre + 4, rows.shape)
    padded = np.pad(values, ((0, 0), (4, 4)), "edge")
    parallel = ndimage.map_coordinates(padded, [rows, columns], mode=mode)
    return Sinogram(parallel, degrees[kept], float(-places[0]))


def whole_views(sinogram: Sinogram) -> Sinogram | None:
    """Parallel views of the whole object, or None if some lines through it were not measured.

    With the axis near an edge, each view is completed by the opposite one.
    """
    if sees_whole_object(sinogram):
        return rebinned(sinogram, is_whole=True) if sinogram.fan else sinogram
    if unmeasured_overhang(sinogram) or is_at_edge(sinogram.centre, sinogram.bins):
        return None
    parallel = rebinned(sinogram, is_whole=False) if sinogram.fan else sinogram
    degrees, bins, centre = parallel.degrees, parallel.bins, parallel.centre
    places = np.arange(math.ceil(centre - parallel.reach), centre + parallel.reach)
    outwards = (places - centre) * np.sign(bins - 1 - 2 * centre)
    own = (1 + np.sin(np.pi / 2 * np.clip(outwards / min(centre, bins - 1 - centre), -1, 1))) / 2
    turn = np.append(degrees, degrees[0] + 360)
    rows = np.interp((degrees + 180 - turn[0]) % 360 + turn[0], turn, np.arange(len(turn)))
    closed = np.vstack([parallel.filled, parallel.filled[:1]])
    mirror = np.meshgrid(rows, 2 * centre - places, indexing="ij")
    opposite = ndimage.map_coordinates(closed, mirror, order=1, mode="nearest")
    direct = parallel.filled[:, places.clip(0, bins - 1).astype(int)]
    return Sinogram(own * direct + (1 - own) * opposite, degrees, centre - places[0])


class Axis(NamedTuple):
    #: The bin on which it falls in slice 0.
    centre: float
    #: In bins for each slice. It is 0 unless the slices clearly show a tilt.
    slope: float = 0.0

    def at(self, position: float) -> float:
        return self.centre + self.slope * position


def common_centre(fits: list[Fit], bins: int) -> float:
    """The weighted mean of the fits that agree with their median, or the detector's middle if
    that is as likely."""
    middle = (bins - 1) / 2
    fits = sorted(fit for fit in fits if np.isfinite(fit.uncertainty))
    if not fits:
        return middle
    centres, uncertainties = np.transpose([fit[:2] for fit in fits])
    weights = uncertainties**-2
    median = centres[np.searchsorted(weights.cumsum(), weights.sum() / 2)]
    weights *= abs(centres - median) <= limits.HARMLESS_SHIFT + uncertainties
    centre = float(weights @ centres / weights.sum())
    is_apart = abs(centre - middle) > weights.sum() ** -0.5
    return centre if is_apart and 0 <= centre <= bins - 1 else middle


def disagrees(sinogram: Sinogram, own: Fit) -> bool:
    """Whether the views clearly put the axis at `own`, and not where the sinogram has it."""
    if abs(own.centre - sinogram.centre) <= limits.HARMLESS_SHIFT + 2 * own.uncertainty:
        return False
    if is_at_edge(own.centre, sinogram.bins):
        return False
    if not sees_whole_object(sinogram):
        return True
    return fit(sinogram, True, keep_centre=True).misfit > _CLEARLY_WORSE * own.misfit


def tilted_axis(fits: dict[int, Fit]) -> Axis | None:
    """The line through the slices' centres, if they lie on one."""
    positions = np.array([n for n, fit in fits.items() if np.isfinite(fit.uncertainty)])
    centres, uncertainties = np.transpose([fits[n][:2] for n in positions])
    slope, centre = np.polyfit(positions, centres, 1, w=1 / uncertainties)
    is_straight = abs(centre + slope * positions - centres) < limits.HARMLESS_SHIFT + uncertainties
    return Axis(float(centre), float(slope)) if is_straight.all() else None


def is_at_edge(centre: float, bins: int) -> bool:
    """Whether opposite views overlap too little to be compared."""
    return min(centre, bins - 1 - centre) < min(limits.LEAST_OVERLAP, bins / 4)
