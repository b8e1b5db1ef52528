"""How time and memory grow with the image: of a reconstruction, and of the two projectors."""

from collections.abc import Iterator
from functools import partial

import torch

from lpn_pipeline.ct.operators.choice import STORED_LIMIT_BYTES
from lpn_pipeline.ct.operators.sparse import SparseProjector
from lpn_pipeline.solvers.solve import Method
from scripts.benchmarks.speed.default import reconstructing
from scripts.benchmarks.speed.pairs import duration, size
from scripts.benchmarks.speed.projector import ANGLES, geometry_of, projecting
from scripts.benchmarks.speed.startup import RECONSTRUCT, running
from scripts.benchmarks.speed.timing import time_in_turns
from scripts.markdown import markdown_table

SIDES = (256, 512, 1024)
PROBLEMS = ("ct_low_dose", "mri_r4")
PROJECTORS = ("matrix_free", "sparse")


def sections(shrink: int, cpu_time: bool) -> Iterator[str]:
    sides = [side // shrink for side in SIDES]
    yield "The default reconstruction: time, network evaluations, peak memory"
    headings = ["image", *(f"`{problem}`" for problem in PROBLEMS)]
    yield markdown_table(headings, [_reconstructions(side, cpu_time) for side in sides])

    yield f"Forward plus back projection at {ANGLES} angles: time, peak memory"
    headings = ["image", *(f"`{kind}`" for kind in PROJECTORS), "stored matrix"]
    yield markdown_table(headings, [_projections(side, cpu_time) for side in sides])
    yield (
        f"Off the CPU, `auto` stores the matrix up to {size(STORED_LIMIT_BYTES)}, "
        f"which at {ANGLES} angles is {largest_stored_side()}²."
    )

    [whole] = time_in_turns([partial(running, [RECONSTRUCT, "wandb.mode=offline"], 0)], 1, cpu_time)
    yield (
        "All of `lpn-reconstruct` on the 512² sample, with imports, figure and W&B: "
        f"{duration(whole.seconds)}, {size(whole.peak_bytes)}."
    )


def largest_stored_side() -> int:
    """The matrix has a fixed number of entries per pixel."""
    per_pixel = SparseProjector(geometry_of(SIDES[-1])).stored_bytes() / SIDES[-1] ** 2
    return int((STORED_LIMIT_BYTES / per_pixel) ** 0.5)


def _reconstructions(side: int, cpu_time: bool) -> list[str]:
    workloads = [partial(reconstructing, problem, side, Method()) for problem in PROBLEMS]
    cells = [
        f"{duration(seconds)}, {facts['evaluations']}, {size(peak)}"
        for seconds, peak, facts in time_in_turns(workloads, 1, cpu_time)
    ]
    return [f"{side}²", *cells]


def _projections(side: int, cpu_time: bool) -> list[str]:
    workloads = [
        partial(projecting, geometry_of(side), kind, torch.get_num_threads()) for kind in PROJECTORS
    ]
    timings = time_in_turns(workloads, 5, cpu_time)
    cells = [f"{duration(seconds)}, {size(peak)}" for seconds, peak, _ in timings]
    return [f"{side}²", *cells, size(SparseProjector(geometry_of(side)).stored_bytes())]
