"""The default reconstruction, against TV run to convergence in the same solver."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lpn_pipeline.pipeline.choice import choose
from lpn_pipeline.reporting.scores import psnr
from lpn_pipeline.solvers.fidelity import Fidelity
from lpn_pipeline.solvers.solve import Method, solve
from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.slices import MODALITIES, PAPER_SIDES, acquire
from scripts.benchmarks.speed.timing import Stopwatch

CONVERGED_TV = Method("tv", iterations=150, tolerance=0)


def pairs(shrink: int) -> Iterator[Pair]:
    for problem, modality in MODALITIES.items():
        side = PAPER_SIDES[modality] // shrink
        yield Pair(
            f"default, `{problem}`, {side}²",
            f"TV, {CONVERGED_TV.iterations} iterations",
            partial(reconstructing, problem, side, Method("auto")),
            partial(reconstructing, problem, side, CONVERGED_TV),
            repeats=3,
        )
        if problem in ("ct_low_dose", "mri_r2"):
            default, plain = (
                partial(reconstructing, problem, side, Method(name))
                for name in ("auto", "envelope")
            )
            yield Pair("the same", "`envelope`", default, plain, repeats=3, target=1 / 1.3)


def reconstructing(problem: str, side: int, method: Method, watch: Stopwatch) -> None:
    """From the measurement to the last iterate: the start, weight and preconditioner included."""
    scan = acquire(problem, side)
    method, prior = choose(method, None, MODALITIES[problem])
    running = replace(method, iterations=2)  # loads the kernels
    while True:
        fidelity = Fidelity(scan.operator, scan.measurement)
        image, trace = solve(prior, fidelity, scan.noise_std, running)
        score = psnr(image[0, 0].numpy(), np.asarray(scan.truth))
        watch.lap(psnr=score, evaluations=trace[-1].evaluations)
        running = method
