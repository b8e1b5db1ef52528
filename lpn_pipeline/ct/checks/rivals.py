"""Other geometries, on which the views may agree far better than on the one in use."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from lpn_pipeline.ct.sinogram import Fan, Sinogram
from lpn_pipeline.ct.survey import consistency
from lpn_pipeline.ct.survey.fit import Fit

_ARCS = (60, 90, 120, 135, 150, 165, 180, 200, 220, 245, 270, 300, 330, 360, 540, 720)
#: From the central ray to the detector's farther edge, in degrees.
_FANS = (2, 5, 9, 14, 20, 28, 38)
#: In degrees.
_HARMLESS_TURN = 2.5


class Rival(NamedTuple):
    misfit: float
    #: The warning, if it wins. Empty if it is the same geometry, or as good as.
    advice: str


def other_arc(sinogram: Sinogram, is_listed: bool) -> Rival:
    """For an object that is seen whole."""
    start, span = sinogram.degrees[0], np.ptp(sinogram.degrees)

    def misfit(arc: float) -> float:
        degrees = (sinogram.degrees - start) * arc / span
        return _misfit(consistency.fit(replace(sinogram, degrees=degrees), is_whole=True))

    step = 1 - 1 / len(sinogram.degrees)
    arcs = [arc * step for arc in _ARCS if arc <= 360 or sinogram.fan is None]
    misfits = [misfit(arc) for arc in arcs]
    best = int(np.argmin(misfits))
    bounds = arcs[max(best - 1, 0)], arcs[min(best + 1, len(arcs) - 1)]
    refined = optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 0.2})
    least, arc = min((refined.fun, refined.x), (misfits[best], arcs[best]))
    if misfit(0.75 * arc) < 1.5 * least:  # over a short enough arc, any smooth views agree
        return Rival(math.inf, "")
    source = "as listed" if is_listed else "as was assumed"
    advice = (
        f"The views agree far better if the last is about {arc:.0f}° from the first than "
        f"{span:.4g}°, {source}. Give the true angles in scan.angles"
        + ("." if is_listed else ", or the arc in scan.arc.")
    )
    return Rival(least, advice * bool(abs(arc - span) > _HARMLESS_TURN))


def other_beam(sinogram: Sinogram, is_whole: bool) -> Rival:
    own = sinogram.fan
    fans: list[Fan | None] = [
        Fan(sinogram.reach / math.tan(math.radians(angle)), bool(own and own.is_curved), sense)
        for angle in _FANS
        for sense in (False, True)
    ]
    fans += [None, own._replace(is_curved=not own.is_curved)] if own else []
    misfits = [_misfit(consistency.fit(replace(sinogram, fan=fan), is_whole)) for fan in fans]
    fan = fans[int(np.argmin(misfits))]
    if not (is_whole or own) and fan in fans[:2]:  # rebinning alone can explain that gain
        return Rival(min(misfits), "")
    lengths = "scan.source_to_axis, scan.source_to_detector and scan.bin_width"
    if fan is None or (own and fan in fans[:2]):
        advice = (
            f"The views agree far better as a parallel beam. Check {lengths}, or leave them out."
        )
    elif own and fan.is_curved != own.is_curved:
        shape = "curved" if fan.is_curved else "flat"
        advice = f"The views agree far better on a {shape} detector. Set scan.detector={shape}."
    else:
        advice = (
            f"The views agree far better as a fan beam whose source is roughly "
            f"{float(f'{fan.focal * sinogram.width:.2g}'):g} bin widths from the detector. "
            f"{'Check' if own else 'Set'} {lengths}."
        )
    return Rival(min(misfits), advice)


def is_unordered(values: np.ndarray) -> bool:
    """Whether most views are far more like some other view than like the next."""
    squares = (values**2).sum(1)
    distances = squares[:, None] + squares - 2 * values @ values.T
    np.fill_diagonal(distances, np.inf)
    return bool(
        np.median(np.diagonal(distances, 1))
        > 4 * np.median(distances.min(1)) + 1e-9 * squares.max()
    )


def _misfit(found: Fit) -> float:
    """Finite, for the optimiser's sake."""
    return min(found.misfit, 1e100)
