"""Small CT scans in memory."""

from pathlib import Path

import numpy as np

from lpn_pipeline import reconstruct_scan
from lpn_pipeline.pipeline.measured_ct import MeasuredCT
from lpn_pipeline.pipeline.source import Request
from lpn_pipeline.scans.ct import CTScan
from lpn_pipeline.scans.keys import ScanKeys
from lpn_pipeline.scans.lazy import LazySlices
from scripts.benchmarks.raw_ct.phantoms import Ellipse, Rays, line_integrals

HALF_TURN = np.arange(0, 180, 2.0)
#: A body of 0.02 per bin, with two denser inserts.
DISCS = [Ellipse(x, y, r, r, 0, 0.02) for x, y, r in ((3, -2, 30), (14, 6, 6), (-8, -15, 4))]


def discs(degrees=HALF_TURN, centre=47.5, bins=96, noise_std=0.0, seed=0):
    exact = line_integrals(DISCS, Rays(degrees, bins, centre))
    return exact + np.random.default_rng(seed).normal(0, noise_std, exact.shape)


def scan_of(values, angles=None, /, fields=None, flat=None, **keys):
    if isinstance(values, CTScan):
        return values
    angles = keys.get("angles", angles)
    stack = np.asarray(values, np.float32).reshape(-1, *values.shape[-2:])
    return CTScan(
        path=Path("scan.npy"),
        slices=LazySlices(len(stack), stack.__getitem__),
        angles=None if angles is None else np.array(angles, float),
        flats=None if flat is None else LazySlices(len(stack), lambda _: np.atleast_2d(flat)),
        keys=ScanKeys(**keys),
        **fields or {},
    )


def calibrated(values, angles=None, /, check=False, **keys):
    return MeasuredCT(scan_of(values, angles, check=check, **keys), Request())


def solved(values, angles=None, /, slices="all", **keys):
    return reconstruct_scan(scan_of(values, angles, **keys), slices, device="cpu")


def codes(source_or_result):
    return [finding.code for finding in source_or_result.findings]


def noted(notes, name):
    (line,) = (note for note in notes if note.startswith(f"{name}: "))
    return line.removeprefix(f"{name}: ")
