"""A volume as the command solves it, against each of its slices afresh on all cores."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

import numpy as np

from lpn_pipeline.pipeline.choice import choose
from lpn_pipeline.pipeline.keys import DatasetKeys, ProblemKeys
from lpn_pipeline.pipeline.reconstruction import Reconstructor
from lpn_pipeline.pipeline.simulated import Simulated
from lpn_pipeline.pipeline.source import Request
from lpn_pipeline.reporting.parts import SliceResult
from lpn_pipeline.solvers.solve import Method
from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.slices import PAPER_SIDES, bins_for, sample_image
from scripts.benchmarks.speed.timing import Stopwatch

SLICES = 32


def pairs(shrink: int) -> Iterator[Pair]:
    side, count = PAPER_SIDES["ct"] // shrink, SLICES // shrink
    yield Pair(
        f"a volume of {count} slices, `ct_low_dose`, {side}²",
        "each slice afresh",
        partial(solving, side, count, True),
        partial(solving, side, count, False),
        repeats=1,
        target=1.5,
    )


def solving(side: int, count: int, together: bool, watch: Stopwatch) -> None:
    method, lpn = choose(Method("auto"), None, "ct")
    with TemporaryDirectory() as folder:
        image = sample_image("ct", side)[0, 0].numpy()
        np.save(Path(folder, "volume.npy"), [np.roll(image, n, 1) for n in range(count)])
        request = Request(ProblemKeys(bins=bins_for(side)), "all")
        source = Simulated(DatasetKeys("folder", folder, "ct", "all"), request)
        indices = source.indices[:1]  # loads the kernels
        while True:
            reconstructor = Reconstructor(source, lpn, method)
            solve = reconstructor.solve_slices if together else partial(afresh, reconstructor)
            watch.lap(psnr=mean(result.trace[-1].psnr or 0 for result in solve(indices)))
            indices = source.indices


def afresh(reconstructor: Reconstructor, indices: list[int]) -> Iterator[SliceResult]:
    for index in indices:
        # A job of one slice takes all threads, and knows nothing of the operator yet.
        source = copy(reconstructor.source)
        source.indices = [index]
        yield from replace(reconstructor, source=source).solve_slices([index])
