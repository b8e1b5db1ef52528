"""From a survey of a few slices to the plan for all of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpn_pipeline.ct import limits
from lpn_pipeline.ct.acquisition import SliceModel
from lpn_pipeline.ct.corrections.slices import line_integrals
from lpn_pipeline.ct.plan import CTPlan
from lpn_pipeline.ct.planning import geometry, repairs
from lpn_pipeline.ct.planning.values import decide_angle_axis, decide_intensity, decide_order
from lpn_pipeline.ct.sinogram import Sinogram, filled
from lpn_pipeline.ct.survey.consistency import own_fit
from lpn_pipeline.ct.survey.levels import by_contrast, clarity, contrast, typical_slice
from lpn_pipeline.ct.survey.margins import Grid
from lpn_pipeline.ct.survey.moments import Fit
from lpn_pipeline.ct.survey.noise import disagreement
from lpn_pipeline.errors import require
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.lazy import SAMPLED
from lpn_pipeline.scans.plan import Decision

_SURVEYED = 5


class Survey(NamedTuple):
    """What the checks may ask of the surveyed slices."""

    #: The first slice of them as it was stored, with its views as rows.
    stored: np.ndarray
    #: Those that show the object, corrected as planned, by position. A typical one is first.
    sinograms: dict[int, Sinogram]
    #: Where each of those puts the axis.
    fits: dict[int, Fit]

    @property
    def typical(self) -> Sinogram:
        return next(iter(self.sinograms.values()))


def plan_scan(scan: CTScan, positions: list[int]) -> tuple[CTPlan, Survey]:
    """`positions` are those of the slices to survey, with the clearest first."""
    keys, clearest = scan.keys, positions[0]
    angle_axis = decide_angle_axis(scan, stored := scan[clearest])
    intensity = decide_intensity(scan, clearest, stored := stored.T if angle_axis.value else stored)
    read = {n: line_integrals(scan, n, angle_axis.value, intensity.value) for n in positions}
    require(
        np.nan_to_num(read[clearest][0]).any() or keys.scale,
        "measurement is blank in this slice. Check scan.values, scan.flat and scan.dark.",
    )
    order, degrees = decide_order(scan, read[clearest][0])
    slices = {n: values[order.value] for n, (values, _) in read.items()}
    height = contrast(filled(slices[clearest]))
    draft = repairs.Draft(scan, slices, degrees, limits.LEAST_CONTRAST * height)
    corrections, slices = repairs.decide_corrections(draft)

    middle = typical_slice(slices)
    slices = {middle: slices[middle]} | by_contrast(slices, limits.FAINT_SLICE)
    beam = geometry.decide_beam(scan, slices[middle], degrees)
    sinograms = {n: beam.sinogram(values, keys.centre) for n, values in slices.items()}
    fits = {n: own_fit(sinogram) for n, sinogram in sinograms.items()}
    axis = geometry.decide_axis(scan, sinograms, fits)
    for n, sinogram in sinograms.items():
        sinograms[n] = replace(sinogram, centre=axis.value.at(n), open_beam=read[n][1])
    survey = Survey(stored, sinograms, fits)

    binning = geometry.decide_binning(scan, survey.typical)
    typical, *others = (sinogram.coarser(binning.value) for sinogram in sinograms.values())
    grid = geometry.decide_grid(scan, [typical, *others])
    scale = decide_scale(scan, typical, grid.value)
    plan = CTPlan(
        angle_axis=angle_axis,
        intensity=intensity,
        order=order,
        angles=beam.angles,
        contrast=Decision(height, "inference"),
        **corrections,
        fan=beam.fan,
        axis=axis,
        binning=binning,
        grid=grid,
        scale=scale,
        disagreement=Decision(disagreement(typical), "inference"),
    )
    return plan, survey


def decide_scale(scan: CTScan, typical: Sinogram, grid: Grid) -> Decision[float]:
    if scan.keys.scale:
        return Decision(scan.keys.scale, "user")
    level = SliceModel.of(typical, grid).scale()
    return Decision(level, "inference", f"scale: {level:.3g} (override with scan.scale)")


def telling_slices(scan: CTScan) -> list[int]:
    """The clearer of two in each fifth of the scan, with the clearest of all first.

    More are read only while none shows an object, which may be thin.
    """
    clarities, count = dict[int, float](), SAMPLED
    while len(clarities) < len(scan) and max(clarities.values(), default=0) <= limits.LEAST_CLARITY:
        clarities = {position: _clarity(scan, position) for position in scan.spread(count)}
        count *= 3
    fifths = np.array_split(list(clarities), min(_SURVEYED, len(clarities)))
    best = [max(fifth.tolist(), key=clarities.__getitem__) for fifth in fifths]
    return sorted(best, key=clarities.__getitem__, reverse=True)


def _clarity(scan: CTScan, position: int) -> float:
    values = filled(scan[position])
    if scan.flats is not None and (flats := scan.flats[position]).shape[1] == values.shape[1]:
        values /= np.maximum(filled(flats).mean(0), np.finfo(float).eps)
    return clarity(values)
