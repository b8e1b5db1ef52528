"""A correction that each slice gets only if it needs it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.findings import Finding


class Mended(NamedTuple):
    values: np.ndarray
    #: What was done. Empty if the values are those that were given.
    note: str = ""
    warning: str = ""


def mend_slices(scan: CTScan, probe: int, key: str, mend: Callable[[np.ndarray], Mended]) -> CTScan:
    """The note tells of the slice `probe`. `scan.<key>=false` turns it off."""
    if getattr(scan.keys, key) is False:
        return scan
    found, before = mend(scan[probe]), scan.slices
    slices = replace(before, read=lambda n: found.values if n == probe else mend(before[n]).values)
    scan = replace(scan, slices=slices).warned(
        *[Finding("air", found.warning)] * bool(found.warning)
    )
    where = f" in slice {probe}, and each slice is mended as it needs" if len(scan) > 1 else ""
    note = f"{key}: {found.note or 'nothing to correct'}{where} (turn off with scan.{key}=false)"
    if found.note:
        return scan.corrected(key, note)
    return scan.noted(note) if where else scan


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
