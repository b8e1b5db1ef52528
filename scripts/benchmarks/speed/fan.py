"""Fan-beam forward plus back projection, against ASTRA on the CPU. Both use one thread."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lpn_pipeline.ct.operators.choice import make_projector
from lpn_pipeline.ct.operators.geometry import Geometry
from scripts.benchmarks.speed.pairs import Pair
from scripts.benchmarks.speed.projector import (
    Astra,
    projecting,
    projecting_with_astra,
    require_astra,
)
from scripts.benchmarks.speed.slices import PAPER_SIDES, sample_image

VIEWS = 360
GOLDEN_ANGLE = 137.508


def pairs(shrink: int) -> Iterator[Pair]:
    require_astra()
    full = geometry_of(shrink)
    # The kernel serves up to eight views at once, where the image's symmetries relate them.
    for name, geometry, target in [
        ("full turn", full, 5),
        ("axis off centre", replace(full, offset=3.3), 5),
        ("golden angles", replace(full, degrees=tuple(GOLDEN_ANGLE * np.arange(VIEWS))), 4),
    ]:
        yield Pair(
            f"fan projector, {full.bins}² × {VIEWS}, {name}",
            "ASTRA `line_fanflat`",
            partial(projecting, geometry, "auto", 1),
            partial(projecting_with_astra, replace(geometry, offset=0)),
            repeats=5,
            target=target,
        )


def sections(shrink: int, cpu_time: bool) -> Iterator[str]:
    require_astra()
    geometry = geometry_of(shrink)
    image = sample_image("ct", geometry.bins)[0, 0]
    ours, theirs = make_projector(geometry).forward(image), Astra(geometry).forward(image.numpy())
    gap = np.linalg.norm(ours.numpy() - theirs) / np.linalg.norm(theirs)
    yield f"The fan projector's sinogram of the sample differs from ASTRA's by {gap:.2%}."


def geometry_of(shrink: int) -> Geometry:
    """One pixel for each bin at the axis, as a measured scan gets, and a fan of 28°."""
    side = PAPER_SIDES["ct"] // shrink
    return Geometry((side, side), tuple(range(VIEWS)), side, 1, 2, 0, 2 * side, 4 * side)
