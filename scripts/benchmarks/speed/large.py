"""Large measured slices, from the file to the image, against the solve of a 512² slice."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lpn_pipeline.api import reconstruct_scan
from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import Geometry
from lpn_pipeline.operators.noise import gaussian_like
from lpn_pipeline.solvers.solve import Method
from scripts.benchmarks.speed.default import reconstructing
from scripts.benchmarks.speed.pairs import duration, size
from scripts.benchmarks.speed.projector import ANGLES
from scripts.benchmarks.speed.slices import PAPER_SIDES, sample_image
from scripts.benchmarks.speed.timing import Stopwatch, time_in_turns
from scripts.markdown import markdown_table

HEADINGS = [
    "bins × views",
    "time",
    "iterations",
    "peak memory",
    "work in slices",
    "time in slices",
    "target",
]
#: Of a line integral, as a share of the largest.
NOISE = 0.003


class Case(NamedTuple):
    bins: int
    views: int
    #: The side of the sample, in detectors.
    width: float
    #: The most that its time may be, in 512² slices. None for no more than its work.
    most: float | None


CASES = Case(1260, 360, 1.6, most=15), Case(2048, 1500, 0.9, most=None)


def sections(shrink: int, cpu_time: bool) -> Iterator[str]:
    side = PAPER_SIDES["ct"] // shrink
    usual = partial(reconstructing, "ct_low_dose", side, Method())
    rows = []
    for case in CASES:
        case = case._replace(bins=case.bins // shrink, views=case.views // shrink)
        with tempfile.TemporaryDirectory() as folder:
            files = Path(folder, "small.npz"), Path(folder, "large.npz")
            simulate(case._replace(bins=160, views=90), files[0])
            simulate(case, files[1])
            large, small = time_in_turns([partial(from_file, *files), usual], 1, cpu_time)
        work, ratio = case.bins**2 * case.views / (side**2 * ANGLES), large.seconds / small.seconds
        most = case.most or work
        is_met = ratio <= most and large.facts["converged"]
        rows.append(
            [
                f"{case.bins} × {case.views}{', truncated' * (case.width > 1)}",
                duration(large.seconds),
                f"{large.facts['iterations']}{'' if large.facts['converged'] else ', unconverged'}",
                size(large.peak_bytes),
                f"{work:.1f}×",
                f"{ratio:.1f}×",
                f"{most:.0f}×, {'met' if is_met else 'MISSED'}",
            ]
        )
    yield (
        "A measured slice, with its corrections, calibration and check. The last columns count in "
        f"solves of `ct_low_dose` at {side}², and work is pixels times views."
    )
    yield markdown_table(HEADINGS, rows)


def simulate(case: Case, path: Path) -> None:
    side, degrees = round(case.width * case.bins), np.arange(case.views) * 180 / case.views
    geometry = Geometry((side, side), tuple(degrees), case.bins, 1, 1, offset=0.003 * case.bins)
    sinogram = make_projector(geometry, "fourier").forward(sample_image("ct", side))[0, 0]
    sinogram = sinogram / sinogram.max() + NOISE * gaussian_like(sinogram, seed=0)
    np.savez(path, sinogram=sinogram.numpy(), angles=degrees)


def from_file(warm_up: Path, path: Path, watch: Stopwatch) -> None:
    reconstruct_scan(warm_up, iterations=1, device="cpu")
    watch.lap()
    while True:
        result = reconstruct_scan(path, device="cpu")
        converged = not any("did not converge" in line for line in result.notes + result.warnings)
        watch.lap(iterations=len(result.traces[0]), converged=converged)
