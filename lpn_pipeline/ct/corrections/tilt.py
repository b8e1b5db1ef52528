"""Undoing the detector's roll: the rows of an upright detector, from the corrected ones."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from lpn_pipeline.ct.corrections.slices import corrected_slice
from lpn_pipeline.ct.operators.roll import Roll, cubic_taps
from lpn_pipeline.ct.plan import CTPlan
from lpn_pipeline.ct.sinogram import Sinogram, filled
from lpn_pipeline.scans.ct import CTScan

#: A sample is bad if this share of it comes from bad ones.
_SPOILT = 0.4


class _Row(NamedTuple):
    #: Those of a `Sinogram`, with its bad samples filled in.
    values: np.ndarray
    is_bad: np.ndarray
    open_beam: np.ndarray | None


class UprightRows:
    """Dead pixels and stripes are mended first, while each still lies in one bin of one row.

    Where an upright row leaves the detector, the detector's first or last row stands in.
    """

    def __init__(self, scan: CTScan, plan: CTPlan, roll: Roll, bins: int) -> None:
        self._plan, self._roll, self._rows, self._bins = plan, roll, len(scan), np.arange(bins)
        self._corrected = partial(corrected_slice, scan, plan)
        crossed = math.ceil(abs(math.tan(math.radians(roll.degrees))) * bins / roll.aspect)
        self._row = lru_cache(crossed + 6)(partial(_row, self._corrected))

    def __getitem__(self, row: float) -> Sinogram:
        """The row may lie between two of the file's."""
        if not self._roll.degrees and row % 1 == 0:
            return self._corrected(int(row))
        values, is_bad, beam = (
            self._along(row, part) for part in (lambda r: r.values, lambda r: r.is_bad, _beam_of)
        )
        places = self._roll.places(np.array([row]), self._bins)[1][0]
        is_outside = abs(places - self._bins[-1] / 2) > self._bins[-1] / 2 + 1
        values[(is_bad > _SPOILT) | is_outside] = np.nan
        if np.isnan(values).all():  # as for any dead row
            values[:, 0] = 0
        has_beam = self._row(round(min(max(row, 0), self._rows - 1))).open_beam is not None
        plan, open_beam = self._plan, np.exp(beam[0]) if has_beam else None
        return Sinogram(values, plan.angles.value, self._roll.bin, plan.fan.value, open_beam)

    def is_measured(self, row: float) -> np.ndarray:
        """For each bin of an upright row, whether it lies between the first row and the last."""
        rows = self._roll.places(np.array([row]), self._bins)[0][0]
        return abs(rows - (self._rows - 1) / 2) <= self._rows / 2

    def noise_gain(self, row: float) -> float:
        """How much of the noise is left, once each sample is a blend of several rows."""
        rows = self._roll.places(np.array([row]), self._bins)[0][0]
        return math.sqrt(sum(np.mean(weight**2) for _, weight in cubic_taps(rows, self._rows)))

    def _along(self, row: float, part: Callable[[_Row], np.ndarray]) -> np.ndarray:
        """Between rows where the upright row crosses each bin, and then along it."""
        rows, places = (each[0] for each in self._roll.places(np.array([row]), self._bins))
        slope = (rows[-1] - rows[0]) / (places[-1] - places[0])
        taps = list(cubic_taps(rows[0] + slope * (self._bins - places[0]), self._rows))
        needed = np.unique([index for index, _ in taps]).tolist()
        crossed = np.zeros(part(self._row(needed[0])).shape, np.float32)
        for number in needed:
            weights = np.array(
                [weight * (index == number) for index, weight in taps], np.float32
            ).sum(0)
            if len(used := np.flatnonzero(weights)):
                span = slice(used[0], used[-1] + 1)
                crossed[:, span] += part(self._row(number))[:, span] * weights[span]
        along = cubic_taps(places, len(self._bins))
        return np.sum([crossed[:, index] * np.float32(weight) for index, weight in along], 0)


def _row(corrected: Callable[[int], Sinogram], number: int) -> _Row:
    sinogram = corrected(number)
    values = filled(sinogram.values).astype(np.float32)
    return _Row(values, np.isnan(sinogram.values), sinogram.open_beam)


def _beam_of(row: _Row) -> np.ndarray:
    """Its logarithm, whose interpolation cannot turn it negative."""
    return np.zeros_like(row.values[:1]) if row.open_beam is None else np.log(row.open_beam)[None]


def with_rows_binned(scan: CTScan, factor: int) -> CTScan:
    """Each row is the mean of so many stored ones."""
    if factor == 1:
        return scan
    flats, darks = (frames and frames.binned(factor) for frames in (scan.flats, scan.darks))
    slices = scan.slices.binned(factor)
    return replace(scan, slices=slices, flats=flats, darks=darks, projections=None)
