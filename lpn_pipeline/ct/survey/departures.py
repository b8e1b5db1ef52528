"""How far a scan departs from its geometry, in each of the ways that scans do.

A wider fan, a longer arc and a step of the object each change the views' moments in a known way.
What no object could give is regressed on that change.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct.sinogram import Sinogram
from lpn_pipeline.ct.survey.consistency import rebinned
from lpn_pipeline.ct.survey.margins import shadow
from lpn_pipeline.ct.survey.moments import Moments, redundancy

_HIGHEST_MOMENT, _PLACES, _ROUNDS = 12, 33, 3


class Departure(NamedTuple):
    #: The squared standard errors that it explains. Chance gives about 1, and 10 for a step.
    evidence: float
    #: That, as a share of all the disagreement.
    share: float
    #: "fan", "arc" or "step".
    kind: str
    #: By how many bins it shifts what lies at this radius, with a sign where it has one.
    shift: float
    radius: float = math.nan
    #: The angle of a step.
    degrees: float = math.nan


def departures(sinogram: Sinogram) -> list[Departure]:
    """Those of the fan, of the arc, and of a step at each of many angles.

    The object must be seen whole.
    """
    parallel = rebinned(sinogram, is_whole=True) if sinogram.fan else sinogram
    first, last = shadow(parallel.filled)
    radians, centre = np.radians(parallel.degrees), parallel.centre - first
    moments = Moments(parallel.filled[:, first : last + 1], radians, _HIGHEST_MOMENT)
    explained, residuals, slopes, norms = moments.about(centre)
    reach, residuals, shifting = max(centre, last - first - centre), residuals[:-1], slopes[1:-1]
    # How moments 1 to K - 1 change as the views turn, and as they turn by more towards one end.
    orders = np.arange(1, len(residuals) + 1)[:, None]
    turning = np.gradient(explained, radians + 1e-9 * np.arange(len(radians)), axis=1) / reach
    shearing = ((orders + 1) * turning[2:] + orders * turning[:-2]) / (2 * orders + 1)

    axis = moments.unexplained(shifting / norms[1:-1])

    def fitted(kind: str, *changes: np.ndarray) -> Departure:
        """Each order is weighed by what is left of it, so that a departure cannot hide itself."""
        model = np.stack([axis, *(moments.unexplained(each / norms[1:-1]) for each in changes)], -1)
        rest = residuals
        for _ in range(_ROUNDS):
            weights = 1 / np.sqrt(moments.variances(rest) * redundancy(rest))[:, None]
            weighed = (weights[..., None] * model).reshape(residuals.size, -1)
            terms = np.linalg.lstsq(weighed, (weights * residuals).ravel(), rcond=None)[0]
            rest = residuals - model @ terms
        along, left = weighed[:, 0], (weights * residuals).ravel()
        whole = left @ left - (along @ left) ** 2 / (along @ along + np.finfo(float).tiny)
        evidence = float(whole - np.square(weights * rest).sum())
        shift = terms[1] if len(changes) == 1 else np.hypot(*terms[1:])
        return Departure(evidence, evidence / (whole + 1e-9), kind, float(shift), reach)

    stretch = (radians - radians.mean()) / np.ptp(radians)
    found = [fitted("fan", shearing), fitted("arc", turning[1:-1] * stretch)]
    for degrees in np.quantile(parallel.degrees, np.linspace(0.1, 0.9, _PLACES), method="lower"):
        late = shifting * (parallel.degrees >= degrees)
        step = fitted("step", late * np.cos(radians), late * np.sin(radians))
        found.append(step._replace(degrees=degrees))
    return found


def largest_jump(sinogram: Sinogram) -> Departure:
    """The shift from one view to the next that least follows those next to it, for any object."""
    values, degrees = ndimage.median_filter(sinogram.filled, (1, 3)), sinogram.degrees
    values = ndimage.gaussian_filter1d(values, 1.5, axis=1)
    slopes, steps = np.gradient(values[1:] + values[:-1], axis=1) / 2, np.diff(degrees)
    slopes -= slopes.mean(1, keepdims=True)  # a beam that flickers is no shift
    sharpness = np.square(slopes).sum(1) + np.finfo(float).tiny
    shifts = (np.diff(values, axis=0) * slopes).sum(1) / sharpness
    expected = steps[1:-1] * (shifts[:-2] + shifts[2:]) / (steps[:-2] + steps[2:] + 1e-9)
    is_even = ndimage.maximum_filter1d(abs(steps / np.median(steps[steps > 0]) - 1), 3)[1:-1] < 0.6
    jumps = (shifts[1:-1] - expected) * is_even
    sizes = jumps**2 * sharpness[1:-1]
    place, usual = sizes.argmax(), 2.2 * np.median(sizes[is_even]) if is_even.any() else math.inf
    evidence, share = sizes[place] / (np.array([usual, sizes.sum()]) + 1e-30)
    return Departure(evidence, share, "step", abs(jumps[place]), degrees=degrees[place + 2])
