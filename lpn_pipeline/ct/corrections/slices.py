"""The corrections of one slice, in their order."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.corrections.outliers import without_outliers
from lpn_pipeline.ct.corrections.rings import without_stripes
from lpn_pipeline.ct.plan import CTPlan, Intensity
from lpn_pipeline.ct.sinogram import Sinogram, filled
from lpn_pipeline.ct.survey.air import Air, background, fit_margins
from lpn_pipeline.ct.survey.flats import flats_by_time
from lpn_pipeline.ct.survey.levels import overall_noise
from lpn_pipeline.ct.survey.margins import air_margins
from lpn_pipeline.ct.survey.values import mean_frame
from lpn_pipeline.scans.ct import CTScan

#: Beyond this a value is an infinity that some program has replaced.
_LARGEST = 1e30
#: Each correction under the field of the plan that orders it, in the order in which they are made.
#: From a slice, that field's value and the least contrast to assume, it returns the mended slice
#: and how many things of each kind it gave no weight.
CORRECTIONS: dict[str, Callable[[np.ndarray, Any, float], tuple[np.ndarray, Counter[str]]]] = {
    "outliers": lambda values, _, faintest: without_outliers(values, faintest),
    "air": lambda values, air, _: (without_air(values, air), Counter()),
    "rings": without_stripes,
    "hardening": lambda values, b, _: (values + np.float32(b) * values**2, Counter()),
}


def corrected_slice(scan: CTScan, plan: CTPlan, position: int) -> Sinogram:
    """The slice's line integrals with their rays. A sample that cannot be trusted is NaN."""
    values, beam = line_integrals(scan, position, plan.angle_axis.value, plan.intensity.value)
    values, faintest = values[plan.order.value], limits.LEAST_CONTRAST * plan.contrast.value
    for name, correct in CORRECTIONS.items():
        if setting := vars(plan)[name].value:
            values, _ = correct(values, setting, faintest)
    if not np.isfinite(values).any():  # a dead row: its image is blank, with a warning
        values[:, 0] = 0
    return Sinogram(values, plan.angles.value, plan.axis.value.at(position), plan.fan.value, beam)


def line_integrals(
    scan: CTScan, position: int, angle_axis: int, intensity: Intensity
) -> tuple[np.ndarray, np.ndarray | None]:
    """A slice as (views, bins), with NaN for what is not finite, and each bin's open beam."""
    values = scan[position].T if angle_axis else scan[position]
    values = np.where(abs(values) < _LARGEST, values, np.nan)
    if intensity.kind in ("line_integrals", "negated"):
        return (-values if intensity.kind == "negated" else values), None
    bins = values.shape[1]
    dark = mean_frame(scan.darks[position], bins) if scan.darks and intensity.uses_darks else 0
    if scan.flats and intensity.uses_flats:
        if intensity.interpolates_flats:
            beam = _flat_of_each_view(scan.flats[position], scan.flat_times, len(values)) - dark
        else:
            beam = mean_frame(scan.flats[position], bins) - dark
        beam = np.where(beam > limits.DIMMEST_BIN * max(np.median(beam), 0), beam, np.nan)
    else:
        beam, lit = np.full(bins, np.nan), intensity.lit
        beam[lit] = _open_beam((values - dark)[:, lit]) if intensity.kind == "counts" else 1
    with np.errstate(all="ignore"):
        ratios = (values - dark) / beam
        logarithms = np.where(ratios > 0, -np.log(ratios), np.nan).astype(np.float32)
    if intensity.ceiling:
        logarithms = _without_clipped(logarithms, values >= intensity.ceiling)
    return logarithms, np.maximum(filled(np.atleast_2d(beam)).mean(0), np.finfo(np.float32).tiny)


def _without_clipped(values: np.ndarray, is_clipped: np.ndarray) -> np.ndarray:
    """Clipped samples may hide the object's rim, so they get no weight. Further out is air."""
    reach = 2 * max(round(limits.HIDDEN_RIM * values.shape[1]), 1) + 1
    is_near = ndimage.maximum_filter1d(~is_clipped, reach, axis=1)
    return np.where(is_clipped, np.where(is_near, np.nan, 0), values).astype(np.float32)


def _flat_of_each_view(frames: np.ndarray, times: np.ndarray | None, views: int) -> np.ndarray:
    """Flats interpolated linearly in time between those before and after, (views, bins)."""
    assert times is not None
    moments, flats = np.unique(times), flats_by_time(frames, times)
    shares = [np.interp(np.arange(views) + 0.5, moments, one) for one in np.eye(len(moments))]
    return np.transpose(shares) @ flats


def _open_beam(counts: np.ndarray) -> float:
    """The counts in the margins, or where those see no air, the brightest."""
    counts = filled(counts)
    if air := air_margins(-counts).bins:
        return float(np.median(counts[:, air]))
    brightest = np.percentile(counts, 99) - 2.3 * overall_noise(counts)  # noise lifts it so far
    return float(max(brightest, np.median(counts, 0).max()))


def air_of_slice(values: np.ndarray, shared: Air) -> np.ndarray:
    """The terms that the scan's slices share, and what this one adds in the same margins."""
    values = values - background(shared.terms, values.shape[1])
    return shared.terms + fit_margins(values, air_margins(values).within(shared.margins))


def without_air(values: np.ndarray, shared: Air) -> np.ndarray:
    return (values - background(air_of_slice(values, shared), values.shape[1])).astype(np.float32)
